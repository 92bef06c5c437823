"""ROC curves, and the figures read from them."""

from dataclasses import dataclass

import numpy as np

from vparse.types import Array


@dataclass(frozen=True, repr=False)
class Curve:
    """A ROC curve: rates from 0 to 1 as the threshold falls, joined by straight lines.

    It starts at (0, 0), and runs level from its last threshold to a false positive rate of 1. Tied scores
    make one straight segment.

    Attributes
    ----------
    false_positive_rate : (N,) ndarray
        The share of the normal frames that are flagged. It never falls.
    true_positive_rate : (N,) ndarray
        The share of the abnormal frames that are found. Only that of a guarded pixel curve can fall.
    thresholds : (N,) ndarray
        The least score that is flagged at each point, falling from infinity.
    """

    false_positive_rate: Array
    true_positive_rate: Array
    thresholds: Array

    @property
    def area(self) -> float:
        """The area under the curve, from 0 to 1."""
        return float(np.trapezoid(self.true_positive_rate, self.false_positive_rate))

    @property
    def balanced_rate(self) -> float:
        """The true positive rate, from 0 to 1, where it first equals 1 minus the false positive rate."""
        excess = self.true_positive_rate + self.false_positive_rate - 1
        after = int(np.argmax(excess >= 0))
        segment = slice(after - 1, after + 1)
        return float(np.interp(0, excess[segment], self.true_positive_rate[segment]))


def trace(hits: Array, steps: Array, positives: int, false: Array, floor: float) -> Curve | None:
    """The curve over thresholds above `floor`, running level from its last point; None without both classes.

    The count of true positives changes by `steps` at the thresholds `hits`, and each entry of `false` is the
    threshold at which a negative becomes a false positive.
    """
    if not positives or not len(false):
        return None
    thresholds, place = np.unique(np.concatenate([hits, false]), return_inverse=True)
    kept = np.count_nonzero(thresholds > floor)
    true = np.bincount(place[: len(hits)], steps, len(thresholds))[::-1][:kept].cumsum() / positives
    wrong = np.bincount(place[len(hits) :], None, len(thresholds))[::-1][:kept].cumsum() / len(false)
    true = np.r_[0.0, true]
    return Curve(np.r_[0.0, wrong, 1.0], np.r_[true, true[-1]], np.r_[np.inf, thresholds[::-1][:kept], floor])
