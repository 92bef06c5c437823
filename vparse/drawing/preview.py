"""Sample frames with their foreground and their parse, on one sheet."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.types import Array

SIDE, COLUMNS = 480, 3  # pixels of a frame's longer side, and frames in a row
FOREGROUND, BOX, MARKED = (255, 0, 200), (255, 235, 0), (255, 40, 0)


def parsed_frame(
    image: Array, foreground: Array, boxes: Array, label: str, marked: int | None = None
) -> Array:
    """An RGB frame with its foreground tinted, and boxes of centre x, centre y, width and height.

    The box of the index `marked` stands out.
    """
    zoom = SIDE / max(foreground.shape)
    size = max(1, round(foreground.shape[1] * zoom)), max(1, round(foreground.shape[0] * zoom))
    drawn = cv2.resize(
        np.where(foreground[..., None], 0.6 * image + 0.4 * np.array(FOREGROUND), image).astype(np.uint8),
        size,
    )
    for n, (x, y, width, height) in enumerate((zoom * boxes).tolist()):
        corners = (round(x - width / 2), round(y - height / 2)), (round(x + width / 2), round(y + height / 2))
        cv2.rectangle(drawn, *corners, *((MARKED, 3) if n == marked else (BOX, 1)))
    width, height = cv2.getTextSize(label, cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)[0]
    drawn[: height + 10, : width + 12] = 0
    cv2.putText(drawn, label, (6, height + 4), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (255,) * 3, 1, cv2.LINE_AA)
    return drawn


def contact_sheet(frames: Sequence[Array]) -> bytes:
    """Frames of one size, as a JPEG file."""
    columns = min(COLUMNS, len(frames))
    frames = [*frames, *[np.zeros_like(frames[0])] * (-len(frames) % columns)]
    sheet = np.vstack([np.hstack(frames[n : n + columns]) for n in range(0, len(frames), columns)])
    return cv2.imencode(".jpg", sheet[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()
