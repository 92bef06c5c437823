"""One window's evidence, with the objects of the windows around it, and what a parse leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.compiled import kernel
from vparse.drawing.tables import html_picture, html_table
from vparse.types import Array
from vparse.vision.background.base import View
from vparse.vision.frames import is_foreground, square, step_of
from vparse.vision.geometry import region, segments
from vparse.vision.table import Hypotheses, stacked

BEFORE, AFTER = 2, 1  # windows that are neighbours; each later one delays the results
LAG = "lag in frames"


@dataclass(frozen=True, eq=False, repr=False)
class Nearby(Hypotheses):
    """The objects of the neighbouring windows, from a first pass that parses each window alone."""

    windows: int  # how many those are, the empty ones too

    @property
    def lag(self) -> Array:
        """(N,): from the window's middle to that of the object's own, in frames of the training clips."""
        return self.columns[LAG]


def gathered(tables: Sequence[Hypotheses], lags: Sequence[float]) -> Nearby:
    """The rows of several windows' tables, of which empty ones may lack columns."""
    rows = stacked(tables)
    lag = np.repeat(np.array(lags, np.float32), [len(table) for table in tables])
    return Nearby({**rows.columns, LAG: lag}, rows.perspective, rows.size, len(tables))


SHOWN = 12  # hypotheses that a notebook lists


