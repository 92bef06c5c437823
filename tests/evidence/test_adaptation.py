"""A plain rendered view, at two frames a second so that every frame is looked at."""

import cv2
import numpy as np
import pytest

from vparse.evidence.adaptation import adapting
from vparse.evidence.foreground.landmarks import find_landmarks
from vparse.evidence.picture import Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference
from vparse.evidence.perspective import Perspective
from vparse.evidence.frames import Flag, Shot

RNG = np.random.default_rng(0)
VIEW = cv2.GaussianBlur(np.kron(RNG.uniform(110, 170, (20, 30)), np.ones((6, 6))), (0, 0), 1).astype(np.uint8)
WATCHED = np.ones(VIEW.shape, bool)
PERSON, VAN, LORRY, BAG = (12, 30), (60, 40), (90, 40), (10, 10)
ABSORB = 5


def followed(frames):
    """For each frame, its pixels of foreground and whether a change is reported."""
    ranges = Ranges(Picture(VIEW), Picture(VIEW - 2), Picture(VIEW + 2), 10)
    reference = Reference(ranges, find_landmarks(VIEW, WATCHED), WATCHED)
    shots = (Shot(n, None, 0, Picture(frame)) for n, frame in enumerate(frames, 1))
    rows = [
        (is_foreground(shot.reference.see(shot.picture, 30).measured.levels).sum(), shot.flags & Flag.CHANGED)
        for shot in adapting(shots, reference, Perspective(30, 60, 0, 0.4), ABSORB, 2)
    ]
    return np.array(rows).T


def showing(size, lefts):
    thing = np.kron(np.random.default_rng(1).integers(10, 70, (20, 45)), np.ones((2, 2)))[
        : size[1], : size[0]
    ]
    for left in lefts:
        frame = VIEW.copy()
        if left is not None:
            frame[50 : 50 + size[1], left : left + size[0]] = thing
        yield frame


@pytest.mark.parametrize("size", [VAN, BAG])
def test_a_lasting_change_is_reported_once_when_it_is_absorbed_and_leaves_no_ghost(size):
    arrival = list(range(10, 80, 5))
    area, changed = followed(showing(size, [*arrival, *[80] * 30, *[None] * 3]))
    (when,) = np.flatnonzero(changed)
    assert when - len(arrival) == pytest.approx(2 * ABSORB, abs=3)
    assert area[len(arrival) : when].min() > 0.8 * np.prod(size)
    assert area[when:].max() < 0.1 * np.prod(size)


def test_a_person_who_stops_is_not_absorbed_with_the_rest():
    area, changed = followed(showing(PERSON, [*range(10, 80, 5), *[80] * 8 * ABSORB]))
    assert not changed.any()
    assert area.min() > 0.8 * np.prod(PERSON)


def test_a_lorry_that_is_there_from_the_start_is_absorbed_sooner():
    area, changed = followed(showing(LORRY, [60] * 8))
    assert np.count_nonzero(changed) == 1
    assert area[-1] == 0
