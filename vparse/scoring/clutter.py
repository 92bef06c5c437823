"""Clutter: foreground that comes and goes, and belongs to nothing that travels.

Snow, rain, insects, glitter and a web all leave such foreground. Telling it needs the tracks, so it follows
the parse and does not feed back into it: a parse stays a function of its own frames, for any process to take.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vparse.evidence.boxes import region, room, shared_area
from vparse.evidence.frames import Flag
from vparse.evidence.objects import CLUTTERED
from vparse.evidence.picture import dilated
from vparse.evidence.snippets import step_of
from vparse.evidence.unexplained import CELL_HEIGHTS
from vparse.scoring.parsed import Parsed
from vparse.types import Array

SECONDS = 3.0  # over which clutter must last, and a track's straightness is judged
LEVEL_SECONDS = 1.0  # over which the level is averaged; no window counts for more, even after a pause
REGION_HEIGHTS = 1.5  # the deviation of the Gaussian over which the level is averaged
OVER_USUAL = 3.0  # times its mean level in training, which a place may have beyond `score.clutter`
MAX_LEVEL = 1.5  # times a place's limit. The cap makes clutter take seconds, so a running crowd is none
MIN_STRAIGHTNESS = 0.75  # of a track that goes somewhere: its displacement over the length of its path
MIN_TRAVEL_HEIGHTS = 0.7  # that a track must go in a straight line to be confirmed as an object
MIN_WINDOWS = 4  # in which a track must be seen to be confirmed
MIN_SCALE = 0.69  # usual heights, below which no track is confirmed
CONFIDENCE = 0.75  # the factor on a confirmed track's score amid clutter, which spoils every measure of it
SWAY_HEIGHTS = 0.5  # a second, from which a track that goes nowhere counts as a whole cell of clutter
AWAY_HEIGHTS = 0.4  # from its start, where a track leaves no clutter even so: a crowd mills about
BIRTH_CELLS = 4.0  # of clutter, for each object that comes from nowhere
MARGIN_HEIGHTS = 0.3  # around what travels, for its limbs and its shadow


@dataclass(frozen=True)
class _Trajectory:
    """Where a track's points have gone, in usual heights, as x + iy."""

    displacement: complex = 0
    unbroken: complex = 0  # since it was last missing: a thread may be parsed only while it sways one way
    shift: complex = 0  # in this and in `path`, old steps fade
    path: float = 0.0
    windows: int = 0
    scale: float = 0.0  # the mean of its heights
    confirmed: bool = False  # whether it has travelled as only an object does, and has not swayed since

    @property
    def straight(self) -> bool:
        return abs(self.shift) >= MIN_STRAIGHTNESS * self.path

    @property
    def travels(self) -> bool:
        """Whether it looks like an object that goes somewhere, so far."""
        return self.straight and self.windows > 1 and self.scale > MIN_SCALE

    def after(self, step: complex, scale: float, decay: float) -> "_Trajectory":
        shift, path = decay * self.shift + step, decay * self.path + abs(step)
        windows = self.windows + 1
        mean = self.scale + (scale - self.scale) / windows
        new = _Trajectory(self.displacement + step, self.unbroken + step, shift, path, windows, mean)
        proved = new.travels and abs(new.unbroken) > MIN_TRAVEL_HEIGHTS and windows >= MIN_WINDOWS
        return replace(new, confirmed=(self.confirmed or proved) and path - abs(shift) < MIN_TRAVEL_HEIGHTS)


