"""Cutting a stream of frames into the short runs that become windows."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vparse.evidence.foreground.picture import Picture
from vparse.evidence.settings import WindowSettings
from vparse.evidence.shots import UNUSABLE, Flag, Shot
from vparse.types import Array

JITTER = 0.1  # containers round timestamps; an interval within this share of the usual one is the usual one


@dataclass(frozen=True, eq=False, repr=False)
class Snippet:
    """The T frames of one window, and the frames of the clip that take their result from it."""

    shots: Sequence[Shot]  # without pictures where the clip has nothing to parse
    before: Picture | None  # for a window of one frame: a neighbour, which shows its motion
    times: Array  # (T,) from the first frame, in frames of the training clips
    gap: float  # from `before` to the first frame, likewise; negative if the neighbour comes after it
    owned: tuple[Shot, ...]  # without their pictures; unusable and repeated frames are among them

    @property
    def numbers(self) -> Array:
        return np.array([shot.number for shot in self.shots])

    @property
    def pictures(self) -> list[Picture]:
        return [shot.picture for shot in self.shots if shot.picture]


def cut(shots: Iterable[Shot], settings: WindowSettings, rate: float | None) -> Iterator[Snippet]:
    """Snippets that own each frame once: where they overlap, the one in which it is most central.

    No snippet spans an unusable frame or a pause. `rate` is that of the training clips, if known.
    """
    waiting: deque[Shot] = deque()

    def noted() -> Iterator[Shot]:
        for shot in shots:
            waiting.append(shot.bare())
            yield shot

    held: tuple[Shot, list[Shot]] | None = None
    for before, run in _runs(noted(), settings.frames, settings.step):
        if held:
            first, last = run[0].number, held[1][-1].number
            border = first - 1 if first > last else (first + last) // 2
            yield _snippet(*held, [waiting.popleft() for _ in range(border - waiting[0].number + 1)], rate)
        held = before, run
    if held:
        yield _snippet(*held, waiting, rate)


def _runs(shots: Iterable[Shot], length: int, step: int) -> Iterator[tuple[Shot, list[Shot]]]:
    """Runs of `length` frames to parse, each with a neighbour of its first. Short ones repeat their last.

    A stretch of unusable frames gives runs without pictures, so that its results need not wait for its end.
    """
    recent: deque[Shot] = deque(maxlen=length + 1)
    fresh = 0  # frames that no run holds yet
    unusable = 0

    def latest() -> tuple[Shot, list[Shot]]:
        run = list(recent)[-length:]
        return recent[0 if len(recent) > length else min(1, len(run) - 1)], run + run[-1:] * (
            length - len(run)
        )

    for shot in shots:
        if shot.flags & (UNUSABLE | Flag.RESUMED):
            if fresh:
                yield latest()
            fresh = 0
            recent.clear()
        if shot.picture:
            recent.append(shot)
            fresh, unusable = fresh + 1, 0
            if len(recent) >= length and fresh >= step:
                yield latest()
                fresh = 0
        elif shot.flags & UNUSABLE:
            if unusable % (2 * length) == 0:
                yield shot, [shot] * length
            unusable += 1
    if fresh:
        yield latest()


def _snippet(before: Shot, run: Sequence[Shot], owned: Iterable[Shot], rate: float | None) -> Snippet:
    steps = np.diff([shot.number for shot in (before, *run)]).astype(float)
    # Between repeats, a frame is shown at the next tick and was taken at an even pace.
    uneven = len(run) > 1 and steps[1:].min() > 0 and np.ptp(steps[1:]) == 1
    if rate and all(shot.time is not None for shot in (before, *run)):
        timed = np.diff(np.array([shot.time for shot in (before, *run)], float)) * rate
        steps = np.where((np.abs(timed - steps) <= JITTER) | (timed * steps <= 0), steps, timed)
    if uneven:
        steps[1:] = steps[1:].mean()
    neighbour = before.picture if len(run) == 1 and before is not run[0] else None
    return Snippet(run, neighbour, np.append(0, steps[1:].cumsum()), float(steps[0]), tuple(owned))
