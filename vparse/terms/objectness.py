"""P(o | d): the detector's opinion of a hypothesis."""

import numpy as np

from vparse.evidence.window import Window
from vparse.graph.kinds import Cost
from vparse.types import Array


class Objectness(Cost):
    """−log P(o | d), which is −log P(o = 0 | d) plus, where o = 1, the log-odds against an object."""

    formula = "−Σ_h log P(o_h | d_h)"

    def cost(self, window: Window) -> Array:
        return np.log1p(-window.objectness) - np.log(window.objectness)

    def constant(self, window: Window) -> float:
        return -float(np.log1p(-window.objectness).sum())
