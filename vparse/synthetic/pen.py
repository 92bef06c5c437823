"""Drawing a figure with smooth edges at any size and sub-pixel place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.types import Array

Point = tuple[float, float]  # forwards and upwards from between the feet, in body heights
Colour = tuple[float, ...]  # red, green, blue, from 0 to 255

_FINE_STEPS = 100  # samples per body height, at least
_SHIFT = 4  # OpenCV takes coordinates in sixteenths


@dataclass(frozen=True)
class Sprite:
    """A picture of one figure and its place in the frame."""

    left: int
    top: int
    pixels: Array  # uint8 (height, width, 4): colour multiplied by opacity, and opacity


class Pen:
    """Draws in a figure's own coordinates, on a finer grid than the frame's."""

    def __init__(self, foot: Point, height: float, heading: int, reach: Point) -> None:
        self._left = math.floor(foot[0] - reach[0] * height)
        self._top = math.floor(foot[1] - reach[1] * height)
        self._size = math.ceil(2 * reach[0] * height) + 2, math.ceil((reach[1] + 0.06) * height) + 2
        fine = math.ceil(_FINE_STEPS / height)
        self._canvas = np.zeros((self._size[1] * fine, self._size[0] * fine, 4), np.uint8)
        self._unit = height * fine * 2**_SHIFT
        self._heading = heading
        self._x = ((foot[0] - self._left) * fine - 0.5) * 2**_SHIFT
        self._y = ((foot[1] - self._top) * fine - 0.5) * 2**_SHIFT

    def _at(self, point: Point) -> tuple[int, int]:
        return round(self._x + self._heading * point[0] * self._unit), round(self._y - point[1] * self._unit)

    def polygon(self, corners: Sequence[Point], colour: Colour) -> None:
        """A convex polygon."""
        points = np.array([self._at(corner) for corner in corners], np.int32)
        cv2.fillConvexPoly(self._canvas, points, (*colour, 255), cv2.LINE_8, _SHIFT)

    def box(self, one: Point, other: Point, colour: Colour) -> None:
        self.polygon([one, (one[0], other[1]), other, (other[0], one[1])], colour)

    def disc(self, centre: Point, radius: float, colour: Colour) -> None:
        self._circle(centre, radius, colour, -1)

    def ring(self, centre: Point, radius: float, width: float, colour: Colour) -> None:
        self._circle(centre, radius, colour, max(1, round(width * self._unit / 2**_SHIFT)))

    def _circle(self, centre: Point, radius: float, colour: Colour, thickness: int) -> None:
        size = round(radius * self._unit)
        cv2.circle(self._canvas, self._at(centre), size, (*colour, 255), thickness, cv2.LINE_8, _SHIFT)

    def stroke(self, points: Sequence[Point], width: float, colour: Colour) -> None:
        """A line through the points, with round ends and joints."""
        line = np.array([self._at(point) for point in points], np.int32)
        thickness = max(1, round(width * self._unit / 2**_SHIFT))
        cv2.polylines(self._canvas, [line], False, (*colour, 255), thickness, cv2.LINE_8, _SHIFT)

    def sprite(self) -> Sprite:
        return Sprite(
            self._left, self._top, cv2.resize(self._canvas, self._size, interpolation=cv2.INTER_AREA)
        )
