"""Learning the video stages from a sample of the training footage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vparse.errors import InputError
from vparse.evidence.camera import USUAL_RATE, Camera, integrals, see
from vparse.evidence.foreground.empty_view import learn_ranges, steadied
from vparse.evidence.foreground.landmarks import Landmarks
from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference
from vparse.evidence.foreground.subspace import Subspace, learn_subspace
from vparse.evidence.hypotheses.boxes import segments
from vparse.evidence.hypotheses.descriptors import learn_projection
from vparse.evidence.hypotheses.detector import learn_detector
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.shots import without_blanks, without_repeats
from vparse.evidence.snippets import Snippet, cut
from vparse.learning.object_size import learn_size, travellers
from vparse.learning.sampling import Run
from vparse.sequences import spread
from vparse.types import Array

PROJECTION_WINDOWS = 40
STRETCHES = 30  # in which points are followed
STEPS, STEP = 20, 0.1  # of a stretch, and the seconds between them

NO_OBJECTS = (
    "the training clips show no moving object, so there is nothing normal to learn. Give some hundred "
    "frames in which normal objects pass through the view, lower foreground.contrast if they are faint, or "
    "check their height if you stated it with --size"
)

Stretch = list[Picture]  # a frame, and those of the next two seconds


def stretches_of(runs: Sequence[Run], watched: Array, count: int, seed: int) -> list[Stretch]:
    """Stretches that begin all over the sample. The seed shifts the choice."""
    starts = []
    for run in runs:
        pictures = [
            shot.picture for shot in without_repeats(without_blanks(run.shots), watched) if shot.picture
        ]
        step = max(1, round(STEP * (run.rate or USUAL_RATE)))
        # Near the end of a run, a stretch goes back in time.
        starts += [(pictures, n, step if 2 * n < len(pictures) else -step) for n in range(len(pictures))]
    if not starts:
        raise InputError(NO_OBJECTS)
    chosen = spread(starts[5 * seed % max(1, len(starts) // count) :], count)
    return [pictures[n::step][: STEPS + 1] for pictures, n, step in chosen]


def survey(
    stretches: Sequence[Stretch], watched: Array, settings: EvidenceSettings, height: float, stated: bool
) -> tuple[Reference, Perspective]:
    """The background, and the size of what moves before it. `height` is a guess, unless it is `stated`."""
    pairs, landmarks = steadied([(each[0], each[min(2, len(each) - 1)]) for each in stretches], watched)
    background: Ranges | Subspace
    if settings.foreground.method == "ranges":
        background = learn_ranges(pairs, height, settings.foreground)
    else:
        background = learn_subspace(
            np.stack([first.luma for first, _ in pairs]), watched, settings.foreground
        )
    reference = Reference(background, Landmarks(background.luma, landmarks.places), watched)
    levels = (
        background.measure(first, 0, watched, height).levels
        if first.levels is None
        else first.levels * watched
        for first, _ in pairs
    )
    every = [segments(is_foreground(each)) for each in levels]
    # Objects may be rare, so the stretches with the largest segments are among those followed.
    largest = sorted(range(len(pairs)), key=lambda n: -every[n][1].max(initial=0))[: STRETCHES // 3]
    followed = sorted({*largest, *spread(range(len(stretches)), STRETCHES)})
    moving = [travellers(stretches[n], reference, height) for n in followed]
    perspective = learn_size(
        _stacked(moving), _stacked(every), watched.shape[::-1], height if stated else None
    )
    if perspective is None:
        raise InputError(NO_OBJECTS)
    return reference, perspective


def _stacked(found: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.vstack([boxes for boxes, _ in found]), np.concatenate([areas for _, areas in found])


def learn_camera(
    runs: Sequence[Run], reference: Reference, perspective: Perspective, settings: EvidenceSettings, seed: int
) -> Camera:
    """Add the detector and the descriptor's projection to a survey."""
    screened = (without_repeats(without_blanks(run.shots), reference.watched) for run in runs)
    snippets = [
        each for shots in screened for each in cut(shots, settings.window, runs[0].rate) if each.pictures
    ]
    count = settings.foreground.frames
    snippets = spread(snippets[seed % max(1, len(snippets) // count) :], count)

    def example(snippet: Snippet) -> tuple[Array, Array]:
        first = replace(snippet, shots=snippet.shots[:2], times=snippet.times[:2])
        seen = see(first, reference, perspective.typical)
        return next(integrals(first, seen)), is_foreground(seen[0].measured.levels)

    detector = learn_detector(map(example, snippets), perspective, np.random.default_rng(seed))
    if detector is None:
        raise InputError(NO_OBJECTS)
    camera = Camera(reference, perspective, detector, None, settings)
    descriptors = np.vstack(
        [camera.observe(snippet).descriptor for snippet in spread(snippets, PROJECTION_WINDOWS)]
    )
    return replace(camera, projection=learn_projection(descriptors, settings.shortlist.components))
