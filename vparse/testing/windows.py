"""A small made-up window, for trying terms without footage."""

import cv2
import numpy as np

from vparse.evidence.perspective import Perspective
from vparse.evidence.table import CHANGE, COLOURS, OUTLINE
from vparse.evidence.window import Window

SIZE = (64, 48)
FRAMES = 3
WALKERS = 4
GUESSES = 3  # hypotheses on each walker


def sample_window(seed: int = 0) -> Window:
    """Make up a small window, on which to try a term without footage.

    Parameters
    ----------
    seed : int, optional
        Of the places, velocities and features.

    Returns
    -------
    Window
        Three frames of 64 × 48 pixels with four walking ellipses, each of which has three hypotheses around
        it and some tracked points.
    """
    rng = np.random.default_rng(seed)
    perspective = Perspective(typical=18.0, row=SIZE[1] / 2, slope=0.1, aspect=0.5)
    times = np.arange(FRAMES, dtype=float)
    velocity = rng.normal(0, 1, (WALKERS, 2))
    centres = rng.uniform(12, np.subtract(SIZE, 12), (WALKERS, 1, 2)) + times[:, None] * velocity[:, None]
    walkers = np.dstack([centres, perspective.height(centres[..., 1])])

    levels = rng.integers(0, 132, (FRAMES, SIZE[1], SIZE[0]), np.uint8)
    for tube in walkers.tolist():
        for image, (x, y, height) in zip(levels, tube, strict=True):
            cv2.ellipse(image, ((x, y), (0.4 * height, 0.9 * height), 0), 240, -1)

    count = WALKERS * GUESSES
    columns = {
        "tubes": np.repeat(walkers, GUESSES, axis=0) + rng.normal(0, 1.5, (count, 1, 3)),
        "velocity": np.repeat(velocity, GUESSES, axis=0) + rng.normal(0, 0.1, (count, 2)),
        "log_odds": rng.normal(1, 2, count),
        "descriptor": rng.normal(0, 0.5, (count, 4)),
    }
    cues = np.random.default_rng(seed + 1)
    columns |= {name: cues.uniform(0.2, 0.8, count) for name in (OUTLINE, CHANGE)}
    columns[COLOURS] = cues.uniform(0, 255, (count, 9))
    points = np.repeat(centres, 8, axis=0) + rng.normal(0, 2, (8 * WALKERS, 1, 2))
    points += rng.normal(0, 0.1, points.shape)
    return Window(
        {name: column.astype(np.float32) for name, column in columns.items()},
        perspective,
        SIZE,
        numbers=np.arange(1, FRAMES + 1),
        times=times,
        levels=levels,
        watched=np.ones(SIZE[::-1], bool),
        points=points.astype(np.float32),
        lattice=2,
    )
