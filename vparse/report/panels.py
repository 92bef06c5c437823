"""The page's figures: each is drawn, stored, and given its title and caption."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from PIL import Image

from vparse.errors import InputError
from vparse.evaluate import Evaluation
from vparse.figures import frame as draw_stages
from vparse.figures import scene as draw_scene
from vparse.figures import scores as draw_scores
from vparse.figures import solver as draw_solver
from vparse.figures.stages import Stages
from vparse.report.captions import CAPTIONS
from vparse.report.store import Store
from vparse.scene.scene import Scene

CHART = (5.4, 3.3)  # inches
PICTURE = 4.8  # inches along the longer side
DPI = 180

# Left, bottom, width and height of the axes. Measuring the labels would double the time that a chart takes.
_WHOLE = (0, 0, 1, 1)
_LABELLED = (0.13, 0.14, 0.84, 0.83)
_COLOUR_BAR = (0, 0.03, 0.88, 0.94)
_LABELLED_COLOUR_BAR = (0.13, 0.14, 0.75, 0.83)
_STYLE: list[Any] = ["default", {"font.size": 9, "svg.hashsalt": "vparse"}]  # the salt makes files repeat
_FORMATS: dict[str, dict[str, Any]] = {
    "jpg": {"pil_kwargs": {"quality": 88, "subsampling": 0}},
    "svg": {"metadata": {"Date": None}},
}


@dataclass(frozen=True)
class Panel:
    """A figure or, without an address, a caption that says why there is none."""

    title: str
    caption: str
    address: str | None
    size: tuple[int, int]  # its proportions, which the page keeps free while it loads


@dataclass(frozen=True)
class Painter:
    """Makes the panels of each section."""

    store: Store

    def stages(self, stages: Stages) -> list[Panel]:
        numbers, size = stages.window.numbers, stages.window.size
        facts = {
            "frame": stages.frame,
            "candidates": len(stages.candidates),
            "hypotheses": len(stages.window),
            "span": f"frames {numbers[0]} to {numbers[-1]}" if numbers[0] < numbers[-1] else "this frame",
            "selected": len(stages.scores),
        }
        inches = PICTURE * size[0] / max(size), PICTURE * size[1] / max(size)
        figures = {
            "Source": draw_stages.draw_source,
            "Foreground probability": draw_stages.draw_foreground,
            "Candidates": draw_stages.draw_candidates,
            "Tubes": draw_stages.draw_tubes,
            "Selected hypotheses": draw_stages.draw_parse,
            "Pixel abnormality": draw_stages.draw_abnormality,
        }
        return [
            self._panel(title, draw, stages, _WHOLE, inches, "jpg", **facts)
            for title, draw in figures.items()
        ]

    def solver(self, stages: Stages) -> list[Panel]:
        return [
            self._panel("Objective", draw_solver.draw_objective, stages.solution),
            self._panel("Gap", draw_solver.draw_gap, stages.solution),
        ]

    def scene(self, scene: Scene, marks: Mapping[str, Stages]) -> list[Panel]:
        dots = " A dot is the worst object of a frame above." if marks else ""
        location, velocity = (
            partial(draw, marks=marks) for draw in (draw_scene.draw_location, draw_scene.draw_velocity)
        )
        return [
            self._panel("Location density", location, scene, _COLOUR_BAR, dots=dots),
            self._panel("Velocity density", velocity, scene, _LABELLED_COLOUR_BAR, dots=dots),
            self._panel("Shape prototypes", draw_scene.draw_prototypes, scene, _WHOLE),
            self._panel("Learning", draw_scene.draw_learning, scene),
        ]

    def check(self, scene: Scene) -> list[Panel]:
        """The picture that `fit` drew of its parses. A scene of format 1 has none."""
        if not scene.state.check:
            return []
        title, picture = "The fit's check", scene.state.check.preview
        size = Image.open(io.BytesIO(picture)).size
        return [Panel(title, CAPTIONS[title], self.store.add(picture, "jpg"), size)]

    def curves(self, evaluation: Evaluation) -> list[Panel]:
        return [
            self._panel("Frame ROC", draw_scores.draw_frame_roc, evaluation),
            self._panel("Pixel ROC", draw_scores.draw_pixel_roc, evaluation),
        ]

    def _panel(
        self,
        title: str,
        draw: Callable[..., None],
        subject: object,
        place: tuple[float, float, float, float] = _LABELLED,
        inches: tuple[float, float] = CHART,
        suffix: str = "svg",
        **facts: object,
    ) -> Panel:
        size = round(inches[0] * DPI), round(inches[1] * DPI)
        content = io.BytesIO()
        with matplotlib.style.context(_STYLE):
            figure = Figure(inches, DPI)
            try:
                draw(figure.add_axes(place), subject)
            except InputError as error:
                return Panel(title, str(error), None, size)
            figure.savefig(content, format=suffix, **_FORMATS[suffix])
        return Panel(title, CAPTIONS[title].format(**facts), self.store.add(content.getvalue(), suffix), size)
