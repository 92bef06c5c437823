"""One window's evidence."""

from dataclasses import dataclass

import numpy as np

from vparse.drawing import notebook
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
    """A few consecutive frames: their foreground, their point tracks and their shortlist."""

    numbers: Array  # (T,) the frames' numbers in their clip
    times: Array  # (T,) from the first frame, in frames of the training clips
    levels: Array  # (T, h, w) P(f = 1) in 255ths
    watched: Array  # (h, w) False where the frame is ignored
    points: Array  # (n, T, 2) trajectories
    lattice: int  # pixels from one node of the pixel plate to the next
    view: View | None = None  # the state of the camera; all else is in the scene's own view
    nearby: Nearby | None = None  # the neighbouring windows' objects, if the model reads them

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
        """(T, h, w): f, as booleans."""
        return is_foreground(self.levels)

    @property
    def probability(self) -> Array:
        """(T, h, w): P(f = 1)."""
        return self.levels / np.float32(255)

    @property
    def worth(self) -> float | Array:
        """Always 1. Terms that were written for release 0.2.0 may read it as a factor on the lattice."""
        return 1.0

    def crops(self, images: Array) -> list[Array]:
        """Each hypothesis's box, never empty, cut from the middle one of `images` (T, h, w, ...)."""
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
        return notebook.picture(drawn, "png", "The foreground, and the hypotheses' boxes") + notebook.table(
            [["hypothesis", "objectness", "x", "y", "height"], *rows],
            f"{repr(self)[1:-1]}; the {len(best)} most like objects",
        )
