"""The pictures and videos beside the report's page."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import av

from vparse.drawing.pictures import encoded
from vparse.errors import InputError
from vparse.io.video.clip import resample, scaled
from vparse.io.video.writing import DEFAULT_RATE
from vparse.io.writing import atomic, clear_drafts, make_folder
from vparse.pipeline.analysis import Zone
from vparse.pipeline.overlay import THUMBNAIL, thumbnail, write_annotated
from vparse.pipeline.watch import event_videos
from vparse.results.reader import ClipResult, Run
from vparse.scoring.events import FrameResult
from vparse.types import Array, Progress
from vparse.viz.report.events import Card, Series
from vparse.viz.stages import open_source

FOLDER = "report-files"
_OURS = re.compile(r"[0-9a-f]{20}\.(jpg|svg|mp4)")


class Store:
    """Files are named by a hash, so an earlier page stays whole until the next one replaces it."""

    def __init__(self, directory: Path) -> None:
        self._folder = make_folder(directory / FOLDER)
        self._used: set[Path] = set()

    def place(self, key: bytes, suffix: str) -> Path:
        """Where the file that `key` stands for belongs. An earlier report may have left it there."""
        path = self._folder / f"{hashlib.sha256(key).hexdigest()[:20]}.{suffix}"
        self._used.add(path)
        return path

    def add(self, content: bytes, suffix: str) -> str:
        """Keep a picture, and return its address from the page."""
        path = self.place(content, suffix)
        if not path.exists():
            with atomic(path) as file:
                file.write(content)
        return f"{FOLDER}/{path.name}"

    def sweep(self) -> None:
        """Delete what earlier reports left, and this one does not use."""
        clear_drafts(self._folder)
        for path in self._folder.iterdir():
            if _OURS.fullmatch(path.name) and path not in self._used:
                path.unlink()


def still(video: Path, index: int) -> Array | None:
    """A frame of an annotated video, counted from 0; None if it cannot be read."""
    with suppress(av.FFmpegError, IndexError), av.open(str(video.absolute()), format="mp4") as container:
        stream = container.streams.video[0]
        stream.thread_count = 1
        ticks = 1 / ((stream.average_rate or 1) * (stream.time_base or 1))
        container.seek(int(index * ticks), stream=stream)
        for frame in container.decode(stream):
            if (frame.pts or 0) > (index - 0.5) * ticks:
                return frame.to_ndarray(format="rgb24")
    return None


def _whole(clip: ClipResult, run: Run, store: Store, counted: Callable[[FrameResult], FrameResult]) -> Path:
    """The video of all a clip's frames. It is made unless `detect` or an earlier report has done that."""
    if still(written := clip.folder / "video.mp4", 0) is not None:
        return written
    path = store.place(json.dumps([run.scene, run.settings, clip.name, clip.fingerprint]).encode(), "mp4")
    if still(path, 0) is None:
        zone, results = None if clip.earlier else Zone.of_run(run.settings), map(counted, clip.results())
        write_annotated(path, open_source(clip), clip.first, results, clip.threshold or 0, zone)
    return path


class Footage(NamedTuple):
    """One clip's videos, by the frame with which each begins."""

    videos: dict[int, Path]
    note: str | None = None  # why none has the whole clip

    def for_script(self, clip: ClipResult) -> dict[str, object]:
        """What the page's player needs."""
        places = (path.relative_to(clip.folder.parent).as_posix() for path in self.videos.values())
        videos = [*zip(self.videos, map(quote, map(os.fsencode, places)), strict=True)]
        return {"videos": videos, "note": self.note, "rate": clip.rate or DEFAULT_RATE}

    def pictures(self, card: Card, store: Store) -> list[str]:
        """The addresses of a card's thumbnail, and of the whole frame; none unless a video shows it.

        They are of its best frame or, as the video of a long watched event ends before that, of its first.
        """
        began, size = card.thing.began, card.series.clip.size
        own = [box for box in began.objects if box.id in card.thing.tracks]
        for frame, found in card.shown, (began.frame, max(own, key=lambda box: box.score, default=None)):
            videos = [(path, frame - first) for first, path in self.videos.items() if first <= frame]
            if videos and (image := still(*videos[-1])) is not None:
                view = encoded(resample(image, scaled(size, THUMBNAIL[0] / size[0])))
                return [store.add(picture, "jpg") for picture in (thumbnail(image, size, found), view)]
        return []


def find_footage(clips: list[Series], run: Run, store: Store, progress: Progress) -> dict[Series, Footage]:
    """Each clip's whole video or, if that cannot be made, those that `watch` kept of its events."""
    footage, done, total = {}, count(1), sum(len(series.scores) for series in clips)

    def counted(result: FrameResult) -> FrameResult:
        progress("annotating videos", next(done), total)
        return result

    for series in clips:
        try:
            footage[series] = Footage({series.clip.first: _whole(series.clip, run, store, counted)})
        except InputError as error:
            footage[series] = Footage(event_videos(series.clip), str(error))
    progress("annotating videos", total, total)
    return footage