@dataclass(frozen=True, eq=False, repr=False)
class Window(Hypotheses):
    """The evidence of T consecutive frames: their foreground, point tracks and H hypotheses.

    Terms of the energy read it, and `Scene.window` gives one. `len(window)` is H. What is known of each
    hypothesis is in the properties, which `Objects` has too: `x`, `y`, `width`, `height`, `boxes`, `tubes`,
    `footprints`, `scale`, `velocity`, `pace`, `descriptor`, `objectness`, `colours`, `change`, `outline` and
    `labels`. The pixels are in `foreground` and `probability`.

    Lengths are pixels at the scene's working scale. Places are in the scene's own view, also if the camera
    has moved. Speeds are per frame of the training clips, whatever the rate of this clip.

    Attributes
    ----------
    columns : mapping of str to ndarray
        The arrays behind the properties, each with H rows. `table["name"]` gives one, such as that of a
        node from `Model.observe`, and raises `ModelError` if there is none.
    perspective : Perspective
        The size of normal objects, in pixels: `perspective.height(y)` is the *usual height* of one that is
        centred on row y, and `perspective.typical` the *typical height* for the whole view.
    size : tuple of int
        The width and height of a frame at the working scale.
    numbers : ndarray of int, shape (T,)
        The frames' numbers in their clip, from 1. A window that lacks frames repeats its last.
    times : ndarray, shape (T,)
        The time since the first frame, in frames of the training clips.
    levels : ndarray of uint8, shape (T, h, w)
        `probability` in 255ths.
    watched : ndarray of bool, shape (h, w)
        False where the frame is ignored.
    points : ndarray, shape (n, T, 2)
        The trajectories of points on the foreground, as x and y.
    lattice : int
        The pixels from one node of the pixel plate to the next.
    view : View or None
        The state of the camera. `view.warps`, of shape (T, 2, 3), maps the scene's pixels to each frame's.
    nearby : Nearby or None
        The objects of the neighbouring windows, if the model reads them. It has the same properties for
        each object, and `lag`, the frames from this window's middle to that of the object's own.

    Examples
    --------
    >>> import vparse
    >>> window = vparse.Scene.load("camera.vparse").window("today.mp4", frame=8)
    >>> window.numbers.tolist()
    [6, 7, 8, 9, 10]
    >>> window.boxes.shape == (len(window), 5, 4)
    True
    >>> likely = window.where(window.objectness > 0.5)
    >>> 0 < len(likely) < len(window)
    True
    """

    numbers: Array
    times: Array
    levels: Array
    watched: Array
    points: Array
    lattice: int
    view: View | None = None
    nearby: Nearby | None = None

    @property
    def middle(self) -> int:
        """The number of the middle frame."""
        return int(self.numbers[len(self.numbers) // 2])

    @property
    def step(self) -> float:
        """The frames of the training clips that one frame of this clip lasts."""
        return step_of(self.numbers, self.times)

    @property
    def foreground(self) -> Array:
        """(T, h, w): the node f, as booleans. True where `probability` is above one half."""
        return is_foreground(self.levels)

    @property
    def probability(self) -> Array:
        """(T, h, w): each pixel's probability of being foreground, `P(f = 1)`."""
        return self.levels / np.float32(255)

    def crops(self, images: Array) -> list[Array]:
        """Cut each hypothesis's box from the middle frame.

        Parameters
        ----------
        images : ndarray, shape (T, h, w, ...)
            The window's frames at the working scale, such as those that `Model.observe` hands its function.

        Returns
        -------
        list of ndarray
            H views of the middle image. They end at the frame's edges, and none is empty.
        """
        middle = len(self.numbers) // 2
        boxes = self.boxes[:, middle]
        boxes[:, :2] = np.clip(boxes[:, :2], 1, np.subtract(self.size, 1))
        boxes[:, 2:] = np.maximum(boxes[:, 2:], 2)
        return [images[middle][region(box)] for box in boxes]

    def __repr__(self) -> str:
        return f"<Window of frames {self.numbers[0]} to {self.numbers[-1]}: {len(self)} hypotheses>"

    def _repr_html_(self) -> str:
        from vparse.drawing.pictures import numbered_boxes

        middle, best = len(self.numbers) // 2, np.argsort(-self.objectness, kind="stable")[:SHOWN]
        drawn = numbered_boxes(self.levels[middle], self.boxes[:, middle], best)
        columns = [getattr(self, name) for name in ("objectness", "x", "y", "height")]
        rows = [[str(h), *(f"{column[h]:.4g}" for column in columns)] for h in best]
        return html_picture(drawn, "png", "The foreground, and the hypotheses' boxes") + html_table(
            [["hypothesis", "objectness", "x", "y", "height"], *rows],
            f"{repr(self)[1:-1]}; the {len(best)} most like objects",
        )


MAX_STAYING = 0.9  # the share of a moving thing that is foreground throughout the window
CELL_HEIGHTS = 0.5  # the side of the cells in which unexplained foreground is counted


def stray_shares(window: Window, boxes: Array) -> Array:
    """(rows, columns), in 255ths: the share of each cell that comes and goes outside the boxes (N, T, 4)."""
    lattice = _outside(window, boxes, moving=True)
    side = CELL_HEIGHTS * window.perspective.typical
    cells = [max(1, round(length / side)) for length in window.size]
    shares = lattice.sum(axis=0, dtype=np.uint8) * np.uint8(255 // len(lattice))
    return cv2.resize(shares, cells, interpolation=cv2.INTER_AREA)


def unexplained_frames(window: Window, boxes: Array, area: float) -> list[int]:
    """The frames in which `area` squared heights of something move outside the boxes (N, T, 4)."""
    lattice, step = _outside(window, boxes), window.lattice
    least = area * window.perspective.typical**2
    brush = square(round(window.perspective.typical / 8) | 1)
    frames = []
    # The lattice spares most frames a closer look.
    for t in np.flatnonzero(lattice.sum(axis=(1, 2)) * step**2 > least).tolist():
        if _largest(lattice[t]) * step**2 <= least / 2:
            continue
        rest = is_foreground(window.levels[t])
        _clear(rest[None], boxes[:, t, None].copy())
        # Thin lines are edges of the background that were registered a little off.
        blobs, areas = segments(cv2.morphologyEx(rest.view(np.uint8), cv2.MORPH_OPEN, brush))
        for box in blobs[areas > least]:
            pixels = is_foreground(window.levels[:, *region(box)])[:, rest[region(box)]]
            if len(pixels) == 1 or pixels.all(axis=0).mean() < MAX_STAYING:
                frames.append(int(window.numbers[t]))
    return frames


def _outside(window: Window, boxes: Array, moving: bool = False) -> Array:
    """The foreground on the lattice that no box holds. `moving` also leaves out what is in every frame."""
    step = window.lattice
    lattice = is_foreground(window.levels[:, ::step, ::step])
    if moving and len(lattice) > 1:
        lattice &= ~lattice.all(axis=0)
    _clear(lattice, np.ascontiguousarray(boxes / step))
    return lattice


def _largest(mask: Array) -> int:
    return int(np.bincount(cv2.connectedComponents(mask.view(np.uint8))[1][mask]).max())


@kernel
def _clear(masks: Array, boxes: Array) -> None:
    """Set the masks (T, h, w) to False inside the boxes (N, T, 4)."""
    for n in range(len(boxes)):
        for t in range(len(masks)):
            x, y, dx, dy = boxes[n, t, 0] + 0.5, boxes[n, t, 1] + 0.5, boxes[n, t, 2] / 2, boxes[n, t, 3] / 2
            for i in range(max(int(y - dy), 0), min(int(y + dy), masks.shape[1])):
                for j in range(max(int(x - dx), 0), min(int(x + dx), masks.shape[2])):
                    masks[t, i, j] = False
