"""Learning the video stages from a sample of the training footage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vparse.errors import InputError
from vparse.evidence.camera import USUAL_RATE, Camera, integral, see
from vparse.evidence.foreground.empty_view import learn_ranges, steadied
from vparse.evidence.foreground.landmarks import Landmarks
from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference
from vparse.evidence.foreground.subspace import Subspace, learn_subspace
from vparse.evidence.hypotheses.descriptors import learn_projection
from vparse.evidence.hypotheses.detector import learn_detector
from vparse.evidence.hypotheses.manner import WEIGHTS
from vparse.evidence.hypotheses.perspective import Perspective, with_gain
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.shots import without_blanks, without_repeats
from vparse.evidence.snippets import Snippet, cut
from vparse.learning.sampling import Run
from vparse.sequences import spread
from vparse.types import Array

PROJECTION_WINDOWS = 40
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


def learn_reference(
    stretches: Sequence[Stretch], watched: Array, settings: EvidenceSettings, height: float
) -> Reference:
    """The empty view, before which objects are about `height` tall."""
    pairs, landmarks = steadied([(each[0], each[min(2, len(each) - 1)]) for each in stretches], watched)
    background: Ranges | Subspace
    if settings.foreground.method == "ranges":
        background = learn_ranges(pairs, height, settings.foreground)
    else:
        background = learn_subspace(
            np.stack([first.luma for first, _ in pairs]), watched, settings.foreground
        )
    return Reference(background, Landmarks(background.luma, landmarks.places), watched)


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
        seen, middle = see(snippet, reference, perspective.typical), len(snippet.times) // 2
        return integral(snippet, seen, middle), is_foreground(seen[middle].measured.levels)

    detector = learn_detector(map(example, snippets), perspective, np.random.default_rng(seed))
    if detector is None:
        raise InputError(NO_OBJECTS)
    camera = Camera(reference, perspective, detector, None, settings)
    few = spread(snippets, PROJECTION_WINDOWS)
    windows = [camera.observe(snippet) for snippet in few]
    velocity, rows = (
        np.vstack([each.velocity for each in windows]),
        np.concatenate([each.y for each in windows]),
    )
    camera = replace(camera, perspective=with_gain(perspective, velocity, rows))
    if camera.perspective != perspective:
        windows = [camera.observe(snippet) for snippet in few]
    weights = list(WEIGHTS.values()) if settings.shortlist.descriptor == "manner" else []
    descriptors = np.vstack([window.descriptor for window in windows])
    return replace(camera, projection=learn_projection(descriptors, settings.shortlist.components, weights))
