"""`watch`: a live source through a scene, to notices and to files."""

import errno
import logging
import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import av

from vparse.errors import InputError
from vparse.io.video.clip import Form, Frame, local, scaled, with_chroma, written
from vparse.io.video.live import Feed, open_feed
from vparse.io.video.pictures import Region
from vparse.io.video.writing import DEFAULT_RATE, VideoWriter
from vparse.io.writing import atomic
from vparse.pipeline.analysis import Analysis, Request, Zone
from vparse.pipeline.declaring import ModelLike
from vparse.pipeline.detect import classes_for, open_folder, prepare
from vparse.pipeline.intake import Classes, Detecting
from vparse.pipeline.overlay import Overlay, thumbnail
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import made_on_one_thread
from vparse.results.folder import RunFolder
from vparse.results.keeping import PARTS, GrowingClip, Keeper, Limit
from vparse.results.reader import ClipResult
from vparse.scoring.events import EventFinder, FrameResult, GrowingEvent, listed_box
from vparse.settings import Value
from vparse.types import PathLike

log = logging.getLogger("vparse")


# From frames' results to the notices that `watch` gives.

Notice = dict[str, Any]
LOST = "lost"  # the state of a camera that sends nothing


class Announcer:
    """Takes the results in order."""

    def __init__(self, threshold: float) -> None:
        self._events, self._count = EventFinder(threshold), 0
        self._states: tuple[str, ...] = ()
        self._writing = True
        self._latest = FrameResult(0, None, 0.0, alarm=False, damaged=False)

    def add(self, result: FrameResult) -> list[Notice]:
        self._events.add(result)
        notices = self._clear(self._events.cleared)
        self._latest = result
        notices += self._camera(result.camera)
        if (alarm := self._events.alarm) and alarm.began is result:
            self._count += 1
            notices.append(self._beginning("alarm", alarm))
        return notices + [self._beginning("also", thing) for thing in self._events.begun]

    def lost(self) -> list[Notice]:
        return self._camera((LOST,))

    def disk(self, fault: str | None) -> list[Notice]:
        """A notice if results have just ceased to be written, for this reason, or are written again."""
        was_writing, self._writing = self._writing, fault is None
        changed = was_writing != self._writing
        return [self._notice("disk", writing=self._writing, cause=fault)] if changed else []

    def end(self, skipped: int) -> list[Notice]:
        return [*self._clear(self._events.alarm), self._notice("end", events=self._count, skipped=skipped)]

    def _beginning(self, kind: str, cause: GrowingEvent) -> Notice:
        box = listed_box(cause.objects[0] if cause.objects else None)
        return self._notice(kind, score=cause.score, reason=cause.event.reason, box=box, label=cause.label)

    def _clear(self, alarm: GrowingEvent | None) -> list[Notice]:
        if not (event := alarm and alarm.event):
            return []
        return [self._notice("clear", first=event.first, score=event.score, reason=event.reason)]

    def _camera(self, states: tuple[str, ...]) -> list[Notice]:
        changed, self._states = states != self._states, states
        return [self._notice("camera", states=list(states))] if changed else []

    def _notice(self, kind: str, **facts: Any) -> Notice:
        seconds = None if self._latest.time is None else round(self._latest.time, 6)
        at = written(self._latest.at or local(time.time()))
        return {"type": kind, "frame": self._latest.frame, "time": seconds, "at": at, **facts}


# A picture and a short annotated video of each event, written while it happens.

MARGIN = 2.0  # seconds shown before an event, and after it
LONGEST = 30.0  # seconds of one video
WIDEST = 640  # pixels of the longer side; a few seconds of frames are always held at this size
_FASTEST = 60  # frames a second, beyond which those seconds shrink


def event_file(folder: Path, first: int, suffix: str) -> Path:
    """Named by its event's first frame."""
    return folder / f"frame{first:06d}.{suffix}"


def event_videos(clip: ClipResult) -> dict[int, Path]:
    """The videos of a watched clip's events, each by the frame with which it begins."""
    paths = (path for path in clip.folder.glob("events/frame*.mp4") if path.stem[5:].isdecimal())
    named = sorted((int(path.stem[5:]), path) for path in paths)
    return {max(1, frame - _frames(MARGIN, clip.rate)): path for frame, path in named}


def _frames(seconds: float, rate: float | None) -> int:
    return max(1, round(seconds * min(rate or DEFAULT_RATE, _FASTEST)))


