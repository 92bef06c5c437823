"""Putting sprites and their shadows into a frame."""

import math

import cv2
import numpy as np

from vparse.synthetic.pen import Sprite
from vparse.types import Array

_SHADOW = (0.55, 0.22)  # to the right and up the frame, per unit of height
_SHADOW_DEPTH = 0.4  # the share of light that a shadow takes

Region = tuple[slice, slice]


def overlap(sprite: Sprite, frame: Array) -> tuple[Region, Region] | None:
    """Where the sprite and the frame meet: in the frame, and in the sprite."""
    top, left = max(sprite.top, 0), max(sprite.left, 0)
    bottom = min(sprite.top + sprite.pixels.shape[0], frame.shape[0])
    right = min(sprite.left + sprite.pixels.shape[1], frame.shape[1])
    if bottom <= top or right <= left:
        return None
    own = np.s_[top - sprite.top : bottom - sprite.top, left - sprite.left : right - sprite.left]
    return np.s_[top:bottom, left:right], own


def paste(sprite: Sprite, frame: Array) -> None:
    if regions := overlap(sprite, frame):
        pixels = sprite.pixels[regions[1]]
        clear = cv2.cvtColor(255 - pixels[..., 3], cv2.COLOR_GRAY2RGB)
        behind = cv2.multiply(frame[regions[0]], clear, scale=1 / 255)
        frame[regions[0]] = cv2.add(behind, cv2.cvtColor(pixels, cv2.COLOR_RGBA2RGB))


def shadow_of(sprite: Sprite, ground: float) -> Sprite:
    """The silhouette laid on the ground from the row `ground`, as a translucent black sprite."""
    height, width = sprite.pixels.shape[:2]
    foot, (lean, squash) = ground - sprite.top, _SHADOW
    onto_ground = np.array([[1, -lean, lean * foot], [0, squash, (1 - squash) * foot]])
    size = width + math.ceil(lean * height), height
    soft = cv2.blur(np.ascontiguousarray(sprite.pixels[..., 3]), (1, round(1 / squash)))
    pixels = np.zeros((size[1], size[0], 4), np.uint8)
    pixels[..., 3] = _SHADOW_DEPTH * cv2.warpAffine(soft, onto_ground, size)
    return Sprite(sprite.left, sprite.top, pixels)
