"""A plain rendered view, at two frames a second so that every frame is looked at."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.vision.background.ranges import Ranges
from vparse.vision.background.registration import find_landmarks
from vparse.vision.frames import Flag, Picture, WorkingFrame
from vparse.vision.geometry import Perspective
from vparse.vision.settings import ForegroundSettings

RNG = np.random.default_rng(0)
VIEW = cv2.GaussianBlur(np.kron(RNG.uniform(110, 170, (20, 30)), np.ones((6, 6))), (0, 0), 1).astype(np.uint8)
WATCHED = np.ones(VIEW.shape, bool)
PERSON, VAN, LORRY, BAG = (12, 30), (60, 40), (90, 40), (10, 10)
ABSORB = 5


def followed(images, rate=2):
    """For each frame, its pixels of foreground and whether a change is reported."""
    ranges = Ranges(
        settings=ForegroundSettings(absorb=ABSORB),
        landmarks=find_landmarks(VIEW, WATCHED),
        watched=WATCHED,
        height=30,
        pictures=[Picture(VIEW), Picture(VIEW - 2), Picture(VIEW + 2)],
    )
    frames = (WorkingFrame(n, None, 0, Picture(image)) for n, image in enumerate(images, 1))
    rows = [
        (frame.background.subtract(frame.picture).area, frame.flags & Flag.CHANGED)
        for frame in ranges.adapt(frames, Perspective(30, 60, 0, 0.4), rate)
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


@pytest.mark.parametrize("waist", [0, 4], ids=["whole", "in two pieces"])
def test_a_person_who_stops_is_absorbed_after_ten_times_as_long(waist):
    images = np.array(list(showing(PERSON, [*range(10, 80, 5), *[80] * 24 * ABSORB])))
    images[:, 63 : 63 + waist] = VIEW[63 : 63 + waist]
    (when,) = np.flatnonzero(followed(images)[1])
    assert (when - 14) / 2 == pytest.approx(10 * ABSORB, abs=2)


@given(st.sampled_from([0.2, 0.5, 1, 2]), st.sampled_from([PERSON, VAN, BAG, (30, 14)]))
def test_what_passes_is_no_change_at_any_frame_rate(rate, size):
    area, changed = followed(showing(size, range(0, 120, 25)), rate)
    assert not changed.any()
    assert area.min() > 0.8 * np.prod(size)


def test_a_lorry_that_is_there_from_the_start_is_absorbed_sooner():
    area, changed = followed(showing(LORRY, [60] * 8))
    assert np.count_nonzero(changed) == 1
    assert area[-1] == 0