class _ClutterMeter:
    """Takes a clip's windows in order, and measures the share of clutter around each cell."""

    def __init__(self) -> None:
        self.level = np.zeros((), np.float32)  # (rows, columns)
        self.decay = 1.0  # the share of the past that is left after the latest window, over SECONDS
        self.trajectories: dict[int, _Trajectory] = {}
        self._before: Parsed | None = None

    def add(self, parsed: Parsed) -> Array:
        """The level after this window."""
        seconds = parsed.seconds - self._before.seconds if self._before else len(parsed.numbers) / parsed.rate
        counted = min(max(seconds, 0), LEVEL_SECONDS)
        self.decay = math.exp(-counted / SECONDS)
        self.trajectories = {own: self.trajectories[own] for own in parsed.alive if own in self.trajectories}
        for own in set(self.trajectories) - set(parsed.ids.tolist()):
            self.trajectories[own] = replace(self.trajectories[own], unbroken=0)
        shares = np.asarray(parsed.strays) / np.float32(255)
        if len(parsed.ids) and seconds > 0:
            self._account(shares, parsed, self._advance(parsed) / seconds)
        shares = cv2.GaussianBlur(
            shares, (0, 0), REGION_HEIGHTS / CELL_HEIGHTS, borderType=cv2.BORDER_REFLECT
        )
        self.level = shares + math.exp(-counted / LEVEL_SECONDS) * (self.level - shares)
        self._before = parsed
        return self.level

    def of(self, parsed: Parsed) -> list[_Trajectory]:
        return [self.trajectories.get(own, _Trajectory()) for own in parsed.ids.tolist()]

    def _advance(self, parsed: Parsed) -> Array:
        """Move each track on, and return the length of its step."""
        objects = parsed.objects
        frames = len(parsed.numbers) * step_of(parsed.numbers, parsed.times)
        steps = frames * (objects.own_velocity @ (1, 1j)) / objects.perspective.height(objects.y)
        rows = zip(parsed.ids.tolist(), self.of(parsed), steps.tolist(), objects.scale.tolist(), strict=True)
        self.trajectories |= {own: past.after(step, scale, self.decay) for own, past, step, scale in rows}
        return np.abs(steps)

    def _account(self, shares: Array, parsed: Parsed, speeds: Array) -> None:
        """Add the objects that sway or come from nowhere, and clear the cells around those that travel."""
        middle, size = len(parsed.numbers) // 2, parsed.objects.size
        tracks = self.of(parsed)
        boxes, former = (each.objects.boxes[:, middle] for each in (parsed, self._before or parsed))
        born = (room(boxes, size) > MARGIN_HEIGHTS * boxes[:, 3]) & [each.windows == 1 for each in tracks]
        born &= ~shared_area(boxes, former).any(axis=1)
        swaying = [not (each.straight or each.confirmed) for each in tracks]
        sway = np.minimum(speeds / SWAY_HEIGHTS, 1) * swaying
        np.add.at(shares, _cells(parsed), BIRTH_CELLS * born + sway)
        in_cells = boxes * np.tile(np.divide(shares.shape[::-1], size), 2)
        moving = [each.confirmed or each.travels or abs(each.displacement) > AWAY_HEIGHTS for each in tracks]
        for box in in_cells[moving]:
            shares[region(box, MARGIN_HEIGHTS)] = 0


def usual_clutter(runs: Iterable[Sequence[Parsed]]) -> Array | None:
    """(rows, columns): each cell's mean level in the training footage. None if that was not kept."""
    levels = [level for run in runs if run[0].strays is not None for level in map(_ClutterMeter().add, run)]
    return np.mean(levels, axis=0) if levels else None


def with_clutter(parses: Iterable[Parsed], usual: Array | None, least: float) -> Iterator[Parsed]:
    """Flag the windows that have clutter, and mark the objects in it. There, only confirmed tracks score.

    A region begins where the level passes its limit, and lasts as far and as long as it is over half of that.
    """
    if usual is None or not least:
        yield from parses
        return
    meter = _ClutterMeter()
    lasting, cluttered = np.zeros(usual.shape), np.zeros(usual.shape, bool)
    for parsed in parses:
        level = np.minimum(meter.add(parsed) / (least + OVER_USUAL * usual), MAX_LEVEL)
        lasting = level + meter.decay * (lasting - level)
        raised = lasting > 0.5
        cluttered = (lasting > 1) | (cluttered & raised)
        inside, factor = np.zeros(len(parsed.ids), bool), np.ones(len(parsed.ids))
        owned = parsed.owned
        if cluttered.any():
            labels: Array = cv2.connectedComponents(raised.view(np.uint8))[1]
            cluttered = np.isin(labels, labels[cluttered])
            inside = dilated(cluttered, 4 * round(REGION_HEIGHTS / CELL_HEIGHTS) + 1)[_cells(parsed)]
            owned = np.column_stack([owned[:, :2], owned[:, 2].astype(int) | Flag.CLUTTERED])
            factor = np.where(inside, [CONFIDENCE * each.confirmed for each in meter.of(parsed)], 1)
        objects = parsed.objects.extended({CLUTTERED: inside})
        yield replace(parsed, objects=objects, owned=owned, amid_clutter=factor)


def _cells(parsed: Parsed) -> tuple[Array, Array]:
    """The row and the column of each object's cell."""
    objects, (rows, columns) = parsed.objects, np.asarray(parsed.strays).shape
    return (
        np.clip(objects.y * rows / objects.size[1], 0, rows - 1).astype(int),
        np.clip(objects.x * columns / objects.size[0], 0, columns - 1).astype(int),
    )
