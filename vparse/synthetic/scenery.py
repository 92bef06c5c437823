"""Drawing the walkway: its geometry, the empty scene, the figures, and their shadows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from vparse.types import Array

# The walkway's geometry, in pixels at scale 1. A figure's row is that of its feet.

WIDTH, HEIGHT = 320, 200
PATH = (72, 154)  # first and last row of the paving


def stature(row: float) -> float:
    """The height of an average person who stands on this row."""
    return 12 + 0.18 * row


Point = tuple[float, float]  # forwards and upwards from between the feet, in body heights
Colour = tuple[float, ...]  # red, green, blue, from 0 to 255

_FINE_STEPS = 100  # samples per body height, at least
_SHIFT = 4  # OpenCV takes coordinates in sixteenths
_SHADOW = (0.55, 0.22)  # to the right and up the frame, per unit of height
_SHADOW_DEPTH = 0.4  # the share of light that a shadow takes


@dataclass(frozen=True)
class Sprite:
    """A picture of one figure and its place in the frame."""

    left: int
    top: int
    pixels: Array  # uint8 (height, width, 4): colour multiplied by opacity, and opacity

    def within(self, frame: Array) -> tuple[tuple[slice, slice], Array]:
        """The rows and columns of a frame that it covers, and its pixels there. They may be none."""
        top, left = max(self.top, 0), max(self.left, 0)
        pixels = self.pixels[top - self.top :, left - self.left :][: max(len(frame) - top, 0)]
        pixels = pixels[:, : max(frame.shape[1] - left, 0)]
        return np.s_[top : top + pixels.shape[0], left : left + pixels.shape[1]], pixels

    def paste(self, frame: Array) -> None:
        """Lay it over a frame, in place."""
        place, pixels = self.within(frame)
        if pixels.size:
            clear = cv2.cvtColor(255 - pixels[..., 3], cv2.COLOR_GRAY2RGB)
            behind = cv2.multiply(frame[place], clear, scale=1 / 255)
            frame[place] = cv2.add(behind, cv2.cvtColor(pixels, cv2.COLOR_RGBA2RGB))

    def shadow(self, ground: float) -> "Sprite":
        """Its silhouette laid on the ground from the row `ground`, in translucent black."""
        height, width = self.pixels.shape[:2]
        foot, (lean, squash) = ground - self.top, _SHADOW
        onto_ground = np.array([[1, -lean, lean * foot], [0, squash, (1 - squash) * foot]])
        soft = cv2.blur(np.ascontiguousarray(self.pixels[..., 3]), (1, round(1 / squash)))
        pixels = np.zeros((height, width + math.ceil(lean * height), 4), np.uint8)
        pixels[..., 3] = _SHADOW_DEPTH * cv2.warpAffine(soft, onto_ground, pixels.shape[1::-1])
        return Sprite(self.left, self.top, pixels)


class Pen:
    """Draws in a figure's own coordinates, on a finer grid than the frame's, which smooths its edges."""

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

    def disc(self, centre: Point, radius: float, colour: Colour, rim: float = 0) -> None:
        """Given the width of a `rim`, only that is drawn."""
        size = round(radius * self._unit)
        thickness = max(1, round(rim * self._unit / 2**_SHIFT)) if rim else cv2.FILLED
        cv2.circle(self._canvas, self._at(centre), size, (*colour, 255), thickness, cv2.LINE_8, _SHIFT)

    def stroke(self, points: Sequence[Point], width: float, colour: Colour) -> None:
        """A line through the points, with round ends and joints."""
        line = np.array([self._at(point) for point in points], np.int32)
        thickness = max(1, round(width * self._unit / 2**_SHIFT))
        cv2.polylines(self._canvas, [line], False, (*colour, 255), thickness, cv2.LINE_8, _SHIFT)

    def sprite(self) -> Sprite:
        pixels = cv2.resize(self._canvas, self._size, interpolation=cv2.INTER_AREA)
        return Sprite(self._left, self._top, pixels)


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
        centre = round(x * self.fine), round(y * self.fine)
        cv2.circle(self.image, centre, round(radius * self.fine), colour, -1)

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
    """The empty scene as uint8 RGB: a building, a hedge, lawns and a paved path."""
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


# The figures, all seen from the side: people, a cyclist, a cart, a dog and a bag.
_SHIRTS = (
    (170, 36, 42), (32, 68, 140), (246, 244, 238), (34, 36, 42), (24, 96, 92), (96, 48, 116),
    (186, 78, 28), (54, 104, 170), (120, 32, 56), (74, 80, 90), (250, 232, 150), (36, 84, 48),
)  # fmt: skip
_TROUSERS = ((36, 48, 82), (28, 28, 32), (58, 76, 112), (84, 68, 52), (62, 64, 70), (48, 58, 44))
_SKINS = ((232, 188, 158), (204, 152, 116), (156, 108, 76), (104, 70, 50))
_HAIRS = ((28, 22, 20), (66, 42, 26), (112, 72, 36), (44, 34, 30))
_BLACK = (24, 24, 26)


@dataclass(frozen=True)
class Look:
    """What tells one figure from another."""

    shirt: Colour
    trim: Colour  # of a stripe or a bag
    trousers: Colour
    skin: Colour
    hair: Colour
    build: float  # a factor on the body's width
    bag: bool
    stripe: bool
    sleeves: bool

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Look":
        shirt, trim, trousers, skin, hair = (
            _shade(palette[rng.integers(len(palette))], rng.uniform(0.88, 1.05))
            for palette in (_SHIRTS, _SHIRTS, _TROUSERS, _SKINS, _HAIRS)
        )
        bag, stripe, sleeves = (rng.random(3) < (0.3, 0.4, 0.6)).tolist()
        return cls(shirt, trim, trousers, skin, hair, rng.uniform(0.92, 1.12), bag, stripe, sleeves)


@lru_cache(maxsize=1024)  # each figure asks for the same dozen in every frame
def _shade(colour: Colour, factor: float) -> Colour:
    return tuple(min(255.0, channel * factor) for channel in colour)


def _swung(start: Point, angle: float, length: float) -> Point:
    """The end of a limb that hangs from `start`, turned forwards by `angle`."""
    return start[0] + length * math.sin(angle), start[1] - length * math.cos(angle)


def _leg(pen: Pen, look: Look, joints: tuple[Point, Point, Point], light: float) -> None:
    hip, knee, ankle = joints
    pen.stroke([hip, knee], 0.115 * look.build, _shade(look.trousers, light))
    pen.stroke([knee, ankle], 0.085 * look.build, _shade(look.trousers, light))
    pen.stroke([(ankle[0], ankle[1] - 0.02), (ankle[0] + 0.06, ankle[1] - 0.025)], 0.045, _BLACK)


def _arm(pen: Pen, look: Look, joints: tuple[Point, Point, Point], light: float) -> None:
    shoulder, elbow, hand = joints
    pen.stroke([elbow, hand], 0.055, _shade(look.shirt if look.sleeves else look.skin, light))
    pen.stroke([shoulder, elbow], 0.07, _shade(look.shirt, light))
    pen.disc(hand, 0.03, _shade(look.skin, light))


def _trunk(pen: Pen, look: Look, hip: Point, shoulder: Point) -> None:
    def along(share: float, forwards: float = 0) -> Point:
        return hip[0] + share * (shoulder[0] - hip[0]) + forwards, hip[1] + share * (shoulder[1] - hip[1])

    half = 0.1 * look.build
    if look.bag:
        pen.stroke([along(0.45, -half - 0.02), along(0.85, -half - 0.01)], 0.11, _shade(look.trim, 0.7))
    pen.polygon([along(0, -half), along(0, half), along(0.85, half), along(0.85, -half)], look.shirt)
    pen.disc(along(0.82), half, look.shirt)
    pen.stroke([along(0.05, 0.02 - half), along(0.85, 0.02 - half)], 0.035, _shade(look.shirt, 0.75))
    if look.stripe:
        pen.polygon([along(0.5, -half), along(0.5, half), along(0.7, half), along(0.7, -half)], look.trim)
    x, y = along(1.4, 0.01)
    pen.stroke([along(1.1), (x, y)], 0.05, _shade(look.skin, 0.85))
    pen.disc((x - 0.005, y + 0.005), 0.073, look.hair)
    pen.disc((x + 0.022, y - 0.018), 0.052, look.skin)


def _person(pen: Pen, look: Look, phase: float, swing: float) -> None:
    bob = 0.012 * swing * (math.cos(2 * phase) - 1)
    hip, shoulder = (0.0, 0.5 + bob), (0.015 * swing, 0.8 + bob)

    def leg(turn: float) -> tuple[Point, Point, Point]:
        side = 1 if turn > phase else -1  # someone who stands has the far leg forwards
        thigh = swing * (0.38 * math.sin(turn) + 0.08) + (1 - swing) * 0.06 * side
        bend = swing * (0.12 + 0.75 * max(0, math.cos(turn + 0.5)) ** 2)
        knee = _swung(hip, thigh, 0.23)
        return hip, knee, _swung(knee, thigh - bend, 0.225)

    def arm(turn: float) -> tuple[Point, Point, Point]:
        upper, top = -0.45 * swing * math.sin(turn), (shoulder[0], shoulder[1] - 0.025)
        elbow = _swung(top, upper, 0.16)
        return top, elbow, _swung(elbow, 1.2 * upper + 0.1 + 0.3 * swing, 0.15)

    _arm(pen, look, arm(phase + math.pi), 0.7)
    _leg(pen, look, leg(phase + math.pi), 0.72)
    _leg(pen, look, leg(phase), 1.1)
    _trunk(pen, look, hip, shoulder)
    _arm(pen, look, arm(phase), 0.86)


def _cyclist(pen: Pen, look: Look, phase: float, swing: float) -> None:
    crank, hip, shoulder, grip = (-0.04, 0.18), (-0.14, 0.6), (0.04, 0.85), (0.25, 0.62)
    rear, front, paint = (-0.31, 0.2), (0.33, 0.2), (176, 30, 34)

    def leg(turn: float) -> tuple[Point, Point, Point]:
        ankle = _swung((crank[0], crank[1] + 0.04), -turn, 0.08)
        reach = math.dist(hip, ankle)
        angle = math.atan2(ankle[0] - hip[0], hip[1] - ankle[1]) + math.acos(min(1, reach / 0.5))
        return hip, _swung(hip, angle, 0.25), ankle

    _leg(pen, look, leg(phase / 3 + math.pi), 0.72)
    for hub in rear, front:
        pen.disc(hub, 0.185, _BLACK, rim=0.035)
        for spoke in range(3):
            angle = -phase * 0.73 + spoke * math.pi / 3
            pen.stroke([_swung(hub, angle, 0.17), _swung(hub, angle, -0.17)], 0.008, (120, 122, 126))
    pen.stroke([rear, crank, (0.23, 0.5), (-0.12, 0.48), rear], 0.03, paint)
    pen.stroke([crank, hip], 0.03, paint)
    pen.stroke([front, (0.22, 0.6), grip], 0.03, _BLACK)
    _leg(pen, look, leg(phase / 3), 1.1)
    _trunk(pen, look, hip, shoulder)
    _arm(pen, look, ((0.02, 0.82), (0.12, 0.69), grip), 0.86)


def _cart(pen: Pen, look: Look, phase: float, swing: float) -> None:
    body, dark = (240, 240, 232), (44, 50, 54)
    pen.stroke([(-0.2, 0.42), (-0.25, 0.72)], 0.1, (92, 64, 42))
    _leg(pen, look, ((-0.08, 0.45), (0.15, 0.48), (0.24, 0.28)), 1.0)
    _trunk(pen, look, (-0.08, 0.45), (-0.06, 0.75))
    pen.stroke([(0.42, 0.45), (0.24, 0.62)], 0.03, _BLACK)
    _arm(pen, look, ((-0.06, 0.72), (0.06, 0.6), (0.22, 0.62)), 0.86)
    for foot, top in ((0.5, 0.5), (0.38, 1.02)), ((-0.33, 0.42), (-0.33, 1.02)):
        pen.stroke([foot, top], 0.035, dark)
    pen.polygon([(-0.45, 1.0), (0.5, 1.0), (0.42, 1.08), (-0.4, 1.08)], (30, 88, 62))
    pen.box((-0.8, 0.13), (0.78, 0.25), dark)
    pen.box((-0.8, 0.2), (0.04, 0.42), body)
    pen.polygon([(0.34, 0.2), (0.8, 0.2), (0.78, 0.4), (0.56, 0.52), (0.38, 0.52)], body)
    pen.box((-0.82, 0.42), (-0.36, 0.6), (30, 88, 62))
    pen.box((-0.74, 0.6), (-0.48, 0.74), (150, 104, 56))
    pen.box((-0.8, 0.31), (0.04, 0.345), (30, 88, 62))
    pen.disc((0.74, 0.35), 0.035, (250, 200, 70))
    for hub in (-0.52, 0.14), (0.55, 0.14):
        pen.disc(hub, 0.14, _BLACK)
        pen.disc(hub, 0.07, (176, 178, 182))
        pen.disc(_swung(hub, -phase, 0.04), 0.02, dark)


def _dog(pen: Pen, look: Look, phase: float, swing: float) -> None:
    coat = _shade(look.hair, 1.15)

    def legs(turn: float, light: float) -> None:
        for top, lag in ((-0.27, 0.38), 0.0), ((0.22, 0.38), math.pi):
            angle = 0.4 * math.sin(1.4 * turn + lag)
            knee = _swung(top, angle, 0.19)
            paw = _swung(knee, angle - 0.5 * max(0, math.cos(1.4 * turn + lag)), 0.17)
            pen.stroke([top, knee], 0.1, _shade(coat, light))
            pen.stroke([knee, paw], 0.06, _shade(coat, light))

    legs(phase + math.pi / 1.4, 0.7)
    pen.stroke([(-0.34, 0.48), (-0.47, 0.52), (-0.53, 0.62 + 0.03 * math.sin(2 * phase))], 0.045, coat)
    pen.stroke([(-0.26, 0.42), (0.2, 0.41)], 0.23, coat)
    legs(phase, 1.0)
    pen.stroke([(0.24, 0.46), (0.37, 0.6)], 0.15, coat)
    pen.stroke([(0.38, 0.61), (0.53, 0.57)], 0.085, coat)
    pen.polygon([(0.3, 0.64), (0.39, 0.66), (0.32, 0.76)], _shade(coat, 0.7))
    pen.disc((-0.08, 0.45), 0.07, (236, 230, 218))
    pen.disc((0.27, 0.4), 0.05, (236, 230, 218))


def _bag(pen: Pen, look: Look, phase: float, swing: float) -> None:
    pen.stroke([(-0.06, 0.3), (-0.05, 0.38), (0.05, 0.38), (0.06, 0.3)], 0.03, _BLACK)
    pen.box((-0.2, 0.0), (0.2, 0.31), (96, 28, 36))
    for strap in -0.12, 0.09:
        pen.box((strap, 0.0), (strap + 0.03, 0.31), _BLACK)


@dataclass(frozen=True)
class Body:
    """How to draw a figure at a phase of its gait. `swing` runs from 0, standing, to 1, walking."""

    draw: Callable[[Pen, Look, float, float], None]
    reach: Point  # how far it extends to either side, and upwards


PERSON = Body(_person, (0.34, 1.03))
CYCLIST = Body(_cyclist, (0.56, 1.06))
CART = Body(_cart, (0.85, 1.1))
BAG = Body(_bag, (0.25, 0.45))
DOG = Body(_dog, (0.6, 0.8))
