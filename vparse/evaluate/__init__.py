"""Labels, and the measures that compare results with them."""

from vparse.evaluate.curves import Curve
from vparse.evaluate.measures import Evaluation, measure
from vparse.evaluate.outcome import ClipOutcome, judge
from vparse.evaluate.runs import evaluate_run, judge_run
from vparse.evaluate.truth import Truth, read_truth

__all__ = [
    "ClipOutcome",
    "Curve",
    "Evaluation",
    "Truth",
    "evaluate_run",
    "judge",
    "judge_run",
    "measure",
    "read_truth",
]
