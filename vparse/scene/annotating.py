"""Drawing a frame's results on it, for the annotated video."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from vparse.scene.records import FrameResult
from vparse.types import Array, PathLike
from vparse.video import Clip, write_video

# From the Okabe-Ito palette, which stays distinct for colour-blind readers. Alarms are thicker too.
NORMAL, ABNORMAL = (86, 180, 233), (230, 159, 0)
NARROWEST, WIDEST = 480, 1280  # pixels of the video's longer side: thin lines need room, and files stay small


def annotate(image: Array, result: FrameResult, threshold: float, zoom: float = 1.0) -> Array:
    """An RGB copy of `image`, which is the input enlarged by `zoom`, with a box on each object."""
    canvas = np.ascontiguousarray(image.copy())
    line = max(1, round(max(canvas.shape) / 700))
    for found in sorted(result.objects, key=lambda found: found.score):
        alarming = result.alarm and found.score > threshold
        corner = round(found.x * zoom), round(found.y * zoom)
        opposite = round((found.x + found.width) * zoom) - 1, round((found.y + found.height) * zoom) - 1
        cv2.rectangle(canvas, corner, opposite, ABNORMAL if alarming else NORMAL, line * (1 + alarming))
        if alarming:
            _label(
                canvas,
                f"{found.score:.1f}",
                (corner[0], max(corner[1] - 4 * line, 12 * line)),
                ABNORMAL,
                line,
            )
    text = "damaged" if result.damaged else f"{result.score:.2f}" + "  ALARM" * result.alarm
    colour = ABNORMAL if result.alarm else (255, 255, 255)
    _label(canvas, f"{result.frame}   {text}", (6 * line, canvas.shape[0] - 7 * line), colour, line)
    return canvas


def write_annotated(
    path: PathLike, clip: Clip, first: int, results: Iterable[FrameResult], threshold: float
) -> None:
    """Write a video with one frame for each result; `first` is the number of the first."""
    longer = max(clip.size)
    zoom = max(1, -(-NARROWEST // longer)) if longer <= WIDEST else WIDEST / longer
    size = max(1, round(clip.size[0] * zoom)), max(1, round(clip.size[1] * zoom))

    def pictures() -> Iterator[Array]:
        image = np.zeros((size[1], size[0], 3), np.uint8)
        for result, frame in zip(results, clip.frames(first, size=size, colour=True), strict=False):
            image = image if frame.image is None else frame.image
            yield annotate(image, result, threshold, zoom)

    write_video(path, pictures(), clip.rate)


def _label(canvas: Array, text: str, place: tuple[int, int], colour: tuple[int, int, int], line: int) -> None:
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.45 * line, line)
    cv2.rectangle(
        canvas, (place[0] - 2, place[1] - height - 2), (place[0] + width + 2, place[1] + below), (0, 0, 0), -1
    )
    cv2.putText(canvas, text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.45 * line, colour, line, cv2.LINE_AA)
