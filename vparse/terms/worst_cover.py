"""The paper's pixel read-out."""

import numpy as np

from vparse.evidence.hypotheses.boxes import region
from vparse.graph.kinds import PixelReadout
from vparse.types import Array


class WorstCover(PixelReadout):
    """A foreground pixel is as abnormal as the worst object that covers it, times P(f = 1)."""

    formula = "f_j · P(f_j = 1) · max a_h over the h that cover j"

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        worst = np.zeros(probability.shape, np.float32)
        for n in np.argsort(scores):
            worst[region(boxes[n])] = scores[n]
        return worst * probability * (probability > 0.5)
