"""Sample frames with their foreground and their parse, on one sheet."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.types import Array

SIDE, COLUMNS = 480, 3  # pixels of a frame's longer side, and frames in a row
FOREGROUND, BOX, MARKED = (255, 0, 200), (255, 235, 0), (255, 40, 0)
FONT, FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.45


def parsed_frame(
    image: Array, foreground: Array, boxes: Array, label: str, marked: int | None = None
) -> Array:
    """An RGB frame with its foreground tinted, and boxes of centre x, centre y, width and height.

    The box of the index `marked` stands out.
    """
    zoom = SIDE / max(foreground.shape)
    size = max(1, round(foreground.shape[1] * zoom)), max(1, round(foreground.shape[0] * zoom))
    tinted = np.where(foreground[..., None], 0.6 * image + 0.4 * np.array(FOREGROUND), image)
    drawn = cv2.resize(tinted.astype(np.uint8), size)
    for n, (x, y, width, height) in enumerate((zoom * boxes).tolist()):
        corners = (round(x - width / 2), round(y - height / 2)), (round(x + width / 2), round(y + height / 2))
        colour, thickness = (MARKED, 3) if n == marked else (BOX, 1)
        cv2.rectangle(drawn, *corners, colour, thickness)
    _write_label(drawn, label)
    return drawn


def _write_label(image: Array, label: str) -> None:
    """White on black, in the top left corner. A label that is too wide loses its middle."""

    def size(text: str) -> Sequence[int]:
        return cv2.getTextSize(text, FONT, FONT_SCALE, 1)[0]

    # OpenCV crashes on the surrogates that stand for a file name's undecodable bytes.
    text = label = label.encode(errors="replace").decode()
    for kept in range(len(label) // 2, 0, -1):
        if size(text)[0] + 12 <= image.shape[1]:
            break
        text = f"{label[:kept]}...{label[-kept:]}"
    width, height = size(text)
    image[: height + 10, : width + 12] = 0
    cv2.putText(image, text, (6, height + 4), FONT, FONT_SCALE, (255, 255, 255), 1, cv2.LINE_AA)


def contact_sheet(frames: Sequence[Array]) -> bytes:
    """Frames of one size, as a JPEG file."""
    columns = min(COLUMNS, len(frames))
    frames = [*frames, *[np.zeros_like(frames[0])] * (-len(frames) % columns)]
    sheet = np.vstack([np.hstack(frames[n : n + columns]) for n in range(0, len(frames), columns)])
    return cv2.imencode(".jpg", sheet[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()
