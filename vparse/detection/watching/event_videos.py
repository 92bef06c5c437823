"""A short annotated video of each event, written while it happens."""

from collections import deque
from pathlib import Path

import numpy as np

from vparse.detection.overlay import annotate, zone_outlines, zoom_for
from vparse.detection.zone import Zone
from vparse.results.records import FrameResult
from vparse.video import Frame
from vparse.video.extent import scaled
from vparse.video.images import resample, with_chroma
from vparse.video.live.feed import Feed
from vparse.video.writing import DEFAULT_RATE, GrowingVideo

MARGIN = 2.0  # seconds shown before an event, and after it
LONGEST = 30.0  # seconds of one video
WIDEST = 640  # pixels of the longer side; a few seconds of frames are always held at this size
_FASTEST = 60  # frames a second, beyond which those seconds shrink


class EventVideos:
    """Takes the results in order. A video is named by its event's first frame."""

    def __init__(self, folder: Path, feed: Feed, threshold: float, zone: Zone | None = None) -> None:
        self._folder, self._feed, self._threshold = folder, feed, threshold
        self._zoom = zoom_for(feed.size, WIDEST)
        self._size, self._zone = scaled(feed.size, self._zoom), zone_outlines(zone, feed.size, self._zoom)
        feed.still_size = scaled(feed.size, min(self._zoom, 1))
        rate = min(feed.rate or DEFAULT_RATE, _FASTEST)
        self._margin, self._most = max(1, round(MARGIN * rate)), max(3, round(LONGEST * rate))
        self._recent: deque[tuple[FrameResult, Frame | None]] = deque(maxlen=self._margin + 1)
        self._video: GrowingVideo | None = None
        self._image = np.zeros((*self._size[::-1], 3), np.uint8)  # stands in for a damaged frame
        self._calm = 0  # frames since the latest alarm

    def path(self, first: int) -> Path:
        return self._folder / f"frame{first:06d}.mp4"

    def add(self, result: FrameResult) -> None:
        begins = result.alarm and not (self._recent and self._recent[-1][0].alarm)
        self._recent.append((result, self._feed.still(result.frame)))
        self._calm = 0 if result.alarm else self._calm + 1
        if begins:
            self.close()
            self._folder.mkdir(exist_ok=True)
            self._video = GrowingVideo(self.path(result.frame), self._size, self._feed.rate)
        if self._video is None:
            return
        for each, still in self._recent if begins else [self._recent[-1]]:
            if still and still.image is not None:
                self._image = resample(with_chroma(still.image, still.chroma), self._size)
            self._video.add(annotate(self._image, each, self._threshold, self._zoom, self._zone))
        if self._calm >= self._margin or self._video.length >= self._most:
            self.close()

    def close(self) -> None:
        """End the video that is being written, if one is."""
        video, self._video = self._video, None
        if video:
            video.close()
