"""The steps that link objects into tracks, and steady their boxes along them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.step import Step, Tracked
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import Flag, step_of
from vparse.vision.geometry import BOX_NOISE, shared_area
from vparse.vision.objects import STAY_SECONDS, Track, extended
from vparse.vision.proposals.given import GIVEN, SIGHTED
from vparse.vision.table import COLOURS

# The deviations of what a track predicts for the next window. That of its place is BOX_NOISE.
DRIFT = 0.35  # of the way that it was expected to travel while it was hidden
TURN_HEIGHTS = 0.1  # of its step in a window's time
SIZE = 0.2  # of the height's logarithm
COLOUR_LEVELS = 25.0, 4.0  # of brightness, and of chroma
MAX_COST = 9.0  # nats, from which an object is a new one
MEMORY = 0.7  # the weight of a track's past in its colour and height
MAX_HIDDEN_SECONDS = 3.0  # and a third of the time for which it has stood still, up to ten times that


@dataclass(frozen=True)
class _States:
    """What is known of some tracks. Lengths are working pixels, and time is in frames of the clip."""

    id: Array
    frame: Array  # the middle one of its latest window
    seconds: Array  # that frame's time
    windows: Array  # in which it was seen
    rest: Array  # seconds for which it has hardly moved
    place: Array  # (N, 2)
    velocity: Array  # (N, 2)
    height: Array
    colour: Array  # (N, D), in deviations

    def __getitem__(self, rows: Array) -> "_States":
        return _States(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "_States") -> "_States":
        return _States(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Linking(Step):
    """A step that links the objects of consecutive windows into tracks.

    It assigns each to the track that predicts its place, velocity, height and colours best. A track outlasts
    3 s in which it is missing, and more if it was staying. Without this step, each object is a track.
    """

    formula = "assign objects to tracks, by motion, size and colour"

    def apply(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        from scipy.optimize import linear_sum_assignment

        known: _States | None = None
        count, previous, changed = 0, 0.0, -1.0
        for window in stream:
            if known is not None:
                patience = MAX_HIDDEN_SECONDS + np.minimum(known.rest / 3, 10 * MAX_HIDDEN_SECONDS)
                # The last window's tracks always go on: at a low rate, one window outlasts the patience.
                known = known[(window.seconds - known.seconds <= patience) | (known.seconds == previous)]
                known = None if window.flags & Flag.RESUMED or not len(known.id) else known
            before, previous = previous, window.seconds
            changed = window.seconds if window.flags & Flag.CHANGED else changed
            if not len(window.objects):
                yield replace(window, alive=() if known is None else known.id.tolist())
                continue
            now, hidden = _observed(window), []
            if known is not None:
                gains = np.maximum(MAX_COST - _costs(known, now, len(window.numbers)), 0)
                old, new = linear_sum_assignment(gains, maximize=True)
                old, new = old[gains[old, new] > 0], new[gains[old, new] > 0]
                _update(now, new, known[old])
                known = known[np.delete(np.arange(len(known.id)), old)]
                covered = _covered(known, window)
                if changed >= before:  # what stayed, and is now in plain view yet missing, was absorbed
                    known, covered = known[kept := covered | (known.rest == 0)], covered[kept]
                hidden = known.id[_still_there(known, covered, window, before)].tolist()
            fresh = np.flatnonzero(now.id == 0)
            now.id[fresh] = count + 1 + np.arange(len(fresh))
            count += len(fresh)
            known = now if known is None else known + now
            yield replace(window, ids=now.id, alive=known.id.tolist(), hidden=hidden)


def histories(windows: Iterable[Tracked]) -> Iterator[tuple[Tracked, list[Track]]]:
    """Each window, with the track of each of its objects so far."""
    known: dict[int, Track] = {}
    for window in windows:
        tracks = extended(known, window.objects, window.ids, window.seconds)
        known = {id_: known[id_] for id_ in window.alive if id_ in known} | {t.id: t for t in tracks}
        yield window, tracks


def _covered(missing: _States, window: Parsed) -> Array:
    """Whether other objects hold each missing track's place."""
    boxes = window.objects.perspective.boxes(np.column_stack([missing.place, missing.height]))
    return np.any(shared_area(boxes, window.objects.boxes[:, len(window.numbers) // 2]), axis=1)


def _still_there(missing: _States, covered: Array, window: Parsed, before: float) -> Array:
    """Whether each missing track is taken to be in view, and so keeps its score.

    One that stayed is, while it is covered or has only just gone. One that the last window had, at the time
    `before`, is unless it may have crossed the frame's edge.
    """
    is_recent = window.seconds - missing.seconds < MAX_HIDDEN_SECONDS / 2
    ahead = missing.place + 2 * missing.velocity * (window.numbers[-1] - missing.frame)[:, None]
    is_inside = ((ahead > 0) & (ahead < window.objects.size)).all(axis=1)
    is_missed = is_inside & (missing.seconds == before) & (missing.windows > 1)
    return is_missed | ((missing.rest >= STAY_SECONDS / 2) & (covered | is_recent))


def _observed(parsed: Parsed) -> _States:
    """The window's objects as tracks that have just begun."""
    objects, count = parsed.objects, len(parsed.objects)
    colour = objects.columns.get(COLOURS, np.zeros((count, 0)))
    return _States(
        id=np.zeros(count, int),
        frame=np.full(count, parsed.numbers[len(parsed.numbers) // 2]),
        seconds=np.full(count, parsed.seconds),
        windows=np.ones(count, int),
        rest=np.zeros(count),
        place=np.column_stack([objects.x, objects.y]),
        velocity=objects.own_velocity * step_of(parsed.numbers, parsed.times),
        height=objects.height.copy(),
        colour=colour / np.resize(np.repeat(COLOUR_LEVELS, (1, 2)), colour.shape[1]),
    )


def _costs(known: _States, now: _States, frames: int) -> Array:
    """(known, now): −log of how likely each object is to continue each track, up to a constant."""
    lag = (now.frame[0] - known.frame)[:, None, None]
    height = np.sqrt(known.height[:, None] * now.height)
    hidden = np.maximum(lag[..., 0] / frames, 1)  # windows since it was seen

    def squared(vectors: Array) -> Array:
        return np.square(vectors).sum(axis=2) / height**2

    travel = lag * (known.velocity[:, None] + now.velocity) / 2
    spread = hidden + (DRIFT / BOX_NOISE) ** 2 * squared(travel) * (1 - 1 / hidden / 2)
    miss = squared(now.place - known.place[:, None] - travel) / BOX_NOISE**2
    place = miss / (2 * spread) + np.log(spread)
    # The other cues have Cauchy's tails, as someone who passes in front may change any of them utterly.
    turn = np.log1p(squared(frames * (now.velocity - known.velocity[:, None])) / (TURN_HEIGHTS**2 * hidden))
    size = np.log1p(np.square(np.log(now.height / known.height[:, None]) / SIZE))
    colour = np.log1p(np.square(now.colour - known.colour[:, None])).sum(axis=2)
    return place + size + (turn + colour) / 2 + 1 / known.windows[:, None]  # an old track goes first


def _update(now: _States, rows: Array, before: _States) -> None:
    """Let these rows continue the tracks."""
    now.id[rows], now.windows[rows] = before.id, before.windows + 1
    past = np.minimum(MEMORY, 1 - 1 / now.windows[rows])
    now.height[rows] += past * (before.height - now.height[rows])
    now.colour[rows] += past[:, None] * (before.colour - now.colour[rows])
    now.velocity[rows] += (before.velocity - now.velocity[rows]) / 2
    still = np.hypot(*(now.place[rows] - before.place).T) < BOX_NOISE * before.height
    now.rest[rows] = np.where(still, before.rest + now.seconds[rows] - before.seconds, before.rest / 2)


class Steadying(Step):
    """A step that steadies the reported boxes along their tracks. It changes no score.

    The camera's own are averaged. A detector's stay as they are, and the frames that it skipped lie between.

    Parents: the foreground `f`.
    """

    formula = "average each reported box along its track"

    frames: int = setting(3, "before and after in the mean, as boxes jitter from frame to frame", 0, 32)

    def apply(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        reach = max(self.frames, 1)
        for window, near in neighbourhoods(stream, reach, reach, lambda window: window.numbers[0]):
            yield replace(window, extents=_steadied(window, near, self.frames))


def _steadied(parsed: Tracked, near: Sequence[Tracked], reach: int) -> Array | None:
    if parsed.extents is None:
        return None
    boxes = _averaged(parsed, parsed.extents, near, reach) if reach else parsed.extents.copy()
    for row in np.flatnonzero(parsed.objects.columns.get(GIVEN, ())):
        boxes[row] = parsed.extents[row]
        sightings = dict(_sightings(int(parsed.ids[row]), [*near, parsed]))
        if frames := sorted(sightings):
            between = (frames[0] <= parsed.numbers) & (parsed.numbers <= frames[-1])
            for n, side in enumerate(np.transpose([sightings[frame] for frame in frames])):
                boxes[row, between, n] = np.interp(parsed.numbers[between], frames, side)
    return boxes


def _sightings(track: int, windows: Sequence[Tracked]) -> Iterator[tuple[int, Array]]:
    """The frames in which the detector saw a track, with its boxes there."""
    for window in windows:
        if window.extents is not None and SIGHTED in window.objects.columns:
            for row, t in np.argwhere(window.objects[SIGHTED] & (window.ids == track)[:, None]):
                yield int(window.numbers[t]), window.extents[row, t]


def _averaged(parsed: Tracked, extents: Array, near: Sequence[Tracked], reach: int) -> Array:
    """Each box as the mean of its track's, over frames that lie evenly on either side of it."""
    first = int(parsed.numbers[0]) - reach
    boxes = np.full((len(extents), int(parsed.numbers[-1]) - first + reach + 1, 4), np.nan, np.float32)
    for other in (*near, parsed):  # where windows overlap, its own boxes count
        frames = np.flatnonzero((other.numbers >= first) & (other.numbers < first + boxes.shape[1]))
        if len(frames) and other.extents is not None:
            here, there = np.nonzero(parsed.ids[:, None] == other.ids)
            boxes[here[:, None], other.numbers[frames] - first] = other.extents[there[:, None], frames]
    around = boxes[:, parsed.numbers[:, None] - first + np.arange(-reach, reach + 1)]
    return np.nanmean(around + around[:, :, ::-1], axis=2) / 2
