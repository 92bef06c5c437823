"""Clutter: foreground that comes and goes, and belongs to nothing that travels.

Snow, rain, insects, glitter and a web all leave such foreground. Telling it needs the tracks, so it follows
the parse and does not feed back into it: a parse stays a function of its own frames, for any process to take.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vparse.scoring.step import Runs, Step, Tracked
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import MIN_SIGHTINGS, Flag, dilated, step_of
from vparse.vision.geometry import region, room, shared_area
from vparse.vision.objects import CLUTTERED
from vparse.vision.table import CHANGE
from vparse.vision.window import CELL_HEIGHTS

SECONDS = 3.0  # over which clutter must last, and a track's straightness is judged
LEVEL_SECONDS = 1.0  # over which the level is averaged; no window counts for more, even after a pause
REGION_HEIGHTS = 1.5  # the deviation of the Gaussian over which the level is averaged
OVER_USUAL = 3.0  # times its mean level in training, which a place may have beyond `clutter.share`
MAX_LEVEL = 1.5  # times a place's limit. The cap makes clutter take seconds, so a running crowd is none
MIN_STRAIGHTNESS = 0.75  # of a track that goes somewhere: its displacement over the length of its path
MIN_TRAVEL_HEIGHTS = 0.7  # that a track must go in a straight line to be confirmed; a raindrop creeps less
MIN_SCALE = 0.69  # usual heights, below which no track is confirmed
SWAY_HEIGHTS = 0.5  # a second, from which a track that goes nowhere counts as a whole cell of clutter
AWAY_HEIGHTS = 0.4  # from its start, where a track leaves no clutter even so: a crowd mills about
BIRTH_CELLS = 4.0  # of clutter, for each object that comes from nowhere, or flutters
FLUTTER = 0.3  # of its box, that changes in each frame where something flutters; a fight has less
DARK = 50  # the grey level below which half of that will do: no light reaches what is just before the lens
FLUTTER_RATE = 10  # frames a second, below which anything changes more in a frame
MARGIN_HEIGHTS = 0.3  # around what travels, for its limbs and its shadow


@dataclass(frozen=True)
class _Trajectory:
    """Where a track's points have gone, in usual heights, as x + iy."""

    displacement: complex = 0
    unbroken: complex = 0  # since it was last missing: a thread may be seen only while it sways one way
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

    def after(self, step: complex, length: float, scale: float, decay: float) -> "_Trajectory":
        shift, path = decay * self.shift + step, decay * self.path + length
        windows = self.windows + 1
        mean = self.scale + (scale - self.scale) / windows
        new = _Trajectory(self.displacement + step, self.unbroken + step, shift, path, windows, mean)
        proved = new.travels and abs(new.unbroken) > MIN_TRAVEL_HEIGHTS and windows >= MIN_SIGHTINGS
        return replace(new, confirmed=(self.confirmed or proved) and path - abs(shift) < MIN_TRAVEL_HEIGHTS)


class _ClutterMeter:
    """Takes a clip's windows in order, and measures the share of clutter around each cell."""

    def __init__(self) -> None:
        self.level = np.zeros((), np.float32)  # (rows, columns)
        self.decay = 1.0  # the share of the past that is left after the latest window, over SECONDS
        self.trajectories: dict[int, _Trajectory] = {}
        self._before: Tracked | None = None

    def add(self, window: Tracked) -> Array:
        """The level after this window."""
        seconds = window.seconds - self._before.seconds if self._before else len(window.numbers) / window.rate
        counted = min(max(seconds, 0), LEVEL_SECONDS)
        self.decay = math.exp(-counted / SECONDS)
        self.trajectories = {id_: self.trajectories[id_] for id_ in window.alive if id_ in self.trajectories}
        for id_ in set(self.trajectories) - set(window.ids.tolist()):
            self.trajectories[id_] = replace(self.trajectories[id_], unbroken=0)
        shares = np.asarray(window.strays) / np.float32(255)
        if len(window.ids) and seconds > 0:
            flutters = _flutters(window)
            self._account(shares, window, self._advance(window, seconds, flutters), flutters)
        shares = cv2.GaussianBlur(
            shares, (0, 0), REGION_HEIGHTS / CELL_HEIGHTS, borderType=cv2.BORDER_REFLECT
        )
        self.level = shares + math.exp(-counted / LEVEL_SECONDS) * (self.level - shares)
        self._before = window
        return self.level

    def of(self, window: Tracked) -> list[_Trajectory]:
        return [self.trajectories.get(id_, _Trajectory()) for id_ in window.ids.tolist()]

    def _advance(self, window: Tracked, seconds: float, flutters: Array) -> Array:
        """Move each track on, and return its speed in heights a second."""
        objects = window.objects
        frames = len(window.numbers) * step_of(window.numbers, window.times)
        steps = frames * (objects.own_velocity @ (1, 1j)) / objects.perspective.height(objects.y)
        # What flutters has no points that can be followed, so it sways though its steps are short.
        lengths = np.maximum(np.abs(steps), SWAY_HEIGHTS * seconds * flutters)
        rows = zip(steps.tolist(), lengths.tolist(), objects.scale.tolist(), strict=True)
        for track_id, past, row in zip(window.ids.tolist(), self.of(window), rows, strict=True):
            self.trajectories[track_id] = past.after(*row, self.decay)
        return np.abs(steps) / seconds

    def _account(self, shares: Array, window: Tracked, speeds: Array, flutters: Array) -> None:
        """Add the objects that sway or come from nowhere, and clear the cells around those that travel."""
        middle, size = len(window.numbers) // 2, window.objects.size
        tracks = self.of(window)
        boxes, former = window.objects.boxes[:, middle], (self._before or window).objects.boxes[:, middle]
        born = (room(boxes, size) > MARGIN_HEIGHTS * boxes[:, 3]) & [t.windows == 1 for t in tracks]
        born &= ~shared_area(boxes, former).any(axis=1)
        swaying = [not (t.straight or t.confirmed) for t in tracks]
        sway = np.minimum(speeds / SWAY_HEIGHTS, 1) * swaying
        np.add.at(shares, _cells(window), BIRTH_CELLS * born + sway)
        in_cells = boxes * np.tile(np.divide(shares.shape[::-1], size), 2)
        moving = [t.confirmed or t.travels or abs(t.displacement) > AWAY_HEIGHTS for t in tracks]
        for box in in_cells[moving]:
            shares[region(box, MARGIN_HEIGHTS)] = 0
        # What flutters before the lens is large enough to be parsed, and so leaves no stray pixels.
        in_place = [not (t.confirmed or t.travels) for t in tracks]
        np.add.at(shares, _cells(window), BIRTH_CELLS * (flutters & in_place))


