"""What comes between a camera and its view. Each function gives a frame's opacity (h, w), from 0 to 255.

They are functions of the frame's index alone, drawn for ten frames a second and a view 240 pixels high.
"""

import cv2
import numpy as np

from vparse.types import Array

HEIGHT = 240


def snow(index: int, width: int) -> Array:
    layer, (x, y, near, phase) = _blank(width), _particles(width * HEIGHT // 700, 4)
    across = (x * width + 1.5 * index + 3 * np.sin(index / 3 + 7 * phase)) % width
    down = (y * HEIGHT + index * (4 + 6 * near**2)) % HEIGHT
    for centre, radius in zip(_points(across, down), 1.2 + 2.5 * near**3, strict=True):
        cv2.circle(layer, centre, int(radius), 210, cv2.FILLED, cv2.LINE_AA)
    return _soft(layer, 0.8)


def rain(index: int, width: int) -> Array:
    layer, (x, y, length, opacity) = _blank(width), _particles(width * HEIGHT // 150, 4, seed=index)
    tops, ends = _points(x * width, y * HEIGHT), _points(x * width - 4 * length, y * HEIGHT + 6 + 18 * length)
    for top, end, level in zip(tops, ends, 45 + 80 * opacity, strict=True):
        cv2.line(layer, top, end, level, 1, cv2.LINE_AA)
    return _soft(layer, 0.6)


def web(index: int, width: int) -> Array:
    layer, along = _blank(width), np.linspace(0, 1, 20)
    for top, bottom, phase in _particles(3, 3).T:
        sway = 6 * np.sin(index / 2.6 + 7 * phase) * np.sin(np.pi * along)
        thread = _points(width * (top + (bottom - top) * along) + sway, HEIGHT * along)
        cv2.polylines(layer, [np.array(thread)], False, 160, 3, cv2.LINE_AA)
    return _soft(layer, 1.8)


def leaves(index: int, width: int) -> Array:
    layer, (x, y, speed, phase) = _blank(width), _particles(width // 12, 4)
    across = (x * width + index * (3 + 5 * speed)) % width
    down = (y * HEIGHT + index + 5 * np.sin(index / 2 + 7 * phase)) % HEIGHT
    for centre, turn in zip(_points(across, down), 25 * index + 360 * phase, strict=True):
        cv2.ellipse(layer, centre, (5, 2), turn, 0, 360, 255, cv2.FILLED, cv2.LINE_AA)
    return _soft(layer, 0.6)


def branch(index: int, width: int) -> Array:
    layer, (x, y, phase) = _blank(width), _particles(25, 3)
    fork = (
        round(0.8 * width + 12 * np.sin(index / 2.5) + 4 * np.sin(index / 1.1)),
        round(70 + 4 * np.sin(index)),
    )
    cv2.line(layer, (width, 0), fork, 255, 3)
    for tip in _points(fork[0] + 80 * (x - 0.5) + 2 * np.sin(index + 7 * phase), fork[1] + 80 * (y - 0.5)):
        cv2.line(layer, fork, tip, 255, 1, cv2.LINE_AA)
        cv2.circle(layer, tip, 3, 255, cv2.FILLED)
    return _soft(layer, 0.7)


def drops(index: int, width: int) -> Array:
    """On the lens: one lands every other frame, may creep down, and dries within four seconds."""
    layer = _blank(width)
    for landed in range(max(0, index - 39) // 2 * 2, index + 1, 2):
        (x, y, size, speed), age = _particles(1, 4, seed=landed), index - landed
        (centre,) = _points(x * width, y * HEIGHT + 2 * speed**3 * age)
        cv2.circle(layer, centre, int(4 + 5 * size[0]), min(120, 12 * max(40 - age, 0)), cv2.FILLED)
    return _soft(layer, 1.5)


def _blank(width: int) -> Array:
    return np.zeros((HEIGHT, width), np.uint8)


def _particles(count: int, numbers: int, seed: int = 0) -> Array:
    return np.random.default_rng(seed).random((numbers, count))


def _points(x: Array, y: Array) -> list[tuple[int, int]]:
    return list(zip(x.astype(int).tolist(), y.astype(int).tolist(), strict=True))


def _soft(layer: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(layer, (0, 0), sigma)
