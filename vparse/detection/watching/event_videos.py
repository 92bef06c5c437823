"""A picture and a short annotated video of each event, written while it happens."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vparse.detection.overlay import annotate, thumbnail, zone_outlines, zoom_for
from vparse.detection.zone import Zone
from vparse.files.writing import atomic
from vparse.results.records import FrameResult, listed_box
from vparse.video import Frame
from vparse.video.extent import scaled
from vparse.video.images import resample, with_chroma
from vparse.video.live.feed import Feed
from vparse.video.writing import DEFAULT_RATE, GrowingVideo

MARGIN = 2.0  # seconds shown before an event, and after it
LONGEST = 30.0  # seconds of one video
WIDEST = 640  # pixels of the longer side; a few seconds of frames are always held at this size
_FASTEST = 60  # frames a second, beyond which those seconds shrink


def event_file(folder: Path, first: int, suffix: str) -> Path:
    """Named by its event's first frame."""
    return folder / f"frame{first:06d}.{suffix}"


class EventVideos:
    """Takes the results in order."""

    def __init__(self, feed: Feed, threshold: float, zone: Zone | None = None) -> None:
        self._feed, self._threshold = feed, threshold
        self._zoom = zoom_for(feed.size, WIDEST)
        self._size = scaled(feed.size, self._zoom)
        self._zone = zone_outlines(zone, feed.size, self._zoom)
        feed.still_size = scaled(feed.size, min(self._zoom, 1))
        rate = min(feed.rate or DEFAULT_RATE, _FASTEST)
        self._margin, self._most = max(1, round(MARGIN * rate)), max(3, round(LONGEST * rate))
        self._recent: deque[tuple[FrameResult, Frame | None]] = deque(maxlen=self._margin + 1)
        self._video: GrowingVideo | None = None
        self._image = np.zeros((*self._size[::-1], 3), np.uint8)  # stands in for a damaged frame
        self._calm = 0  # frames since the latest alarm
        self._path, self._counted = Path(), 0  # of the open video, and its bytes that are counted
        self.bytes = 0  # written, since the owner last set it to 0

    @property
    def is_open(self) -> bool:
        return self._video is not None

    def note(self, result: FrameResult) -> None:
        """Take the next frame, whether or not it can be written."""
        self._recent.append((result, self._feed.still(result.frame)))
        self._calm = 0 if result.alarm else self._calm + 1

    def write(self, folder: Path) -> None:
        """Write the latest frame. Each alarm begins a video."""
        result = self._recent[-1][0]
        if result.alarm and not (len(self._recent) > 1 and self._recent[-2][0].alarm):
            self._begin(folder)
        elif self._video:
            self._add(self._video, *self._recent[-1])
            if self._calm >= self._margin or self._video.length >= self._most:
                self.close()

    def show(self, folder: Path, box: Sequence[float] | None) -> dict[str, str]:
        """The `video` that has the latest frame, and a new `picture` of the object in a box."""
        result = self._recent[-1][0]
        if not self._video:
            self._begin(folder)
        found = next((found for found in result.objects if listed_box(found) == box), None)
        picture = event_file(folder, result.frame, "jpg")
        if picture.exists() and found:  # two events begin at once
            picture = picture.with_stem(f"{picture.stem}-{found.id}")
        with atomic(picture) as file:
            self.bytes += file.write(thumbnail(self._image, self._feed.size, found))
        return {"video": str(self._path), "picture": str(picture)}

    def _begin(self, folder: Path) -> None:
        self.close()
        folder.mkdir(exist_ok=True)
        self._path, self._counted = event_file(folder, self._recent[-1][0].frame, "mp4"), 0
        self._video = GrowingVideo(self._path, self._size, self._feed.rate)
        for result, still in self._recent:
            self._add(self._video, result, still)

    def _add(self, video: GrowingVideo, result: FrameResult, still: Frame | None) -> None:
        if still and still.image is not None:
            self._image = resample(with_chroma(still.image, still.chroma), self._size)
        video.add(annotate(self._image, result, self._threshold, self._zoom, self._zone))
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