class EventVideos:
    """Takes the results in order."""

    def __init__(self, feed: Feed, threshold: float, zone: Zone | None = None) -> None:
        self._feed, self._overlay = feed, Overlay(feed.size, threshold, zone, WIDEST)
        feed.still_form = Form(scaled(feed.size, min(self._overlay.zoom, 1)), chroma=True)
        self._margin, self._most = _frames(MARGIN, feed.rate), max(3, _frames(LONGEST, feed.rate))
        self._recent: deque[tuple[FrameResult, Frame | None]] = deque(maxlen=self._margin + 1)
        self._video: VideoWriter | None = None
        self._path, self._counted = Path(), 0  # of the open video, and its bytes that are counted
        self.bytes = 0  # written, since the owner last set it to 0

    @property
    def is_open(self) -> bool:
        return self._video is not None

    def note(self, result: FrameResult) -> None:
        """Take the next frame, whether or not it can be written."""
        self._recent.append((result, self._feed.still(result.frame)))

    def write(self, folder: Path) -> None:
        """Write the latest frame. Each alarm begins a video."""
        alarms = [False, *(result.alarm for result, _ in self._recent)]
        if alarms[-1] and not alarms[-2]:
            self._begin(folder)
        elif self._video:
            self._add(self._video, *self._recent[-1])
            if not any(alarms[-self._margin :]) or self._video.length >= self._most:
                self.close()

    def show(self, folder: Path, box: Sequence[float] | None) -> dict[str, str]:
        """The `video` that has the latest frame, and a new `picture` of the object in a box."""
        result = self._recent[-1][0]
        if not self._video:
            self._begin(folder)
        obj = next((obj for obj in result.objects if listed_box(obj) == box), None)
        picture = event_file(folder, result.frame, "jpg")
        if picture.exists() and obj:  # two events begin at once
            picture = picture.with_stem(f"{picture.stem}-{obj.id}")
        with atomic(picture) as file:
            self.bytes += file.write(thumbnail(self._overlay.image, self._feed.size, obj))
        return {"video": str(self._path), "picture": str(picture)}

    def _begin(self, folder: Path) -> None:
        self.close()
        folder.mkdir(exist_ok=True)
        self._path, self._counted = event_file(folder, self._recent[-1][0].frame, "mp4"), 0
        self._video = VideoWriter(self._path, self._overlay.size, self._feed.rate, growing=True)
        for result, still in self._recent:
            self._add(self._video, result, still)

    def _add(self, video: VideoWriter, result: FrameResult, still: Frame | None) -> None:
        image = with_chroma(still.image, still.chroma) if still and still.image is not None else None
        video.add(self._overlay(result, image))
        self._count()

    def close(self) -> None:
        """End the video that is being written, if one is."""
        video, self._video = self._video, None
        if video:
            video.close()
            self._count()

    def _count(self) -> None:
        size = self._path.stat().st_size if self._path.exists() else 0
        self.bytes, self._counted = self.bytes + size - self._counted, size


# The files of `watch -o`. Whatever happens to the disk, watching goes on.

RETRY = 60.0  # seconds after a failed write at which a new clip is begun
HEALED = 3600.0  # seconds of writing after which another failure gets a warning again
# What is left free for the rest of the machine: this share of the disk, or these bytes if they are fewer.
SPARE_SHARE, SPARE_BYTES = 0.1, 10**9
_FAILURES = (OSError, av.FFmpegError, InputError)


