"""A pixel read-out that fills each object's outline."""

import cv2
import numpy as np

from vparse.evidence.boxes import region
from vparse.graph.kinds import PixelReadout
from vparse.settings import setting
from vparse.types import Array


class Silhouette(PixelReadout):
    """A pixel read-out that fills each object's outline with its score.

    The foreground in and around an object's box is widened, which fills its gaps. A pixel takes the highest
    score of the objects that hold it.

    Parents: none are required. The shipped models give it the read-out `a` and the foreground `f`.
    """

    formula = "max a_h over the h whose silhouette holds j"

    margin: float = setting(0.15, "box heights beyond its box to which an object may reach", low=0, high=2)
    thickening: float = setting(0.04, "box heights by which its foreground is widened", low=0, high=0.5)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        foreground, worst = (probability > 0.5).view(np.uint8), np.zeros(probability.shape, np.float32)
        for box, score in zip(boxes, scores.astype(np.float32), strict=True):
            near = region(box, self.margin)
            if foreground[near].size:
                brush = np.ones((2 * round(self.thickening * box[3]) + 1,) * 2, np.uint8)
                np.maximum(worst[near], score * cv2.dilate(foreground[near], brush), out=worst[near])
        return worst
