"""What people, a cyclist, a cart, a dog and a bag look like from the side."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vparse.synthetic.pen import Colour, Pen, Point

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
        pen.ring(hub, 0.185, 0.035, _BLACK)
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
