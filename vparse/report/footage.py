"""Each clip's annotated video, and the thumbnails from it."""

import json
import os
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from vparse.detection.overlay import thumbnail, write_annotated
from vparse.detection.watching.event_videos import event_file
from vparse.detection.zone import Zone
from vparse.errors import InputError
from vparse.figures.origins import open_source
from vparse.report.highlights import Highlight
from vparse.report.series import Stretch
from vparse.report.stills import still, whole_view
from vparse.report.store import Store
from vparse.results import ClipResult, Run
from vparse.results.records import FrameResult
from vparse.types import Progress
from vparse.video.writing import DEFAULT_RATE


@dataclass(frozen=True)
class Pictures:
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
        note = self.notes.get(clip.name)
        return {
            "video": None if note else address,
            "note": note,
            "size": clip.size,
            "rate": clip.rate or DEFAULT_RATE,
        }

    def pictures(self, cards: Sequence[Highlight], events: Container[Stretch]) -> dict[Stretch, Pictures]:
        """From the video, or else the still that `watch` kept. Only `events` show their object's path."""
        pictures = {}
        for done, each in enumerate(cards, 1):
            pictures[each.stretch] = self._pictures(each, bool(each.course) and each.stretch in events)
            self._progress("cutting thumbnails", done, len(cards))
        return pictures

    def _pictures(self, highlight: Highlight, with_view: bool) -> Pictures:
        clip = highlight.stretch.series.clip
        image = still(self._videos[clip.name], highlight.frame - clip.first)
        if image is None:
            kept = event_file(clip.folder / "events", highlight.stretch.first, "jpg")
            return Pictures(self._store.add(kept.read_bytes(), "jpg") if kept.is_file() else None)
        small = self._store.add(thumbnail(image, clip.size, highlight.found), "jpg")
        view = self._store.add(whole_view(image), "jpg") if with_view else None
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
