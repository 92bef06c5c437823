"""Where things travel, judged without a background: a check on what the foreground sees, and on masks."""

import logging
from collections.abc import Sequence

import cv2
import numpy as np

from vparse.evidence.picture import Picture, above, deviation
from vparse.evidence.proposals.object_size import follow_points
from vparse.scoring.sequences import spread
from vparse.types import Array

log = logging.getLogger("vparse")

STRETCHES = 20  # that are looked at
MIN_CHANGE, NOISE_DEVIATIONS = 2.0, 5.0  # grey levels by which a blurred frame changes where something moves
MIN_TRAVEL_PIXELS = 5.0
MIN_TRAFFIC = 20  # points that travel; fewer may be the tracker's slips
MAX_HIDDEN = 2 / 3  # of them, that a mask hides without a warning


def traffic(stretches: Sequence[Sequence[Picture]]) -> tuple[Array, Array]:
    """The rows and the columns at which points set out that travel."""
    found = [np.zeros((0, 2))]
    for stretch in spread(stretches, STRETCHES):
        images = [cv2.GaussianBlur(picture.luma, (0, 0), 1) for picture in stretch]
        change = cv2.absdiff(images[0], images[min(2, len(images) - 1)])
        moved = above(change, max(MIN_CHANGE, NOISE_DEVIATIONS * deviation(change)))
        starts, distances = follow_points(images, moved)
        found.append(starts[distances > MIN_TRAVEL_PIXELS])
    columns, rows = np.vstack(found).astype(int).T
    return rows, columns


def warn_if_hidden(stretches: Sequence[Sequence[Picture]], watched: Array) -> None:
    """Say so if most of what travels is ignored, as when a mask is drawn the other way round."""
    if watched.all() or len(seen := watched[traffic(stretches)]) < MIN_TRAFFIC:
        return
    if (hidden := 1 - seen.mean()) > MAX_HIDDEN:
        log.warning(
            "--ignore hides most of the traffic: %.0f%% of what travels. White in its mask is ignored. If "
            "white marks what is to be watched, invert the mask, or give it to detect as --zone",
            100 * hidden,
        )
