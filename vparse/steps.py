"""The steps from a parse to an alarm, which are parts of a model as its terms are."""

from vparse.scoring.clutter import Clutter
from vparse.scoring.corrections import Corrections
from vparse.scoring.scorer import Threshold
from vparse.scoring.smoothing import Pooling, Smoothing
from vparse.scoring.step import FrameScore, Step, Tracked
from vparse.scoring.tracking import Linking, Steadying

__all__ = [
    "Clutter",
    "Corrections",
    "FrameScore",
    "Linking",
    "Pooling",
    "Smoothing",
    "Steadying",
    "Step",
    "Threshold",
    "Tracked",
    "usual",
]


def usual() -> tuple[Step, ...]:
    """List the steps of a model that declares none of its own.

    Returns
    -------
    tuple of Step
    """
    return Linking(), Clutter("f"), Steadying("f"), Pooling(), Corrections(), Smoothing(), Threshold()
