"""Drawing a frame's results on it, for the annotated video."""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from vparse.drawing.pictures import GREEN, ORANGE, SKY, WHITE, draw_box, draw_label, encoded, rgb
from vparse.io.video.clip import Clip, Size, resample, scaled
from vparse.io.video.writing import write_video
from vparse.pipeline.analysis import Zone, outlines
from vparse.scoring.events import Detection, FrameResult, touch
from vparse.types import Array, PathLike

NORMAL, ABNORMAL, ZONE = map(rgb, (SKY, ORANGE, GREEN))
NARROWEST, WIDEST = 480, 1280  # pixels of the video's longer side: thin lines need room, and files stay small
THUMBNAIL = (320, 240)  # pixels
SURROUNDINGS = 2.4  # a thumbnail's height, in heights of its object


def annotate(
    image: Array, result: FrameResult, threshold: float, zoom: float = 1.0, zone: Sequence[Array] = ()
) -> Array:
    """An RGB copy of `image`, which is the input enlarged by `zoom`, with a box on each object.

    A large intruder is parsed as several objects. Of those that overlap, only the worst shows its score.
    """
    canvas = image.copy()
    line = max(1, round(max(canvas.shape) / 700))
    cv2.polylines(canvas, zone, True, ZONE, 2 * line)
    alarming = [obj for obj in result.objects if result.alarm and obj.score > threshold]
    for obj in sorted(result.objects, key=lambda obj: obj.score):
        corners = zoom * np.array([obj.x, obj.y, obj.x + obj.width, obj.y + obj.height])
        abnormal = obj in alarming
        draw_box(canvas, corners, *((ABNORMAL, 2 * line) if abnormal else (NORMAL, line)))
        if abnormal and not any(other.score > obj.score and touch(obj, other) for other in alarming):
            draw_label(canvas, f"{obj.score:.1f}", (corners[0] - line, corners[1]), ABNORMAL, line)
    if result.damaged:
        text = ", ".join(result.camera) or "damaged"
    else:
        text = f"score {result.score:.2f}" + ("   ALARM" if result.alarm else "")
    draw_label(canvas, f"frame {result.frame}   {text}", (0, 0), ABNORMAL if result.alarm else WHITE, line)
    return canvas


class Overlay:
    """Annotates one clip's frames in order, at a `size` whose longer side is `widest` at most."""

    def __init__(self, size: Size, threshold: float, zone: Zone | None, widest: int = WIDEST) -> None:
        self.zoom = min(max(*size, NARROWEST), widest) / max(size)
        self.size, self._threshold = scaled(size, self.zoom), threshold
        polygons = outlines(zone.pixels(size)) if zone else []
        self._zone = [(self.zoom * (np.array(corners) + 0.5)).astype(np.int32) for corners in polygons]
        self.image = np.zeros((*self.size[::-1], 3), np.uint8)  # the latest; a damaged frame shows it

    def __call__(self, result: FrameResult, image: Array | None) -> Array:
        self.image = self.image if image is None else resample(image, self.size)
        return annotate(self.image, result, self._threshold, self.zoom, self._zone)


def write_annotated(
    path: PathLike,
    clip: Clip,
    first: int,
    results: Iterable[FrameResult],
    threshold: float,
    zone: Zone | None = None,
) -> None:
    """Write a video with one frame for each result; `first` is the number of the first."""
    overlay = Overlay(clip.size, threshold, zone)
    images = (frame.image for frame in clip.frames(first, size=overlay.size, colour=True))
    # This looks as the default does, in a third of the time and 1.5 times the bytes. No user chose the name.
    write_video(path, map(overlay, results, images), clip.rate, quality=26, preset="ultrafast", force=True)


def thumbnail(image: Array, frame: Size, obj: Detection | None) -> bytes:
    """A JPEG of an object and what is around it, or of the frame's middle if it has no object.

    `image` is RGB, and may have another size than the `frame` in which the object's box is given.
    """
    whole, shape = np.array(image.shape[1::-1]), np.divide(THUMBNAIL, THUMBNAIL[1])
    centre, height = whole / 2, (whole / shape).min()
    if obj is not None:
        zoom = whole.max() / max(frame)
        centre = zoom * np.array([obj.x + obj.width / 2, obj.y + obj.height / 2])
        height = np.clip(SURROUNDINGS * zoom * max(obj.height, obj.width), height / 4, height)
    size = np.maximum(height * shape, 1).astype(int)
    left, top = np.clip(centre - size / 2, 0, whole - size).astype(int)
    crop = image[top : top + size[1], left : left + size[0]]
    method = cv2.INTER_AREA if size[1] > THUMBNAIL[1] else cv2.INTER_CUBIC
    return encoded(cv2.resize(crop, THUMBNAIL, interpolation=method))
