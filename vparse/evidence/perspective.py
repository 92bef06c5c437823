"""How large a normal object is, by image row."""

from dataclasses import dataclass, replace

import numpy as np

from vparse.types import Array

SPREAD = 0.12  # how far the logarithm of a lone object's height strays from the line
SLOPES = (0, 0.05, 0.1, 0.15, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8, 1, 1.3, 1.6, 2)  # 2 is a camera at head height
TELLING = 0.4  # the slope at which a pixel's row says most of its object's size
NARROW = 0.25  # the quantile of the segments' proportions that is a lone object's
GAINS = 1.0, 0.75, 1.25, 0.55, 0.35
SMALLEST = 6.0  # pixels; nothing shorter has a shape


@dataclass(frozen=True)
class Perspective:
    """Height is linear in the row, as it is for objects that stand on a plane."""

    typical: float  # pixels: the height at `row`
    row: float
    slope: float  # pixels of height per row
    aspect: float  # width over height
    gain: float = 1.0  # the power of the usual height with which speeds grow
    least: float = 0.4  # typical heights below which the line is not followed

    def height(self, y: Array) -> Array:
        """The usual height of an object centred on row y."""
        return np.maximum(
            self.typical + self.slope * (y - self.row), max(SMALLEST, self.least * self.typical)
        )

    def holder(self, y: Array) -> Array:
        """The usual height of an object that has a pixel on row y.

        Where the line is steep, objects of all sizes share the rows, and a row says little.
        """
        slope = min(self.slope, TELLING**2 / self.slope) if self.slope > 0 else self.slope
        return replace(self, slope=slope).height(y)

    def over_ground(self, velocity: Array, y: Array) -> Array:
        """Velocities (n, 2) on rows y in typical heights a frame, the same near and far on level ground."""
        # A step across the view shrinks with distance as the height does, and a step in depth as its square.
        near = (self.height(y) / self.typical) ** self.gain
        return velocity / (self.typical * np.column_stack([near, near**2]))

    def plausible(self, shape: tuple[int, ...]) -> bool:
        """Whether frames of this shape can be searched with it."""
        return (
            SMALLEST <= self.typical <= 4 * max(shape)
            and 0.01 < self.aspect < 100
            and abs(self.slope) < 10
            and 0 <= self.gain <= 2
            and 0 < self.least <= 1
        )

    def scaled(self, zoom: float) -> "Perspective":
        """For frames `zoom` times as large."""
        return replace(self, typical=max(self.typical * zoom, SMALLEST), row=self.row * zoom)

    def boxes(self, places: Array) -> Array:
        """Boxes (..., 4) for rows of (x, y, height)."""
        return np.concatenate([places[..., :2], self.aspect * places[..., 2:], places[..., 2:]], axis=-1)


def learn_perspective(boxes: Array, votes: Array) -> Perspective:
    """The line that most of the boxes' votes agree on.

    Fragments fall below it and merged groups above, so this seeks the mode and not the mean.
    """
    y, width, height = boxes[:, 1], boxes[:, 2], boxes[:, 3]
    row = float(np.average(y, weights=votes))
    # The few objects far from the busiest rows say most about the slope.
    bandwidth = 0.4 * np.average(height, weights=votes)
    crowding = np.exp(-0.5 * ((y[:, None] - y) / bandwidth) ** 2) @ votes / votes.sum() + 0.1
    votes = votes / crowding

    def agreement(typical: float, slope: float) -> Array:
        line = np.maximum(typical + slope * (y - row), 1)
        return votes * np.exp(-0.5 * (np.log(height / line) / SPREAD) ** 2)

    lines = [
        (typical, slope)
        for typical in np.geomspace(max(height.min(), SMALLEST), max(height.max(), SMALLEST), 60)
        for slope in SLOPES
    ]
    # A slope must earn its place, as any line fits objects that were seen on one row only.
    typical, slope = max(lines, key=lambda line: agreement(*line).sum() * (1 + 0.3 * line[1]) ** -1)
    for _ in range(10):
        near = agreement(typical, slope) + 1e-12
        # The ridge keeps the slope where objects were seen on one row only.
        lever = np.average((y - row) ** 2, weights=near) + (0.1 * typical) ** 2
        typical = float(np.average(height - slope * (y - row), weights=near))
        slope = float(
            np.clip(
                slope + np.average((height - typical - slope * (y - row)) * (y - row), weights=near) / lever,
                0,
                SLOPES[-1],
            )
        )

    # Neighbours and shadows only ever widen a segment, so the smaller and narrower ones show a lone object.
    scale = height / np.maximum(typical + slope * (y - row), 1)
    lone = votes * crowding * height**-1.5 * ((scale > 0.5) & (scale < 1.25))
    aspect = _quantile(width / height, lone / max(lone.max(), 1e-12), NARROW)
    farthest = _quantile(y, agreement(typical, slope) * crowding, 0.04)
    least = float(np.clip(0.9 + slope * (farthest - row) / typical, 0.4, 1))
    return Perspective(max(typical, SMALLEST), row, slope, float(np.clip(aspect, 0.15, 6)), least=least)


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights + 1e-12, method="inverted_cdf"))


def with_gain(perspective: Perspective, velocity: Array, y: Array) -> Perspective:
    """With the gain at which these velocities are most alike.

    It would be 1 if the line were exact. But far objects often lose their faint parts, and never their speed.
    """
    speeds = np.hypot(*perspective.over_ground(velocity, y).T)
    moving = speeds > 0.4 * np.quantile(speeds, 0.75) if len(speeds) else speeds > 0
    if moving.sum() < 100:
        return perspective

    def scatter(each: Perspective) -> float:
        spread = float(np.log(np.hypot(*each.over_ground(velocity[moving], y[moving]).T)).std())
        return spread * (1 + 0.1 * abs(each.gain - 1))

    return min((replace(perspective, gain=gain) for gain in GAINS), key=scatter)
