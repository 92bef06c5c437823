"""The colours of all figures, and boxes and parses drawn on frames."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.types import Array

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, YELLOW, PURPLE = "#e69f00", "#d55e00", "#f0e442", "#cc79a7"
INK, GREY, FAINT = "#1d2730", "#5b6770", "#dde2e6"
Colour = tuple[int, ...]  # red, green and blue, as OpenCV takes them


def contours(shape: Array) -> list[Array]:
    """Closed lines at half of a prototype's peak, as (x, y) in a box that runs from 0 to 1."""
    from skimage.measure import find_contours

    lines = find_contours(np.pad(shape, 1), shape.max() / 2)  # the padding closes lines at the box's edge
    return [((line - 0.5) / shape.shape)[:, ::-1] for line in lines]


def draw_box(canvas: Array, corners: Array, colour: Colour, thickness: int = 1) -> None:
    """Outline the pixels from (left, top) up to (right, bottom) in an RGB image."""
    left, top, right, bottom = map(round, corners.tolist())
    cv2.rectangle(canvas, (left, top), (right - 1, bottom - 1), colour, thickness)


def draw_label(canvas: Array, text: str, corner: Sequence[float], colour: Colour, line: int = 1) -> None:
    """Black text on a coloured tag, whose lower left corner is as near `corner` as the canvas allows.

    A text that is too wide loses its middle. `line` is the thickness of its strokes, and scales it.
    """
    font, scale, margin = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * line, 3 * line
    # OpenCV crashes on the surrogates that stand for a file name's undecodable bytes.
    whole = text = text.encode(errors="replace").decode()
    for kept in range(len(whole) // 2, -1, -1):
        width, height = (side + 2 * margin for side in cv2.getTextSize(text, font, scale, line)[0])
        if width <= canvas.shape[1] or not kept:
            break
        text = f"{whole[:kept]}...{whole[-kept:]}"
    left, bottom = max(0, min(round(corner[0]), canvas.shape[1] - width)), max(round(corner[1]), height)
    cv2.rectangle(canvas, (left, bottom - height), (left + width - 1, bottom), colour, cv2.FILLED)
    cv2.putText(canvas, text, (left + margin, bottom - margin), font, scale, (0, 0, 0), line, cv2.LINE_AA)


def rgb(colour: str) -> Colour:
    return tuple(bytes.fromhex(colour[1:]))


def encoded(image: Array, suffix: str = ".jpg") -> bytes:
    """An RGB image as a file of that kind."""
    options = (cv2.IMWRITE_JPEG_QUALITY, 88) if suffix == ".jpg" else ()
    return cv2.imencode(suffix, image[..., ::-1], options)[1].tobytes()


def _enlarged(image: Array, boxes: Array, side: int, method: int) -> tuple[Array, Array]:
    """The image with this longer side, and the corners in it of boxes (centre x, centre y, width, height)."""
    zoom = side / max(image.shape[:2])
    size = max(1, round(zoom * image.shape[1])), max(1, round(zoom * image.shape[0]))
    corners = zoom * np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2])
    return cv2.resize(image.astype(np.uint8), size, interpolation=method), corners


FIGURE_SIDE = 720  # pixels of the longer one


def numbered_boxes(grey: Array, boxes: Array, named: Array) -> bytes:
    """A PNG with boxes (centre x, centre y, width, height). Those listed in `named` get their number."""
    canvas, corners = _enlarged(np.dstack([grey] * 3), boxes, FIGURE_SIDE, cv2.INTER_NEAREST_EXACT)
    for box in corners:
        draw_box(canvas, box, rgb(BLUE))
    for number in named[::-1]:
        draw_box(canvas, corners[number], rgb(ORANGE), 2)
        draw_label(canvas, str(number), corners[number], rgb(ORANGE))
    return encoded(canvas, ".png")


SIDE, COLUMNS = 480, 3  # pixels of a frame's longer side, and frames in a row
FOREGROUND, BOX, MARKED, WHITE = (255, 0, 200), (255, 235, 0), (255, 40, 0), (255, 255, 255)


def parsed_frame(
    image: Array, foreground: Array, boxes: Array, label: str, marked: int | None = None
) -> Array:
    """An RGB frame with its foreground tinted, and boxes of centre x, centre y, width and height.

    The box of the index `marked` stands out.
    """
    tinted = np.where(foreground[..., None], 0.6 * image + 0.4 * np.array(FOREGROUND), image)
    canvas, corners = _enlarged(tinted, boxes, SIDE, cv2.INTER_LINEAR)
    for n, box in enumerate(corners):
        draw_box(canvas, box, *((MARKED, 3) if n == marked else (BOX, 1)))
    draw_label(canvas, label, (0, 0), WHITE)
    return canvas


def contact_sheet(frames: Sequence[Array]) -> bytes:
    """Frames of one size, as a JPEG file."""
    columns = min(COLUMNS, len(frames))
    frames = [*frames, *[np.zeros_like(frames[0])] * (-len(frames) % columns)]
    sheet = np.vstack([np.hstack(frames[n : n + columns]) for n in range(0, len(frames), columns)])
    return encoded(sheet)