class Archive:
    """One clip or, under a limit, one after another, so that the oldest can go."""

    def __init__(
        self, run: RunFolder, feed: Feed, scene: Scene, zone: Zone | None, limit: Limit | None
    ) -> None:
        self._run, self._feed, self._terms = run, feed, [term.name for term in scene.model.reasons]
        self._videos = EventVideos(feed, scene.threshold, zone)
        self._keeper = limit and Keeper(run, limit)
        self._part: GrowingClip | None = None
        self._failed = -math.inf  # when a write last failed, by the monotonic clock
        self.fault: str | None = None  # why nothing is written just now

    def add(self, result: FrameResult) -> None:
        """Write the next frame."""
        self._videos.note(result)
        if self._part is None and time.monotonic() - self._failed < RETRY:
            return
        with self._guarded():
            if self._part and self._is_full(self._part):
                self._finish()
            disk = shutil.disk_usage(self._run.directory)
            if disk.free < min(SPARE_SHARE * disk.total, SPARE_BYTES):
                self._finish()
                raise OSError(errno.ENOSPC, f"only {disk.free / 1e6:,.0f} MB are free on the disk")
            self._part = self._part or GrowingClip(self._run, self._feed, self._terms)
            self._part.add(result)
            self._videos.write(self._part.folder / "events")
            self.fault = None

    def show(self, box: Sequence[float] | None) -> dict[str, str]:
        """The `video` and a new `picture` of an event that has just begun, if they can be written."""
        with self._guarded():
            return self._videos.show(self._part.folder / "events", box) if self._part else {}
        return {}

    def pause(self) -> None:
        """The camera is away: bring all to the disk, and let what is old go meanwhile."""
        with self._guarded():
            self._videos.close()
            if self._part and self._is_full(self._part):
                self._finish()
            elif self._part:
                self._part.checkpoint()

    def close(self) -> None:
        with self._guarded():
            self._finish()

    def _is_full(self, part: GrowingClip) -> bool:
        """A part ends between events, unless one goes on for long."""
        if not self._keeper:
            return False
        limit = self._keeper.limit
        age = PARTS * (time.monotonic() - part.begun) / limit.seconds
        busy = self._videos.is_open or part.has_open_event
        return max((part.bytes + self._videos.bytes) / limit.part_bytes, age) > (PARTS / 4 if busy else 1)

    def _prune(self) -> None:
        if self._keeper and (self._part is None or self._part.is_listed):
            with suppress(PermissionError):  # a reader has a file open; the next frame tries again
                self._keeper.prune(self._part.bytes + self._videos.bytes if self._part else None)

    def _finish(self) -> None:
        self._videos.close()
        if self._part:
            self._part.checkpoint(growing=False)
            self._part.close()
        self._retire()

    def _retire(self) -> None:
        part, self._part, self._videos.bytes = self._part, None, 0
        if part and part.is_listed and self._keeper:
            self._keeper.add(part.folder, time.time())

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Around writing. Old results go afterwards, and a failure ends the part but not the watching."""
        try:
            yield
            self._prune()
        except _FAILURES as error:
            self.fault = str(getattr(error, "strerror", None) or error)
            if time.monotonic() - self._failed > HEALED:
                log.warning(
                    "cannot write results to %s (%s). The notices go on, and so will the results once they "
                    "can; make room, or give --keep",
                    *(self._run.directory, self.fault),
                )
            self._failed = time.monotonic()
            with suppress(*_FAILURES):
                self._videos.close()
            with suppress(*_FAILURES):
                if self._part:
                    self._part.abandon()
                self._retire()
                self._prune()


# Running a live source through a scene.


def watch(
    scene: Scene | PathLike,
    source: PathLike,
    directory: PathLike | None = None,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    fps: float | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    keep: str | timedelta | None = None,
    ca: PathLike | None = None,
    insecure: bool = False,
    force: bool = False,
    stop: threading.Event | None = None,
) -> Generator[Notice, None, None]:
    """Score a live source, and yield a notice whenever an alarm begins or ends, or the camera changes.

    It runs on one core, in constant memory, until the source ends or `stop` is set. A camera whose connection
    breaks is tried again for good, and its frames are skipped if scoring falls behind.

    Parameters
    ----------
    scene : Scene or path
        What `fit` returned, or its file.
    source : str or path
        A URL that FFmpeg opens, a device, a named pipe, "-" for standard input, or a recording. "env:NAME"
        takes it from that environment variable.
    directory : path, optional
        A folder for the result files, and for a picture and a short video of each event. By default nothing
        is written.
    model : Model, str, path or callable, optional
        The model of the fit, which a scene file needs again if it had code of your own. Its read-outs may
        have changed, as for `Scene.revised`.
    settings : mapping, optional
        Other values for the settings of read-outs and steps, `score.*`, `*.emphasis` and `parse.tol`.
    fps : float, optional
        Frames a second, in place of what the source states. Motion JPEG states none.
    detector : str or path, optional
        The pretrained detector of the fit, if it had one. A scene never loads it by itself.
    classes : str or iterable of str, optional
        The labels of the boxes to use; by default those of the fit.
    zone : iterable of regions, optional
        Boxes or masks outside which objects score 0, as for `detect`. By default the whole view counts.
    keep : str or timedelta, optional
        An age such as "7d", or a size such as "10GB", past which the oldest results in `directory` are
        deleted. By default all stay, and nothing more is written once the disk is nearly full.
    ca : path, optional
        A PEM file of the certificates that may vouch for an encrypted source: the camera's own, or its
        authority's. By default the system's authorities do.
    insecure : bool, optional
        Accept any certificate. Another host can then pose as the camera, and get its password.
    force : bool, optional
        Replace a `run.json` in `directory` that is no index of results.
    stop : threading.Event, optional
        Set it, from any thread or a signal handler, to score the frames in hand and end.

    Yields
    ------
    dict
        A notice that JSON can hold. Each has `type`, `frame`, `time` in seconds or None, and `at`, the time
        of day in ISO 8601. The further keys depend on the type:

        - "alarm", at an event's first frame: `score`, and the `reason`, `box` and `label` of its worst
          object. With a `directory`, also the paths of its `picture` and `video`.
        - "also", when a further thing becomes an event while the alarm is open: the same keys.
        - "clear", at the event's last frame: its `first` frame, `score` and `reason`.
        - "camera": the new `states`, none when all is well, and `["lost"]` when a connection broke.
        - "disk": `writing` is False when results cease to be written, with the `cause`, and True once they
          are again.
        - "end", the last notice: the numbers of `events`, and of frames `skipped`.

    Raises
    ------
    InputError
        If an argument is wrong or, once the notices are asked for, the source gives no first picture.

    Examples
    --------
    >>> import vparse
    >>> [notice["type"] for notice in vparse.watch("camera.vparse", "today.mp4")]
    ['alarm', 'clear', 'end']
    """
    folder = None if directory is None else Path(directory)
    limit = None if keep is None else Limit.of(keep)
    if limit and folder is None:
        raise InputError("--keep limits the results, and none are written; name their folder with -o")
    scene = prepare(scene, model, settings, pixels=False, detector=detector)
    network = Detecting.of(detector, classes_for(scene, classes), scene.state.stages)
    request = Request(verify="sample", directory=folder, zone=Zone.of(zone), detector=network)
    analysis = Analysis(scene, request, live=True)
    return _notices(analysis, open_feed(source, fps, stop or threading.Event(), ca, insecure), limit, force)


def _notices(
    analysis: Analysis, feed: Feed, limit: Limit | None, force: bool
) -> Generator[Notice, None, None]:
    scene, request, announcer = analysis.scene, analysis.request, Announcer(analysis.scene.threshold)
    with closing(feed), ExitStack() as stack:
        folder, archive = None, None
        if request.directory:
            folder = open_folder(request.directory, scene, request.identity() | {"watch": True}, force)
            stack.callback(_if_possible, folder.close)
        connected = feed.connect()
        if connected and request.zone:
            request.zone.pixels(feed.size)  # one that does not fit is refused before any file is made
        if connected and folder:
            archive = stack.enter_context(closing(Archive(folder, feed, scene, request.zone, limit)))
            feed.idle = archive.pause
        highest = 0  # of the objects' ids
        while connected:
            # Each connection is scored to its end, so that what came just before a camera was cut is told.
            for result in made_on_one_thread(_results(analysis, feed, highest)):
                highest = max([highest, *(obj.id for obj in result.objects)])
                if archive:
                    archive.add(result)
                for notice in announcer.add(result):
                    yield notice | archive.show(notice["box"]) if archive and "box" in notice else notice
                yield from announcer.disk(archive.fault if archive else None)
            if feed.lost:
                feed.idle()
                yield from announcer.lost()
            connected = feed.connect()
        checks = analysis.checker.conclude()
        if folder:
            _if_possible(partial(folder.verified, checks))
            _if_possible(folder.keep_index)
    yield from announcer.end(feed.skipped)


def _if_possible(write: Callable[[], None]) -> None:
    """The archive has warned of a disk that fails, and the last notices must still come."""
    with suppress(OSError, InputError):
        write()


def _results(analysis: Analysis, feed: Feed, taken: int) -> Iterator[FrameResult]:
    """The results of one connection, with ids above those that are taken."""
    for clip, parses in analysis.parses([feed]):
        for result in present(analysis.scene, clip, parses, False, analysis.request.zone):
            yield replace(result, objects=tuple(replace(obj, id=obj.id + taken) for obj in result.objects))
