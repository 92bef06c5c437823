"""One window's evidence."""

from dataclasses import dataclass

import numpy as np

from vparse.drawing.notebook import html_picture, html_table
from vparse.evidence.background.foreground import View
from vparse.evidence.boxes import region
from vparse.evidence.nearby import Nearby
from vparse.evidence.picture import is_foreground
from vparse.evidence.snippets import step_of
from vparse.evidence.table import Hypotheses
from vparse.types import Array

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

    @property
    def worth(self) -> float | Array:
        """Always 1. Terms that were written for release 0.2.0 may read it as a pixel weight."""
        return 1.0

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
        from vparse.drawing.boxes import numbered_boxes

        middle, best = len(self.numbers) // 2, np.argsort(-self.objectness, kind="stable")[:SHOWN]
        drawn = numbered_boxes(self.levels[middle], self.boxes[:, middle], best)
        columns = [getattr(self, name) for name in ("objectness", "x", "y", "height")]
        rows = [[str(h), *(f"{column[h]:.4g}" for column in columns)] for h in best]
        return html_picture(drawn, "png", "The foreground, and the hypotheses' boxes") + html_table(
            [["hypothesis", "objectness", "x", "y", "height"], *rows],
            f"{repr(self)[1:-1]}; the {len(best)} most like objects",
        )
