"""Whether the camera still sees what it saw: the light, and the place of the view."""

import math

import cv2
import numpy as np

from vparse.evidence.foreground.subspace import Background
from vparse.types import Array

THINNING = 8  # a few thousand pixels fix a median
DISAGREEMENT = 0.12  # share of pixels unlike the background past which a shift is worth looking for
LEAST_PEAK = 0.1  # of the phase correlation; below it the frame is no shifted copy of the background


def view_of(images: Array, background: Background) -> Array:
    """Each frame's median change of brightness from the background, then the view's shift in pixels.

    The shift is infinite where the view is another one altogether.
    """
    thin = np.s_[..., ::THINNING, ::THINNING]
    watched = background.watched[thin]
    if not watched.any():
        return np.zeros(len(images) + 1, np.float32)
    change = (images[thin] - background.centre[thin])[:, watched]
    light = np.partition(change, change.shape[1] // 2, axis=1)[:, change.shape[1] // 2]
    unlike = (np.abs(change[0] - light[0]) > background.threshold[thin][watched]).mean()
    return np.append(light, _shift(images[0], background) if unlike > DISAGREEMENT else 0).astype(np.float32)


def _shift(image: Array, background: Background) -> float:
    taper = cv2.createHanningWindow(image.shape[::-1], cv2.CV_32F)
    frame = np.where(background.watched, image, background.centre)
    offset, peak = cv2.phaseCorrelate(background.centre.copy(), frame, taper)
    return math.hypot(*offset) if peak > LEAST_PEAK else np.inf
