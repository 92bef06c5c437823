"""Each clip's annotated video, and the thumbnails from it."""

import json
import os
from collections.abc import Iterator, Sequence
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

    def pictures(self, highlights: Sequence[Highlight]) -> dict[str, dict[Stretch, str]]:
        """For the highlights with a video or a still: the addresses of `thumbnails`, and of whole `views`."""
        thumbnails, views = {}, {}
        for done, each in enumerate(highlights, 1):
            clip = each.stretch.series.clip
            if (image := still(self._videos[clip.name], each.frame - clip.first)) is not None:
                thumbnails[each.stretch] = self._store.add(thumbnail(image, clip.size, each.found), "jpg")
                views[each.stretch] = self._store.add(whole_view(image), "jpg")
            elif (kept := event_file(clip.folder / "events", each.stretch.first, "jpg")).is_file():
                thumbnails[each.stretch] = self._store.add(kept.read_bytes(), "jpg")
            self._progress("cutting thumbnails", done, len(highlights))
        return {"thumbnails": thumbnails, "views": views}

    def _place(self, clip: ClipResult) -> Path:
        if still(written := clip.folder / "video.mp4", 0) is not None:
            return written
        facts = [self._run.scene, self._run.settings, clip.name, clip.fingerprint]
        return self._store.place(json.dumps(facts).encode(), "mp4")

    def _make(self, clips: Sequence[ClipResult]) -> None:
        total, before = sum(clip.last - clip.first + 1 for clip in clips), 0

        def counted(results: Iterator[FrameResult]) -> Iterator[FrameResult]:
            for done, result in enumerate(results, before + 1):
                self._progress("annotating videos", done, total)
                yield result

        for clip in clips:
            try:
                source, results = open_source(clip), counted(clip.results())
                drawn = self._run.scene["threshold"], Zone.of_run(self._run.settings)
                write_annotated(self._videos[clip.name], source, clip.first, results, *drawn)
            except InputError as error:
                self.notes[clip.name] = str(error)
            before += clip.last - clip.first + 1