class Clutter(Step):
    """A step that finds regions of snow, rain or webs. There, only tracks that have travelled may score.

    A region begins where the share of stray foreground has passed its limit for some seconds, and lasts as
    far and as long as it is over half of that. The limit is higher where the training footage had some too.

    Parents: the foreground `f`.
    """

    formula = "where foreground comes and goes, count only what travels"

    share: float = setting(0.015, "of a region's pixels, from which it is cluttered", low=1e-6, high=1)

    def learn(self, runs: Runs) -> dict[str, Array]:
        return {"usual": np.mean([level for run in runs for level in map(_ClutterMeter().add, run)], axis=0)}

    def apply(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        meter, limit = _ClutterMeter(), self.share + OVER_USUAL * self.learned["usual"]
        lasting, cluttered = np.zeros(limit.shape), np.zeros(limit.shape, bool)
        for window in stream:
            level = np.minimum(meter.add(window) / limit, MAX_LEVEL)
            lasting = level + meter.decay * (lasting - level)
            raised = lasting > 0.5  # hysteresis, in time and then in space
            cluttered = (lasting > 1) | (cluttered & raised)
            inside = np.zeros(len(window.ids), bool)
            if cluttered.any():
                labels: Array = cv2.connectedComponents(raised.view(np.uint8))[1]
                cluttered = np.isin(labels, labels[cluttered])
                inside = dilated(cluttered, 4 * round(REGION_HEIGHTS / CELL_HEIGHTS) + 1)[_cells(window)]
                owned = window.owned.copy()
                owned[:, 2] = owned[:, 2].astype(int) | Flag.CLUTTERED
                confirmed = np.array([path.confirmed for path in meter.of(window)], bool)
                # Clutter breaks an object up anew in each window, so its tracks come and go.
                hidden = [track for track, path in meter.trajectories.items() if path.confirmed]
                counted = window.counted & (confirmed | ~inside)
                window = replace(window, owned=owned, hidden=hidden, counted=counted)
            yield replace(window, objects=window.objects.extended({CLUTTERED: inside}))


def _flutters(window: Tracked) -> Array:
    """(N,): whether much of each box changes in a frame, beside what its two edges sweep as it travels."""
    objects, step = window.objects, step_of(window.numbers, window.times)
    if CHANGE not in objects.columns:
        return np.zeros(len(objects), bool)
    travel = 2 * step * np.hypot(*objects.own_velocity.T) / objects.width
    limit = np.where(objects.colours[:, ::3].mean(axis=1) < DARK, FLUTTER / 2, FLUTTER)
    return objects.change - travel > limit * max(1, FLUTTER_RATE * step / window.rate)


def _cells(window: Tracked) -> tuple[Array, Array]:
    """The row and the column of each object's cell."""
    objects, (rows, columns) = window.objects, np.asarray(window.strays).shape
    return (
        np.clip(objects.y * rows / objects.size[1], 0, rows - 1).astype(int),
        np.clip(objects.x * columns / objects.size[0], 0, columns - 1).astype(int),
    )
