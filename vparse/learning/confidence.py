"""What `fit` learns of a user's detector, and whether its boxes were of any use."""

import logging
from collections.abc import Sequence

import numpy as np

from vparse.errors import InputError
from vparse.evidence.objects import Objects
from vparse.evidence.proposals.given import GIVEN
from vparse.learning.sampling import Run
from vparse.types import Array

log = logging.getLogger("vparse")

MIN_GIVEN = 0.3  # of the training objects; boxes of other footage still hit some by chance


def confidences_of(runs: Sequence[Run]) -> Array | None:
    """The confidences of the sample's boxes; None if the user gave no detector."""
    given = [frame.boxes[:, 4] for run in runs for frame in run.frames if frame.boxes is not None]
    if given and not any(map(len, given)):
        raise InputError(
            "the detector gave no box for the training frames; check that its frames count from 1 in "
            "each clip, lower its threshold, or fit without it"
        )
    return np.concatenate(given) if given else None


def warn_if_unused(objects: Sequence[Objects]) -> None:
    marks = [each[GIVEN] for each in objects if GIVEN in each.columns]
    if marks and (share := np.concatenate(marks).mean()) < MIN_GIVEN:
        log.warning(
            "only %.0f%% of the training objects are boxes of your detector. Check that these are left, top, "
            "width and height in pixels of the same footage, and look at --preview",
            100 * share,
        )
