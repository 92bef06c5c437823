"""The boxes that are reported, made steady along their tracks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from vparse.evidence.proposals.given import GIVEN, SIGHTED
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.step import Step, Tracked
from vparse.settings import setting
from vparse.types import Array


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
