"""Pixel read-outs, which paint the objects' scores on their foreground."""

import cv2
import numpy as np

from vparse.model.kinds import PixelReadout
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import square
from vparse.vision.geometry import region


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
            seen = cv2.dilate(seen, square(2 * reach + 1))
        return worst * seen


class Silhouette(PixelReadout):
    """A pixel read-out that fills each object's outline with its score.

    An object has the foreground in its box, and that around it to which no other box is nearer. That is
    widened, which fills its gaps. A pixel takes the highest score of the objects that hold it.

    Parents: none are required. The shipped models give it the read-out `a` and the foreground `f`.
    """

    formula = "max a_h over the h whose silhouette holds j"

    margin: float = setting(0.15, "box heights beyond its box to which an object may reach", low=0, high=2)
    thickening: float = setting(0.04, "box heights by which its foreground is widened", low=0, high=0.5)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        foreground, worst = (probability > 0.5).view(np.uint8), np.zeros(probability.shape, np.float32)
        nearest, reaches = np.full(probability.shape, np.inf), []
        for box in boxes:
            near = region(box, self.margin)
            distance = _distances(box, near, probability.shape)
            np.minimum(nearest[near], distance, out=nearest[near])
            reaches.append((near, distance))
        for box, score, (near, distance) in zip(boxes, scores.astype(np.float32), reaches, strict=True):
            if distance.size:
                own = foreground[near] & (distance == nearest[near])
                brush = square(2 * round(self.thickening * box[3]) + 1)
                np.maximum(worst[near], score * cv2.dilate(own, brush), out=worst[near])
        return worst


def _distances(box: Array, near: tuple[slice, slice], shape: tuple[int, ...]) -> Array:
    """How far each pixel of a region lies outside a box, along the axis on which it is further."""
    y, x = (np.arange(size)[part] + 0.5 for size, part in zip(shape, near, strict=True))
    return np.maximum.outer(abs(y - box[1]) - box[3] / 2, abs(x - box[0]) - box[2] / 2).clip(0)
