"""Learning the video stages from a sample of the training footage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vparse.errors import InputError
from vparse.evidence.camera import Camera, measure_frames
from vparse.evidence.foreground.subspace import Background, is_foreground, learn_background
from vparse.evidence.hypotheses.boxes import segments, within
from vparse.evidence.hypotheses.descriptors import learn_projection
from vparse.evidence.hypotheses.detector import learn_detector
from vparse.evidence.hypotheses.perspective import Perspective, learn_perspective
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.types import Array

FEWEST_SEGMENTS = 5
PROJECTION_WINDOWS = 40

NO_OBJECTS = (
    "the training clips show no moving object, so there is nothing normal to learn. Give some hundred "
    "frames in which normal objects pass through the view, or lower foreground.contrast if they are faint"
)


def survey(
    snippets: Sequence[Snippet], watched: Array, settings: EvidenceSettings
) -> tuple[Background, Perspective]:
    """The background, and the size of what moves before it."""
    frames = np.stack([snippet.images[0] for snippet in snippets])
    background = learn_background(frames, watched, settings.foreground)
    found = [
        segments(is_foreground(background.probability(background.difference(frame)))) for frame in frames
    ]
    boxes, areas = (np.concatenate(part) for part in zip(*found, strict=True))
    # The edge cuts objects short, so those that touch it count only if there are no others.
    whole = within(boxes, watched.shape[::-1], margin=1)
    if whole.sum() >= FEWEST_SEGMENTS:
        boxes, areas = boxes[whole], areas[whole]
    if len(boxes) < FEWEST_SEGMENTS:
        raise InputError(NO_OBJECTS)
    return background, learn_perspective(boxes, areas)


def learn_camera(
    snippets: Sequence[Snippet],
    background: Background,
    perspective: Perspective,
    settings: EvidenceSettings,
    seed: int,
) -> Camera:
    """Add the detector and the descriptor's projection to a survey."""
    firsts = (next(measure_frames(snippet, background)) for snippet in snippets)
    examples = ((integral, is_foreground(levels)) for levels, integral in firsts)
    detector = learn_detector(examples, perspective, np.random.default_rng(seed))
    if detector is None:
        raise InputError(NO_OBJECTS)
    camera = Camera(background, perspective, detector, None, settings)
    few = snippets[:: max(1, len(snippets) // PROJECTION_WINDOWS)]
    descriptors = np.vstack([camera.observe(snippet).descriptor for snippet in few])
    return replace(camera, projection=learn_projection(descriptors, settings.shortlist.components))
