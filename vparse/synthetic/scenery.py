"""The empty scene: a building, a hedge, lawns and a paved path."""

import cv2
import numpy as np

from vparse.synthetic.layout import HEIGHT, PATH, WIDTH, stature
from vparse.synthetic.pen import Colour
from vparse.types import Array

_HEDGE = 34  # the row on which the hedge stands
_FINE = 3  # samples per pixel at scale 1, at least


class _Canvas:
    """Takes coordinates in pixels at scale 1."""

    def __init__(self, fine: int, rng: np.random.Generator) -> None:
        self.image = np.zeros((HEIGHT * fine, WIDTH * fine, 3), np.float32)
        self.fine, self.rng = fine, rng

    def rows(self, top: float, bottom: float) -> Array:
        return self.image[round(top * self.fine) : round(bottom * self.fine)]

    def polygon(self, corners: list[tuple[float, float]], colour: Colour) -> None:
        cv2.fillConvexPoly(self.image, np.rint(np.array(corners) * self.fine).astype(np.int32), colour)

    def box(self, left: float, top: float, right: float, bottom: float, colour: Colour) -> None:
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)], colour)

    def disc(self, x: float, y: float, radius: float, colour: Colour) -> None:
        cv2.circle(
            self.image, (round(x * self.fine), round(y * self.fine)), round(radius * self.fine), colour, -1
        )

    def mottle(self, top: float, bottom: float, grain: tuple[float, float], strength: float) -> None:
        """Vary the brightness in blotches of the given width and height."""
        band = self.rows(top, bottom)
        shape = round((bottom - top) / grain[1]) + 1, round(WIDTH / grain[0]) + 1
        coarse = self.rng.standard_normal(shape, np.float32)
        band *= 1 + strength * cv2.resize(coarse, band.shape[1::-1], interpolation=cv2.INTER_CUBIC)[..., None]

    def varied(self, colour: Colour, spread: float) -> Colour:
        factor = 1 + spread * self.rng.standard_normal()
        return tuple(channel * factor for channel in colour)


def paint_scenery(size: tuple[int, int], rng: np.random.Generator) -> Array:
    """The background as uint8 RGB."""
    canvas = _Canvas(max(_FINE, -(-size[0] // WIDTH)), rng)
    for paint in _lawn, _building, _hedge, _path, _furniture:
        paint(canvas)
    image = cv2.resize(canvas.image, size, interpolation=cv2.INTER_AREA)
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def _lawn(canvas: _Canvas) -> None:
    canvas.image[:] = (128, 168, 92)
    for grain, strength in ((50, 14), 0.035), ((7, 2.5), 0.025), ((0.9, 1.4), 0.045):
        canvas.mottle(0, HEIGHT, grain, strength)
    for x, y in canvas.rng.uniform((0, PATH[1] + 5), (WIDTH, HEIGHT), (40, 2)):
        canvas.disc(x, y, 0.5, (232, 232, 196))


def _building(canvas: _Canvas) -> None:
    canvas.rows(0, _HEDGE - 4)[:] = (186, 142, 116)
    canvas.mottle(0, _HEDGE - 4, (3, 1), 0.04)
    for left in np.arange(canvas.rng.uniform(-20, 0), WIDTH, 26):
        canvas.box(left - 1, 3, left + 15, 19, (226, 220, 206))
        for pane in left, left + 7.5:
            canvas.box(pane, 4, pane + 6.3, 17.5, canvas.varied((78, 102, 126), 0.1))


def _hedge(canvas: _Canvas) -> None:
    canvas.rows(_HEDGE - 4, _HEDGE + 3)[:] *= 0.72
    for x, y in canvas.rng.uniform((0, _HEDGE - 9), (WIDTH, _HEDGE - 1), (1500, 2)):
        light = 1 + 0.045 * (_HEDGE - 5 - y)
        canvas.disc(x, y, 1.7, canvas.varied((58 * light, 100 * light, 54 * light), 0.12))


def _path(canvas: _Canvas) -> None:
    top, bottom = PATH
    canvas.rows(top, bottom)[:] = (160, 156, 148)
    # Slabs of equal size on the ground, so that they show the perspective of the people.
    edges = np.interp(np.geomspace(stature(top), stature(bottom), 8), [stature(top), stature(bottom)], PATH)
    for course in range(len(edges) - 1):
        far, near = edges[course] + 0.4, edges[course + 1] - 0.4
        for slab in np.arange(-10, 10) + 0.5 * (course % 2):
            corners = (slab + 0.02, far), (slab + 0.98, far), (slab + 0.98, near), (slab + 0.02, near)
            outline = [(WIDTH / 2 + 0.8 * across * stature(row), row) for across, row in corners]
            canvas.polygon(outline, canvas.varied((184, 180, 170), 0.018))
    for row, depth in (top - 2, 2), (bottom, 3):
        canvas.rows(row, row + depth)[:] = (208, 205, 196)
        canvas.rows(row + depth, row + depth + 0.8)[:] *= 0.75
    for grain, strength in ((30, 9), 0.015), ((0.8, 0.8), 0.02):
        canvas.mottle(top - 2, bottom + 3, grain, strength)


def _furniture(canvas: _Canvas) -> None:
    """Things on the far lawn, which everyone passes in front of."""
    iron, wood = (52, 58, 60), (142, 100, 62)
    bench, tree, lamp, other = canvas.rng.permutation([40, 115, 200, 280]) + canvas.rng.uniform(-14, 14, 4)
    for leg in bench - 10, bench + 9:
        canvas.box(leg, 47, leg + 1, 58, iron)
    for slat in 47, 49.6, 53:
        canvas.box(bench - 12, slat, bench + 12, slat + 1.5, wood)
    canvas.box(lamp - 0.5, 22, lamp + 0.5, 62, iron)
    canvas.box(lamp - 1.2, 58, lamp + 1.2, 63, iron)
    canvas.disc(lamp, 20, 2.8, (244, 240, 220))
    for x in tree, other:
        canvas.polygon([(x - 1.2, 20), (x + 1.2, 20), (x + 2, 50), (x - 2, 50)], (88, 68, 50))
        for angle, reach in canvas.rng.uniform(0, (2 * np.pi, 1), (420, 2)):
            dx, dy = np.sqrt(reach) * np.cos(angle), np.sqrt(reach) * np.sin(angle)
            light = 1 - 0.22 * dy - 0.12 * dx
            leaf = canvas.varied((72 * light, 122 * light, 58 * light), 0.1)
            canvas.disc(x + 19 * dx, 16 + 15 * dy, 2, leaf)
