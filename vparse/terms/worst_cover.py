"""The paper's pixel read-out."""

import cv2
import numpy as np

from vparse.evidence.boxes import region
from vparse.graph.kinds import PixelReadout
from vparse.settings import setting
from vparse.types import Array


class WorstCover(PixelReadout):
    """The paper's pixel read-out: a foreground pixel is as abnormal as the worst object that covers it.

    It paints that object's score times the pixel's probability of being foreground.

    Parents: none are required. The shipped models give it the read-out `a` and the foreground `f`.
    """

    formula = "f_j · P(f_j = 1) · max a_h over the h that cover j"

    margin: float = setting(0.0, "box heights beyond its box that an object covers too", low=0, high=2)
    thickening: float = setting(0.0, "box heights by which the foreground is widened", low=0, high=0.5)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        worst, seen = np.zeros(probability.shape, np.float32), probability * (probability > 0.5)
        for n in np.argsort(scores):
            worst[region(boxes[n], self.margin)] = scores[n]
        reach = round(self.thickening * float(np.median(boxes[:, 3]))) if len(boxes) else 0
        if reach:
            seen = cv2.dilate(seen, np.ones((2 * reach + 1,) * 2, np.uint8))
        return worst * seen
