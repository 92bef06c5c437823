"""Running a pretrained detector on a clip: on one frame of each window that has any foreground."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from vparse.errors import InputError
from vparse.evidence.background.base import Background
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.boxes import segments
from vparse.evidence.frames import UNUSABLE, Flag, WorkingFrame
from vparse.evidence.proposals.pretrained import Pretrained
from vparse.evidence.settings import EvidenceSettings, WindowSettings
from vparse.parallel.pool import cores
from vparse.parallel.store import Store
from vparse.types import Array, PathLike
from vparse.video import Clip, Frame

MAX_WAITING_FRAMES = 32  # for each thread, behind a frame whose boxes are not known yet
MAX_PASSED_FRAMES = 200  # that are decoded to reach a frame; to a later one the clip is opened again

Classes = str | Iterable[str] | None


def class_names(classes: Classes) -> list[str] | None:
    """The names in a list, or in a text with commas."""
    if classes is None:
        return None
    listed = classes.split(",") if isinstance(classes, str) else map(str, classes)
    if names := sorted({each.strip() for each in listed} - {""}):
        return names
    raise InputError("classes names no class; write them as in person,car")


@dataclass(frozen=True)
class Detecting:
    """A detector, and the threads that run it. It stays in the main process."""

    network: Pretrained
    threads: int

    @classmethod
    def of(
        cls,
        name: PathLike | None,
        classes: Sequence[str] | None,
        settings: EvidenceSettings,
        jobs: int | None = 1,
        cache: Store | None = None,
    ) -> "Detecting | None":
        if name is None:
            return None
        return cls(Pretrained(name, classes, settings.shortlist.resolution, cache), cores(jobs))

    def run(self, frames: Iterable[tuple[WorkingFrame, bool]], clip: Clip) -> Iterator[WorkingFrame]:
        """The frames, of which those that are marked have their boxes."""
        waiting: deque[tuple[WorkingFrame, Future[tuple[Array, Array]] | None]] = deque()
        originals = _Originals(clip)

        def oldest() -> WorkingFrame:
            frame, found = waiting.popleft()
            return frame.with_boxes(*found.result(), clip.size) if found else frame.without_original()

        with ThreadPoolExecutor(self.threads) as threads:
            for frame, marked in frames:
                waiting.append((frame, threads.submit(self.network, originals(frame)) if marked else None))
                while waiting and (
                    waiting[0][1] is None
                    or sum(found is not None for _, found in waiting) >= self.threads
                    or len(waiting) > MAX_WAITING_FRAMES * self.threads
                ):
                    yield oldest()
            while waiting:
                yield oldest()


def due(
    frames: Iterable[WorkingFrame], background: Background | GivenForeground, window: WindowSettings
) -> Iterator[tuple[WorkingFrame, bool]]:
    """Each screened frame, and whether it is the middle one of a window and has foreground."""
    count = 0  # of the pictures since the last pause
    for frame in frames:
        if frame.flags & (UNUSABLE | Flag.RESUMED):
            count = 0
        if frame.picture and count % window.step == window.frames // 2 % window.step:
            yield frame, len(segments((frame.background or background).subtract(frame.picture).mask)[0]) > 0
        else:
            yield frame, False
        count += frame.picture is not None


class _Originals:
    """Frames in RGB at the clip's own size. They are read a second time, so that none need be held."""

    def __init__(self, clip: Clip) -> None:
        self._clip, self._at = clip, 0
        self._frames: Iterator[Frame] | None = None

    def __call__(self, frame: WorkingFrame) -> Array:
        if frame.original is not None:
            return frame.original
        if self._frames is None or not 0 < frame.number - self._at <= MAX_PASSED_FRAMES:
            self._frames = self._clip.frames(frame.number, colour=True)
        self._at = frame.number
        found = next((each for each in self._frames if each.number == frame.number), None)
        if found is None or found.image is None:
            raise InputError(f"frame {frame.number} of clip {self._clip.name} cannot be read again; copy it")
        return found.image
