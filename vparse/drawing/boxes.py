"""Boxes on a grey picture."""

import io

import numpy as np
from PIL import Image, ImageDraw

from vparse.drawing.palette import BLUE, ORANGE
from vparse.types import Array

FIGURE_SIDE = 720  # pixels of the longer one


def numbered_boxes(grey: Array, boxes: Array, named: Array) -> bytes:
    """A PNG with boxes (centre x, centre y, width, height). Those listed in `named` get their number."""
    zoom = FIGURE_SIDE / max(grey.shape)
    size = max(1, round(zoom * grey.shape[1])), max(1, round(zoom * grey.shape[0]))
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
