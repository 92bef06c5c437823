"""Drawing a frame's results on it, for the annotated video."""

from collections.abc import Iterable, Iterator, Sequence

import cv2
import numpy as np

from vparse.drawing.pictures import GREEN, ORANGE, SKY
from vparse.io.video.clip import Clip, Size, scaled
from vparse.io.video.writing import write_video
from vparse.pipeline.analysis import Zone, outlines
from vparse.scoring.events import Detection, FrameResult, touch
from vparse.types import Array, PathLike

NORMAL, ABNORMAL, ZONE, WHITE = (tuple(bytes.fromhex(code[1:])) for code in (SKY, ORANGE, GREEN, "#ffffff"))
NARROWEST, WIDEST = 480, 1280  # pixels of the video's longer side: thin lines need room, and files stay small
THUMBNAIL = (320, 240)  # pixels
SURROUNDINGS = 2.4  # a thumbnail's height, in heights of its object


def zone_outlines(zone: Zone | None, size: Size, zoom: float) -> list[Array]:
    """The polygons around the zone of a clip of that size, when it is enlarged by `zoom`."""
    polygons = outlines(zone.pixels(size)) if zone else []
    return [(zoom * (np.array(corners) + 0.5)).astype(np.int32) for corners in polygons]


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
        corner = round(obj.x * zoom), round(obj.y * zoom)
        opposite = round((obj.x + obj.width) * zoom) - 1, round((obj.y + obj.height) * zoom) - 1
        abnormal = obj in alarming
        colour, thickness = (ABNORMAL, 2 * line) if abnormal else (NORMAL, line)
        cv2.rectangle(canvas, corner, opposite, colour, thickness)
        if abnormal and not any(other.score > obj.score and touch(obj, other) for other in alarming):
            _label(canvas, f"{obj.score:.1f}", (corner[0] - line, corner[1]), ABNORMAL, line)
    if result.damaged:
        text = ", ".join(result.camera) or "damaged"
    else:
        text = f"score {result.score:.2f}" + ("   ALARM" if result.alarm else "")
    _label(canvas, f"frame {result.frame}   {text}", (0, 0), ABNORMAL if result.alarm else WHITE, line)
    return canvas


def zoom_for(size: Size, widest: int = WIDEST) -> float:
    longer = max(size)
    return max(1, -(-NARROWEST // longer)) if longer <= widest else widest / longer


def write_annotated(
    path: PathLike,
    clip: Clip,
    first: int,
    results: Iterable[FrameResult],
    threshold: float,
    zone: Zone | None = None,
) -> None:
    """Write a video with one frame for each result; `first` is the number of the first."""
    zoom = zoom_for(clip.size)
    size, drawn = scaled(clip.size, zoom), zone_outlines(zone, clip.size, zoom)

    def pictures() -> Iterator[Array]:
        image = np.zeros((size[1], size[0], 3), np.uint8)
        for result, frame in zip(results, clip.frames(first, size=size, colour=True), strict=False):
            image = image if frame.image is None else frame.image
            yield annotate(image, result, threshold, zoom, drawn)

    write_video(path, pictures(), clip.rate, force=True)  # the name is never a user's choice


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
    crop = image[top : top + size[1], left : left + size[0], ::-1]
    method = cv2.INTER_AREA if size[1] > THUMBNAIL[1] else cv2.INTER_CUBIC
    picture = cv2.resize(crop, THUMBNAIL, interpolation=method)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 88])[1].tobytes()


def _label(canvas: Array, text: str, corner: tuple[int, int], colour: tuple[int, ...], line: int) -> None:
    """Black text on a coloured tag, whose lower left corner is as near `corner` as the canvas allows."""
    font, scale, margin = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * line, 3 * line
    width, height = (side + 2 * margin for side in cv2.getTextSize(text, font, scale, line)[0])
    left, bottom = max(0, min(corner[0], canvas.shape[1] - width)), max(corner[1], height)
    cv2.rectangle(canvas, (left, bottom - height), (left + width - 1, bottom), colour, cv2.FILLED)
    cv2.putText(canvas, text, (left + margin, bottom - margin), font, scale, (0, 0, 0), line, cv2.LINE_AA)
