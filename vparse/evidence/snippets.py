"""Cutting a stream of frames into the short runs that become windows."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.evidence.settings import WindowSettings
from vparse.types import Array
from vparse.video import Frame

JITTER = 0.1  # containers round timestamps; an interval within this share of the usual one is the usual one


@dataclass(frozen=True, eq=False, repr=False)
class Snippet:
    """The T frames of one window, and the frames of the clip that take their result from it."""

    images: Array  # (T, h, w) grey
    before: Array  # (h, w) a neighbour of the first frame, for its temporal derivative
    colour: Array | None  # (T, h, w, 3)
    numbers: Array  # (T,)
    times: Array  # (T,) from the first frame, in frames of the training clips
    owned: tuple[Frame, ...]  # without their images; damaged frames are among them


def cut(frames: Iterable[Frame], settings: WindowSettings, rate: float | None) -> Iterator[Snippet]:
    """Snippets that own each frame once: where they overlap, the one in which it is most central.

    No snippet spans a damaged frame. `rate` is that of the training clips, if known.
    """
    waiting: deque[Frame] = deque()

    def noted() -> Iterator[Frame]:
        for frame in frames:
            waiting.append(Frame(frame.number, frame.time, None, frame.damaged))
            yield frame

    held: tuple[Frame, list[Frame]] | None = None
    for before, run in _runs(noted(), settings.frames, settings.step):
        if held:
            last = held[1][-1].number
            border = last if run[0].number > last else (run[0].number + last) // 2
            yield _snippet(*held, [waiting.popleft() for _ in range(border - waiting[0].number + 1)], rate)
        held = before, run
    if held:
        yield _snippet(*held, waiting, rate)


def _runs(frames: Iterable[Frame], length: int, step: int) -> Iterator[tuple[Frame, list[Frame]]]:
    """Runs of `length` sound frames, each with a neighbour of its first. Short ones repeat their last."""
    recent: deque[Frame] = deque(maxlen=length + 1)
    fresh = 0  # frames that no run holds yet

    def latest() -> tuple[Frame, list[Frame]]:
        run = list(recent)[-length:]
        return recent[0 if len(recent) > length else min(1, len(run) - 1)], run + run[-1:] * (
            length - len(run)
        )

    for frame in frames:
        if not frame.damaged:
            recent.append(frame)
            fresh += 1
        if fresh and (frame.damaged or (len(recent) >= length and fresh >= step)):
            yield latest()
            fresh = 0
        if frame.damaged:
            recent.clear()
    if fresh:
        yield latest()


def _snippet(before: Frame, run: Sequence[Frame], owned: Iterable[Frame], rate: float | None) -> Snippet:
    numbers = np.array([frame.number for frame in run])
    steps = np.diff(numbers).astype(float)
    if rate and all(frame.time is not None for frame in run):
        timed = np.diff(np.array([frame.time for frame in run], float)) * rate
        steps = np.where((np.abs(timed - steps) <= JITTER) | (timed <= 0), steps, timed)
    images = np.stack([np.asarray(frame.image) for frame in (before, *run)])
    colour = images[1:] if images.ndim == 4 else None
    if colour is not None:
        images = np.stack([cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in images])
    return Snippet(images[1:], images[0], colour, numbers, np.append(0, steps.cumsum()), tuple(owned))
