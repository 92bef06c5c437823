"""The pictures and videos beside the report's page."""

import hashlib
import json
import os
import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import av
import cv2

from vparse.errors import InputError
from vparse.io.video.writing import DEFAULT_RATE
from vparse.io.writing import atomic, clear_drafts, make_folder
from vparse.pipeline.analysis import Zone
from vparse.pipeline.overlay import THUMBNAIL, thumbnail, write_annotated
from vparse.pipeline.watch import event_file
from vparse.results.reader import ClipResult, Run
from vparse.scoring.events import FrameResult
from vparse.types import Array, Progress
from vparse.viz.report.events import Highlight, Stretch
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


def _whole_view(image: Array) -> bytes:
    """A JPEG of a frame, as wide as a thumbnail, and pale enough to draw on."""
    size = THUMBNAIL[0], max(1, THUMBNAIL[0] * len(image) // image.shape[1])
    pale = 128 + cv2.resize(image[..., ::-1], size, interpolation=cv2.INTER_AREA) // 2
    return cv2.imencode(".jpg", pale)[1].tobytes()


class Pictures(NamedTuple):
    """Those of one card, as addresses from the page."""

    thumbnail: str | None = None
    view: str | None = None  # the whole frame, on which the object's path is drawn
    playable: bool = False  # whether the clip's video has the frame


class Footage:
    """The videos that `detect` wrote and, where it wrote none, those made from the sources."""

    def __init__(self, run: Run, store: Store, progress: Progress) -> None:
        self._run, self._store, self._progress = run, store, progress
        self.notes: dict[str, str] = {}  # by clip: why it has no video
        clips = [clip for clip in run.clips.values() if clip.state == "finished"]
        self._videos = {clip.name: self._place(clip) for clip in clips}
        self._make([clip for clip in clips if still(self._videos[clip.name], 0) is None])

    def for_script(self, clip: ClipResult) -> dict[str, object]:
        """What the page's player needs."""
        address = quote(os.fsencode(self._videos[clip.name].relative_to(self._run.directory).as_posix()))
        note, rate = self.notes.get(clip.name), clip.rate or DEFAULT_RATE
        return {"video": None if note else address, "note": note, "size": clip.size, "rate": rate}

    def pictures(self, cards: Sequence[Highlight], events: Container[Stretch]) -> dict[Stretch, Pictures]:
        """From the video, or else the still that `watch` kept. Only `events` show their object's path."""
        pictures = {}
        for done, card in enumerate(cards, 1):
            pictures[card.stretch] = self._pictures(card, bool(card.course) and card.stretch in events)
            self._progress("cutting thumbnails", done, len(cards))
        return pictures

    def _pictures(self, highlight: Highlight, with_view: bool) -> Pictures:
        clip = highlight.stretch.series.clip
        image = still(self._videos[clip.name], highlight.frame - clip.first)
        if image is None:
            kept = event_file(clip.folder / "events", highlight.stretch.first, "jpg")
            return Pictures(self._store.add(kept.read_bytes(), "jpg") if kept.is_file() else None)
        small = self._store.add(thumbnail(image, clip.size, highlight.found), "jpg")
        view = self._store.add(_whole_view(image), "jpg") if with_view else None
        return Pictures(small, view, playable=True)

    def _place(self, clip: ClipResult) -> Path:
        if still(written := clip.folder / "video.mp4", 0) is not None:
            return written
        facts = [self._run.scene, self._run.settings, clip.name, clip.fingerprint]
        return self._store.place(json.dumps(facts).encode(), "mp4")

    def _make(self, clips: Sequence[ClipResult]) -> None:
        total = sum(clip.last - clip.first + 1 for clip in clips)
        before = 0

        def counted(results: Iterator[FrameResult]) -> Iterator[FrameResult]:
            for done, result in enumerate(results, before + 1):
                self._progress("annotating videos", done, total)
                yield result

        for clip in clips:
            try:
                source, results = open_source(clip), counted(clip.results())
                threshold = clip.threshold or self._run.scene["threshold"]
                zone = None if clip.earlier else Zone.of_run(self._run.settings)
                write_annotated(self._videos[clip.name], source, clip.first, results, threshold, zone)
            except InputError as error:
                self.notes[clip.name] = str(error)
            before += clip.last - clip.first + 1
