"""Made-up objects for an empty view. They teach the parser what an object is, and never what is normal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice

import cv2
import numpy as np

from vparse.evidence.frames import WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture
from vparse.learning.sampling import Run
from vparse.types import Array

RUNS = 12
FRAMES, DUMMIES = 25, 4  # in each run
HEIGHTS_IN_VIEW = 9  # the view's height over an object's, unless a size is stated; larger ones are found too
ASPECT = 0.45  # an object's width over its height
MAX_SPEED_HEIGHTS = 0.08  # a frame
CONTRASTS = 25, 90  # grey levels, between which a dummy differs from the view
PATCHES = 6, 3  # of its texture: rows and columns


def guessed_perspective(shape: tuple[int, ...], height: float | None) -> Perspective:
    """One size for all rows of a view of that shape."""
    return Perspective(height or shape[0] / HEIGHTS_IN_VIEW, shape[0] / 2, 0.0, ASPECT)


def with_dummies(runs: Sequence[Run], perspective: Perspective, seed: int) -> list[Run]:
    """Short runs of the footage's pictures, across which textured ellipses move."""
    rng = np.random.default_rng(seed)
    frames = cycle(frame for run in runs for frame in run.frames if frame.picture)
    return [
        Run(n, runs[0].rate, list(_crossed(list(islice(frames, FRAMES)), perspective, rng)))
        for n in range(RUNS)
    ]


def _crossed(
    frames: Sequence[WorkingFrame], perspective: Perspective, rng: np.random.Generator
) -> Iterator[WorkingFrame]:
    assert frames[0].picture
    size = frames[0].picture.luma.shape[::-1]
    heights = perspective.typical * rng.lognormal(0, 1 / 4, DUMMIES)
    sprites = [_sprite(height, rng) for height in heights]
    middles = rng.uniform(0, size, (DUMMIES, 2))
    velocities = (
        rng.uniform(-MAX_SPEED_HEIGHTS, MAX_SPEED_HEIGHTS, (DUMMIES, 2)) * heights[:, None] * (1, 0.5)
    )
    for t, frame in enumerate(frames):
        layer = np.zeros(size[::-1], np.float32)
        for sprite, centre in zip(sprites, middles + (t - FRAMES / 2) * velocities, strict=True):
            shift = np.column_stack([np.eye(2), centre - np.divide(sprite.shape[::-1], 2)])
            layer = np.maximum(layer, cv2.warpAffine(sprite, shift, size))
        assert frame.picture
        yield replace(frame, number=t + 1, time=None, flags=0, picture=_painted(frame.picture, layer))


def _sprite(height: float, rng: np.random.Generator) -> Array:
    """An ellipse's contrast, which is 0 outside it."""
    rows, columns = max(3, round(height)), max(3, round(ASPECT * height))
    texture = cv2.resize(rng.uniform(*CONTRASTS, PATCHES).astype(np.float32), (columns, rows))
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]  # type: ignore[misc]
    return texture * (x * x + y * y <= 1)


def _painted(picture: Picture, contrast: Array) -> Picture:
    """Darker where the view is bright, and brighter where it is dark."""
    sign = np.where(cv2.blur(picture.luma, (25, 25)) > CONTRASTS[1], -1, 1)
    luma = np.clip(picture.luma + sign * contrast, 0, 255).astype(np.uint8)
    levels = None if picture.levels is None else np.where(contrast > 0, np.uint8(255), picture.levels)
    return Picture(luma, picture.chroma, levels)
