"""The page's figures: each is drawn, stored, and given its title and caption."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from vparse.errors import InputError
from vparse.evaluate import Evaluation
from vparse.report import draw_scene, draw_scores, draw_solver, draw_stages
from vparse.report.stages import Stages
from vparse.report.store import Store
from vparse.scene.scene import Scene

CHART = (4.8, 3.4)  # inches
PICTURE = 4.8  # inches along the longer side
DOTS = 200  # an inch
_STYLE = ["default", {"svg.hashsalt": "vparse"}]  # whatever the user's own is; the salt makes files repeat


@dataclass(frozen=True)
class Panel:
    """A figure or, in its place, the reason that there is none."""

    title: str
    caption: str
    address: str | None
    size: tuple[int, int]  # its proportions, which the page keeps free while it loads


@dataclass(frozen=True)
class Painter:
    store: Store

    def stages(self, stages: Stages) -> list[Panel]:
        """From the frame to its abnormal pixels."""
        window, numbers = stages.window, stages.window.numbers
        span = f"frames {numbers[0]} to {numbers[-1]}" if numbers[0] < numbers[-1] else "this frame alone"
        rows = [
            (draw_stages.draw_source, "Source", f"Frame {stages.frame}, as the camera saw it."),
            (
                draw_stages.draw_foreground,
                "Foreground probability",
                "White pixels differ from the learned background. They are the evidence to explain.",
            ),
            (
                draw_stages.draw_candidates,
                "Candidates",
                f"The detector proposes boxes, {len(stages.candidates)} here. Too many is better than too few.",
            ),
            (
                draw_stages.draw_tubes,
                "Tubes",
                f"Candidates that move together become hypotheses: {len(window)} over {span}, paths in yellow.",
            ),
            (
                draw_stages.draw_parse,
                "Selected hypotheses",
                f"The parse keeps {len(stages.scores)} and explains the rest away. Each has the number and "
                "contour of its prototype; a thick orange one scores above the threshold.",
            ),
            (
                draw_stages.draw_abnormality,
                "Pixel abnormality",
                "The objects' scores, painted on the foreground that they explain.",
            ),
        ]
        return [self._panel(*row, stages, window.size) for row in rows]

    def solver(self, stages: Stages) -> list[Panel]:
        rows = [
            (
                draw_solver.draw_objective,
                "Objective",
                "The relaxed problem is convex, and lets a hypothesis be partly on. Rounding to a real parse "
                "costs energy; no parse lies below the bound.",
            ),
            (
                draw_solver.draw_gap,
                "Gap",
                "The gap is a proof of how far the relaxed optimum can lie below the current energy. The "
                "solver stops once it is within the tolerance.",
            ),
        ]
        return [self._panel(*row, stages.solution) for row in rows]

    def scene(self, scene: Scene) -> list[Panel]:
        rows: list[tuple[Callable[..., None], str, str]] = [
            (
                draw_scene.draw_prototypes,
                "Shape prototypes",
                "Each strip is one prototype through a window's frames, white where it expects foreground. "
                "Above it: its number, its share of the training objects, and their heading.",
            ),
            (
                draw_scene.draw_location,
                "Location density",
                "Where the centres of normal objects were, as a share of the peak, over the background.",
            ),
            (
                draw_scene.draw_velocity,
                "Velocity density",
                "How normal objects moved, as a share of the peak. A velocity out in the white is surprising.",
            ),
            (
                draw_scene.draw_learning,
                "Learning",
                "EM parses the training windows, and fits the prototypes to those parses, in turn. Lower "
                "energy is a better explanation.",
            ),
        ]
        return [self._panel(*row, scene) for row in rows]

    def curves(self, evaluation: Evaluation) -> list[Panel]:
        rows = [
            (
                draw_scores.draw_frame_roc,
                "Frame ROC",
                "One curve over all frames as the threshold falls. It crosses the dotted line at the equal "
                "error rate (EER).",
            ),
            (
                draw_scores.draw_pixel_roc,
                "Pixel ROC",
                "A hit must flag 40% of the mask; a guarded hit must also have 5% of its flagged pixels inside "
                "it. The rate of detection (RD) is read at the dotted line.",
            ),
        ]
        return [self._panel(*row, evaluation) for row in rows]

    def _panel(
        self,
        draw: Callable[..., None],
        title: str,
        caption: str,
        subject: Any,
        frame: tuple[int, int] | None = None,
    ) -> Panel:
        """A chart or, given the size of a `frame`, a picture without margins."""
        inches = (
            CHART if frame is None else (PICTURE * frame[0] / max(frame), PICTURE * frame[1] / max(frame))
        )
        size, content = (round(inches[0] * DOTS), round(inches[1] * DOTS)), io.BytesIO()
        with matplotlib.style.context(_STYLE):  # type: ignore[arg-type]
            figure = Figure(inches, DOTS, layout=None if frame else "constrained")
            try:
                draw(figure.add_axes((0, 0, 1, 1)) if frame else figure.add_subplot(), subject)
            except InputError as error:
                return Panel(title, str(error), None, size)
            if frame:
                figure.savefig(content, format="jpg", pil_kwargs={"quality": 88, "subsampling": 0})
            else:
                figure.savefig(content, format="svg", metadata={"Date": None})
        return Panel(title, caption, self.store.add(content.getvalue(), "jpg" if frame else "svg"), size)
