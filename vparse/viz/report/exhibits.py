"""The report's figures: the frames that it takes apart, their rivals, and the captions."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from vparse.errors import InputError, SolverError
from vparse.evaluate.measures import Evaluation
from vparse.pipeline.scene import Scene
from vparse.results.reader import ClipResult, Run
from vparse.solve import BACKENDS, Parse
from vparse.solve.integral.posterior import log as posterior_log
from vparse.solve.problem.energy import corner
from vparse.types import Array, Progress
from vparse.vision.geometry import overlap
from vparse.viz import curves
from vparse.viz import frame as draw_stages
from vparse.viz import scene as draw_scene
from vparse.viz.report.events import Highlight, Series, Stretch
from vparse.viz.report.footage import Store
from vparse.viz.stages import Stages, choose_clip, muted, open_source, placed, refusal, retrace

# What the page says under each figure, by the figure's title.
CAPTIONS = {
    "Source": "Frame {frame}, as the camera saw it.",
    "Foreground probability": "White pixels differ from the learned background. The parse must explain them.",
    "Candidates": "A detector proposes boxes, {candidates} here: far too many, so that no object is missed.",
    "Tubes": "Candidates that move together become hypotheses, {hypotheses} over {span}. Paths are yellow.",
    "Selected hypotheses": (
        "The parse keeps {selected} and explains the rest away. Each has its prototype's number and contour; "
        "thick orange ones score above the threshold."
    ),
    "Pixel abnormality": "The objects' scores, painted on the foreground that they explain.",
    "Objective": (
        "The relaxed problem lets a hypothesis be partly on, which makes it convex. Rounding to a real parse "
        "costs energy; no parse lies below the bound."
    ),
    "Gap": (
        "The relaxed optimum is proven to lie at most this far below the current energy. The solver stops "
        "once the gap is within the tolerance."
    ),
    "The fit's check": "Training frames, with their foreground tinted and a box on each parsed object.",
    "Location density": "Where the centres of normal objects were, as a share of the peak.{dots}",
    "Velocity density": "How normal objects moved. The further out in the white, the more surprising.{dots}",
    "Shape prototypes": (
        "A strip is one prototype through a window's frames, white where it expects foreground. Above it are "
        "its number, its share of the training objects, and their heading."
    ),
    "Learning": (
        "EM takes turns: it parses the training windows, then fits the prototypes to those parses. A lower "
        "energy is a better explanation."
    ),
    "Frame ROC": (
        "One curve over all frames as the threshold falls. It crosses the dotted line at the equal error "
        "rate (EER)."
    ),
    "Pixel ROC": (
        "A hit must flag 40% of the mask; a guarded hit must also have 5% of its flagged pixels inside it. "
        "The rate of detection (RD) is read at the dotted line."
    ),
}

# What each state of the camera means for the scores.
STATES = {
    "moved": "A view that has shifted, or shakes, is brought back to the scene's. Another is not scored.",
    "blurred": "The picture is less sharp than in training, so small objects may be missed.",
    "relit": "The light is not that of training, and is compensated.",
    "blank": "The picture shows nothing, and is not scored.",
    "frozen": "The picture stands still, and is not scored.",
    "changed": "A lasting change has become part of the background.",
    "unexplained": "Something large moves that no object holds, so it has no score.",
    "cluttered": "Snow, rain, a web or the like is in view. In it, only objects that travel are scored.",
}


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
            self._panel("Objective", curves.draw_objective, stages.solution),
            self._panel("Gap", curves.draw_gap, stages.solution),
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
            self._panel("Frame ROC", curves.draw_frame_roc, evaluation),
            self._panel("Pixel ROC", curves.draw_pixel_roc, evaluation),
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


EFFORT = 0.25  # of the sampler: some two seconds for a crowded window
MOST_ASKED = 60  # rejected hypotheses, each of which takes two searches
MOST_ASKED_SLOWLY = 12  # the same under a user's loss, penalty or constraint


def _rivalry(stages: Stages, effort: float) -> dict[str, Any] | None:
    """Explaining away in one frame: who takes the foreground of the hypotheses that its parse rejects.

    It is for the page's script, and None if nothing was rejected. Boxes are (left, top, width, height).
    """
    problem, choice, window = stages.solution.problem, stages.choice, stages.window
    if (choice >= 0).all():
        return None
    energy = problem.energy(corner(choice, problem.cost.shape[1]))
    parse = Parse(problem, choice, energy, stages.solution.bound)
    boxes = placed(stages, window.boxes[:, stages.index]).astype(float)
    most = MOST_ASKED if problem.plain else MOST_ASKED_SLOWLY
    asked = _rejected(boxes, choice, window.objectness)[:most]
    with muted(posterior_log):  # the page itself marks the posteriors that have not converged
        posterior = problem.posterior(effort=effort) if effort else None
    return {
        "size": window.size,
        "boxes": np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, 2:]]).round(1).tolist(),
        "selected": np.flatnonzero(choice >= 0).tolist(),
        "rejected": [
            _answer(parse, h, window.objectness[h]) for h in sorted(asked, key=lambda h: boxes[h, 0])
        ],
        "posterior": posterior
        and {
            "chances": np.round(list(posterior), 4).tolist(),
            "errors": posterior.error.round(4).tolist(),
            "settled": posterior.settled.tolist(),
        },
    }


def _rejected(boxes: Array, choice: Array, objectness: Array) -> list[int]:
    """Grouped by the selected hypothesis that each overlaps most. The groups take turns, by objectness."""
    on, off = np.flatnonzero(choice >= 0), np.flatnonzero(choice < 0)
    off = off[np.argsort(-objectness[off], kind="stable")]
    hosts = np.column_stack([np.zeros(len(off)), overlap(boxes[off], boxes[on])]).argmax(axis=1)
    turns = np.tril(hosts[:, None] == hosts).sum(axis=1)
    return off[np.argsort(turns, kind="stable")].tolist()


def _answer(parse: Parse, h: int, objectness: float) -> dict[str, Any]:
    why = parse.why(h)
    return {
        "number": h,
        "objectness": round(float(objectness), 4),
        "terms": [[name, round(change, 3)] for name, change in why.terms.items()],
        "change": round(why.energy_on - why.energy_off, 3) if why.terms else None,
        "rivals": [[int(rival), round(taken, 3)] for rival, taken in why.explained_away_by.items()],
        "displaces": list(map(int, why.displaces)),
    }


@dataclass(eq=False)
class Exhibit:
    """One frame of one clip. Once filled, it has either panels or a note that says why not."""

    title: str
    clip: ClipResult
    frame: int
    note: str = ""
    stages: Stages | None = None
    pictures: list[Panel] = field(default_factory=list)
    charts: list[Panel] = field(default_factory=list)
    rivalry: dict[str, Any] | None = None
    rivalry_note: str = "the parse of this frame rejects no hypothesis"  # shown where there is no rivalry


def choose(run: Run, clips: Mapping[str, Series], name: str | None, frame: int | None) -> Stretch:
    """The frame that the user asked for or, without one, the whole clip."""
    clip = choose_clip(run, name)
    if clip.name not in clips:
        raise InputError(f"clip {clip.name} has no results; choose another, or run vparse detect again")
    if frame is None:
        return clips[clip.name].whole()
    if frame not in range(clip.first, clip.last + 1):
        raise InputError(
            f"clip {clip.name} has no frame {frame}; choose one from {clip.first} to {clip.last}"
        )
    if fault := _fault(clips[clip.name], int(frame)):
        raise InputError(fault)
    return Stretch(clips[clip.name], int(frame), int(frame))


def _fault(series: Series, frame: int) -> str:
    """Why the frame has no stages; empty if it was parsed."""
    stretch = Stretch(series, frame, frame)
    return refusal(series.clip.name, frame, stretch.camera) if stretch.of(series.damaged).any() else ""


def plan(titled: Mapping[str, Highlight]) -> list[Exhibit]:
    """An empty exhibit for each distinct frame."""
    exhibits: dict[tuple[str, int], Exhibit] = {}
    for title, highlight in titled.items():
        series, frame = highlight.stretch.series, highlight.frame
        exhibit = Exhibit(title, series.clip, frame, _fault(series, frame))
        exhibits.setdefault((series.clip.name, frame), exhibit)
    return list(exhibits.values())


def fill(exhibits: Sequence[Exhibit], run: Run, scene: Scene, painter: Painter, progress: Progress) -> None:
    """Draw the exhibits' panels. The frames of one clip are taken from it together."""
    shipped = run.settings.get("backend") in BACKENDS  # another one may have found other parses
    backend = run.settings["backend"] if shipped else "auto"
    exhibits = [exhibit for exhibit in exhibits if not exhibit.note]
    clips = {exhibit.clip.name: exhibit.clip for exhibit in exhibits}
    for done, clip in enumerate(clips.values()):
        progress("drawing the stages", done, len(clips))
        waiting = {exhibit.frame: exhibit for exhibit in exhibits if exhibit.clip is clip}
        span, proved = (clip.first, clip.last), clip.parse_distance is not None
        try:
            if clip.earlier:
                raise InputError(f"clip {clip.name} was watched with another scene or other options")
            results = clip.results() if shipped else None
            for stages in retrace(scene, open_source(clip), waiting, span, backend, proved, results):
                exhibit = waiting.pop(stages.frame)
                exhibit.stages = stages
                exhibit.pictures, exhibit.charts = painter.stages(stages), painter.solver(stages)
        except InputError as error:
            for exhibit in waiting.values():
                exhibit.note = str(error)
    progress("drawing the stages", len(clips), len(clips))


def question(exhibits: Sequence[Exhibit], effort: float, progress: Progress) -> None:
    """Ask of each filled exhibit why its hypotheses were rejected."""
    for done, exhibit in enumerate(exhibits, 1):
        try:
            exhibit.rivalry = _rivalry(exhibit.stages, effort) if exhibit.stages else None
        except SolverError as error:
            exhibit.rivalry_note = str(error)
        progress("explaining away", done, len(exhibits))
