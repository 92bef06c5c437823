"""What a detector's confidences are worth, learned from how often its boxes are needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from vparse.evidence.boxes import shared_area
from vparse.evidence.perspective import Perspective
from vparse.evidence.proposals.box_size import Boxed, filled, needed
from vparse.evidence.proposals.detector import lone_objects
from vparse.evidence.proposals.object_size import MIN_TRAVELLING
from vparse.files.arrays import checked
from vparse.types import Array

RANKS = 100  # confidences that a scene keeps
STEPS = np.arange(1, RANKS + 1) / RANKS
SHARPNESS = 6.0  # factor on the log-odds: they weigh against pixels that are counted as if independent
PRIOR_OBJECTS = 20  # pseudo-counts beside the training objects; the detector has missed one of them


@dataclass(frozen=True, eq=False, repr=False)
class Confidence:
    """A box is judged by its rank among the training boxes, so any scale will do."""

    quantiles: Array  # (RANKS,): of their confidences, ascending
    log_odds: Array  # (RANKS,): that a box of each is an object
    missed: float  # the log-odds that an object has no box

    @classmethod
    def at_face_value(cls) -> "Confidence":
        """For probabilities, where there is nothing to learn from."""
        return cls(STEPS, SHARPNESS * logit(STEPS - 0.5 / RANKS), SHARPNESS * logit(1 / PRIOR_OBJECTS))

    @classmethod
    def fit(cls, frames: Sequence[Boxed], perspective: Perspective, least: float) -> "Confidence | None":
        """A logistic regression on the rank. None if no box has the share `least` of foreground."""
        from sklearn.linear_model import LogisticRegression

        rows, missed = [np.zeros((0, 2))], [np.arange(PRIOR_OBJECTS) == 0]
        for frame in frames:
            reached = perspective.reached(frame.boxes)
            used = needed(frame.mask, frame.boxes, reached, least)
            rows.append(np.column_stack([frame.confidences, used])[filled(frame.mask, frame.boxes) >= least])
            lone = lone_objects(frame.mask, perspective)
            lone = lone[frame.travel.shares(lone) > MIN_TRAVELLING]
            missed.append(2 * shared_area(lone, reached[used]).sum(axis=1) < lone[:, 2] * lone[:, 3])
        confidences, used = np.vstack(rows).T
        if not len(confidences):
            return None
        ordered = np.sort(np.concatenate([frame.confidences for frame in frames]))
        quantiles = ordered[(np.arange(1, RANKS + 1) * len(ordered) - 1) // RANKS]
        found = cls(quantiles, np.zeros(RANKS), SHARPNESS * logit(np.concatenate(missed).mean()))
        # Two pseudo-counts, a needless box below all and a needed one above, keep the odds finite.
        ranks = np.append(found.rank(confidences), (0, 1))
        line = LogisticRegression(C=100).fit(ranks[:, None], np.append(used, (0, 1)))
        # Of two boxes on one object the more confident must win, so the line always rises.
        slope, centre = max(line.coef_[0, 0], 1.0), ranks.mean()
        odds = line.decision_function([[centre]])[0] + slope * (STEPS - centre)
        return replace(found, log_odds=SHARPNESS * odds)

    def arrays(self) -> dict[str, Array]:
        return {"confidences": self.quantiles, "log_odds": self.log_odds, "missed": np.array(self.missed)}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array]) -> "Confidence":
        checked(arrays, "log_odds", RANKS)
        checked(arrays, "missed")
        quantiles = arrays["confidences"].astype(float)
        if quantiles.shape != (RANKS,) or not (np.diff(quantiles) >= 0).all():
            raise ValueError("the confidences are not in order")
        return cls(quantiles, arrays["log_odds"].astype(float), float(arrays["missed"]))

    def rank(self, confidences: Array) -> Array:
        """The share of the training boxes that were no more confident; never quite 0."""
        return np.maximum(np.searchsorted(self.quantiles, confidences, "right"), 0.5) / RANKS

    def of_rank(self, ranks: Array) -> Array:
        """The log-odds of an object."""
        return np.interp(ranks, STEPS, self.log_odds)
