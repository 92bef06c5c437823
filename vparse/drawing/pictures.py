"""The colours of all figures, and boxes and parses drawn on frames."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import cv2
import numpy as np
from PIL import Image, ImageDraw

from vparse.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, YELLOW, PURPLE = "#e69f00", "#d55e00", "#f0e442", "#cc79a7"
INK, GREY, FAINT = "#1d2730", "#5b6770", "#dde2e6"


def contours(shape: Array) -> list[Array]:
    """Closed lines at half of a prototype's peak, as (x, y) in a box that runs from 0 to 1."""
    from skimage.measure import find_contours

    lines = find_contours(np.pad(shape, 1), shape.max() / 2)  # the padding closes lines at the box's edge
    return [((line - 0.5) / shape.shape)[:, ::-1] for line in lines]


def chart(axes: "Axes", across: str, up: str) -> None:
    """Label the axes, and take away what a chart does not need."""
    axes.set(xlabel=across, ylabel=up, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(colors=GREY, labelcolor=INK)
    axes.grid(color=FAINT, linewidth=0.6)


FIGURE_SIDE = 720  # pixels of the longer one


def numbered_boxes(grey: Array, boxes: Array, named: Array) -> bytes:
    """A PNG with boxes (centre x, centre y, width, height). Those listed in `named` get their number."""
    zoom, size = _enlargement(grey, FIGURE_SIDE)
    image = Image.fromarray(grey).resize(size, Image.Resampling.NEAREST).convert("RGB")
    corners = zoom * np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2])
    pen = ImageDraw.Draw(image)
    for box in corners:
        pen.rectangle(box.tolist(), outline=BLUE)
    for box in corners[named]:
        pen.rectangle(box.tolist(), outline=ORANGE, width=2)
    for number, (left, top) in zip(named, corners[named, :2], strict=True):
        pen.text((max(left, 1), max(top - 13, 0)), str(number), "white", stroke_width=2, stroke_fill="black")
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


SIDE, COLUMNS = 480, 3  # pixels of a frame's longer side, and frames in a row
FOREGROUND, BOX, MARKED = (255, 0, 200), (255, 235, 0), (255, 40, 0)
FONT, FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.45


def parsed_frame(
    image: Array, foreground: Array, boxes: Array, label: str, marked: int | None = None
) -> Array:
    """An RGB frame with its foreground tinted, and boxes of centre x, centre y, width and height.

    The box of the index `marked` stands out.
    """
    zoom, size = _enlargement(foreground, SIDE)
    tinted = np.where(foreground[..., None], 0.6 * image + 0.4 * np.array(FOREGROUND), image)
    drawn = cv2.resize(tinted.astype(np.uint8), size)
    for n, (x, y, width, height) in enumerate((zoom * boxes).tolist()):
        corners = (round(x - width / 2), round(y - height / 2)), (round(x + width / 2), round(y + height / 2))
        colour, thickness = (MARKED, 3) if n == marked else (BOX, 1)
        cv2.rectangle(drawn, *corners, colour, thickness)
    _write_label(drawn, label)
    return drawn


def _enlargement(grey: Array, side: int) -> tuple[float, tuple[int, int]]:
    """The factor that gives a picture this longer side, and its width and height then."""
    zoom = side / max(grey.shape)
    return zoom, (max(1, round(zoom * grey.shape[1])), max(1, round(zoom * grey.shape[0])))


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
