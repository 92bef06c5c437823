"""Whether a patch of foreground is only the background under another light."""

import cv2
import numpy as np

from vparse.evidence.foreground.picture import AROUND, Measured, is_foreground

NEW = 0.55  # the share of a patch's fine detail that the background's must leave unexplained, in an object
FAINT = 3.0  # grey levels of detail that are none


def familiar(measured: Measured, box: tuple[slice, slice]) -> bool:
    """Whether the foreground in a box has the background's texture, at whatever brightness, or none."""
    foreground = is_foreground(measured.levels[box])
    if not foreground.any():
        return False
    where = cv2.dilate(foreground.view(np.uint8), AROUND).view(bool)
    now, before = (
        (image - cv2.blur(image, (5, 5)))[where]
        for image in (
            measured.picture.luma[box].astype(np.float32),
            measured.background[box].astype(np.float32),
        )
    )
    energy = float(now @ now)
    unexplained = energy - max(float(now @ before), 0) ** 2 / (float(before @ before) + 1e-3)
    return unexplained < max(NEW * energy, FAINT**2 * len(now))
