"""Cutting a stream of frames into the short runs that become windows."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vparse.evidence.frames import UNUSABLE, Flag, WorkingFrame
from vparse.evidence.picture import Picture
from vparse.evidence.settings import WindowSettings
from vparse.types import Array

JITTER = 0.1  # containers round timestamps; an interval within this share of the usual one is the usual one


@dataclass(frozen=True, eq=False, repr=False)
class Snippet:
    """The T frames of one window, and the frames of the clip that take their result from it."""

    frames: Sequence[WorkingFrame]  # without pictures where the clip has nothing to parse
    before: Picture | None  # for a window of one frame: a neighbour, which shows its motion
    times: Array  # (T,) from the first frame, in frames of the training clips
    gap: float  # from `before` to the first frame, likewise; negative if the neighbour comes after it
    owned: tuple[WorkingFrame, ...]  # without their pictures; unusable and repeated frames are among them

    @property
    def numbers(self) -> Array:
        return np.array([frame.number for frame in self.frames])

    @property
    def pictures(self) -> list[Picture]:
        return [frame.picture for frame in self.frames if frame.picture]

    @property
    def with_neighbour(self) -> list[Picture]:
        """The pictures, and then `before` if there is one."""
        return [*self.pictures, *filter(None, [self.before])]


def step_of(numbers: Array, times: Array) -> float:
    """The frames of the training clips that one frame lasts, in a window with these frames and times."""
    return float(times[-1] / (numbers[-1] - numbers[0])) if numbers[-1] > numbers[0] else 1.0


def cut(frames: Iterable[WorkingFrame], settings: WindowSettings, rate: float | None) -> Iterator[Snippet]:
    """Snippets that own each frame once: where they overlap, the one in which it is most central.

    No snippet spans an unusable frame or a pause. `rate` is that of the training clips, if known.
    """
    waiting: deque[WorkingFrame] = deque()

    def noted() -> Iterator[WorkingFrame]:
        for frame in frames:
            waiting.append(frame.bare())
            yield frame

    held: tuple[WorkingFrame, list[WorkingFrame]] | None = None
    for before, run in _runs(noted(), settings.frames, settings.step):
        if held:
            first, last = run[0].number, held[1][-1].number
            border = first - 1 if first > last else (first + last) // 2
            yield _snippet(*held, [waiting.popleft() for _ in range(border - waiting[0].number + 1)], rate)
        held = before, run
    if held:
        yield _snippet(*held, waiting, rate)


def _runs(
    frames: Iterable[WorkingFrame], length: int, step: int
) -> Iterator[tuple[WorkingFrame, list[WorkingFrame]]]:
    """Runs of `length` frames to parse, each with a neighbour of its first. Short ones repeat their last.

    A stretch of unusable frames gives runs without pictures, so that its results need not wait for its end.
    """
    recent: deque[WorkingFrame] = deque(maxlen=length + 1)
    fresh = 0  # frames that no run holds yet
    unusable = 0

    def latest() -> tuple[WorkingFrame, list[WorkingFrame]]:
        run = list(recent)[-length:]
        neighbour = recent[0 if len(recent) > length else min(1, len(run) - 1)]
        return neighbour, run + run[-1:] * (length - len(run))

    for frame in frames:
        if frame.flags & (UNUSABLE | Flag.RESUMED):
            if fresh:
                yield latest()
            fresh = 0
            recent.clear()
        if frame.picture:
            recent.append(frame)
            fresh, unusable = fresh + 1, 0
            if len(recent) >= length and fresh >= step:
                yield latest()
                fresh = 0
        elif frame.flags & UNUSABLE:
            if unusable % (2 * length) == 0:
                yield frame, [frame] * length
            unusable += 1
    if fresh:
        yield latest()


def _snippet(
    before: WorkingFrame, run: Sequence[WorkingFrame], owned: Iterable[WorkingFrame], rate: float | None
) -> Snippet:
    steps = np.diff([frame.number for frame in (before, *run)]).astype(float)
    # A recorder that repeats frames to keep its rate puts uneven gaps between evenly taken ones.
    uneven = len(run) > 1 and steps[1:].min() > 0 and np.ptp(steps[1:]) == 1
    if rate and all(frame.time is not None for frame in (before, *run)):
        timed = np.diff(np.array([frame.time for frame in (before, *run)], float)) * rate
        steps = np.where((np.abs(timed - steps) <= JITTER) | (timed * steps <= 0), steps, timed)
    if uneven:
        steps[1:] = steps[1:].mean()
    neighbour = before.picture if len(run) == 1 and before is not run[0] else None
    return Snippet(run, neighbour, np.append(0, steps[1:].cumsum()), float(steps[0]), tuple(owned))
