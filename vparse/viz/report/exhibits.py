"""The report's figures: the frames that it takes apart, their rivals, and the captions."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import vparse
from vparse.errors import InputError, SolverError
from vparse.pipeline.scene import Scene
from vparse.pipeline.tracks import TrackView
from vparse.results.reader import ClipResult, Run
from vparse.solve import BACKENDS, Parse, Problem
from vparse.solve.integral.posterior import log as posterior_log
from vparse.solve.problem.energy import corner
from vparse.types import Array, Progress
from vparse.vision.geometry import overlap
from vparse.viz.report.events import Highlight, Series, Stretch
from vparse.viz.report.footage import Store
from vparse.viz.stages import Stages, choose_clip, muted, open_source, placed, refusal, retrace

# What the page says under each figure, by the figure's title.
CAPTIONS = {
    "Source": "Frame {frame}, as the camera saw it.",
    "Foreground probability": "White pixels differ from the learned background. The parse must explain them.",
    "Candidates": "A detector proposes boxes, {boxes} here: far too many, so that no object is missed.",
    "Tubes": "Candidates that move together become hypotheses, {hypotheses} over {span}. Paths are yellow.",
    "Selected hypotheses": (
        "The parse keeps {on} and explains the rest away. Each has its prototype's number and contour; "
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
_WHOLE, _LABELLED = (0, 0, 1, 1), (0.13, 0.14, 0.84, 0.83)
_PLACES = {
    "Location density": (0, 0.03, 0.88, 0.94),
    "Velocity density": (0.13, 0.14, 0.75, 0.83),
    "Shape prototypes": _WHOLE,
}
_STYLE: list[Any] = ["default", {"font.size": 9, "svg.hashsalt": "vparse"}]  # the salt makes files repeat

# The figures of a section, by title.
Figures = Mapping[str, Callable[..., None]]
STAGES: Figures = {
    "Source": vparse.draw_source,
    "Foreground probability": vparse.draw_foreground,
    "Candidates": vparse.draw_candidates,
    "Tubes": vparse.draw_tubes,
    "Selected hypotheses": vparse.draw_parse,
    "Pixel abnormality": vparse.draw_abnormality,
}
SOLVER: Figures = {"Objective": vparse.draw_objective, "Gap": vparse.draw_gap}
ACCURACY: Figures = {"Frame ROC": vparse.draw_frame_roc, "Pixel ROC": vparse.draw_pixel_roc}


class Panel(NamedTuple):
    """A figure or, without an address, a caption that says why there is none."""

    title: str
    caption: str
    address: str | None
    size: tuple[int, int]  # its proportions, which the page keeps free while it loads


def panels(store: Store, figures: Figures, subject: object, **facts: object) -> list[Panel]:
    """Draw figures of one subject: a frame as JPEG, and anything else as SVG. `facts` fill the captions."""
    frame = subject.window.size if isinstance(subject, Stages) else None
    inches = (PICTURE * frame[0] / max(frame), PICTURE * frame[1] / max(frame)) if frame else CHART
    size = round(inches[0] * DPI), round(inches[1] * DPI)

    @matplotlib.style.context(_STYLE)
    def panel(title: str) -> Panel:
        figure, file = Figure(inches, DPI), io.BytesIO()
        try:
            figures[title](figure.add_axes(_WHOLE if frame else _PLACES.get(title, _LABELLED)), subject)
        except InputError as error:
            return Panel(title, str(error), None, size)
        if frame:
            figure.savefig(file, format="jpg", pil_kwargs={"quality": 88, "subsampling": 0})
        else:
            figure.savefig(file, format="svg", metadata={"Date": None})
        address = store.add(file.getvalue(), "jpg" if frame else "svg")
        return Panel(title, CAPTIONS[title].format(**facts), address, size)

    return [*map(panel, figures)]


def scene_panels(store: Store, scene: Scene, exhibits: Sequence["Exhibit"]) -> list[Panel]:
    """What a scene of video has learned, with the worst object of each exhibit."""
    if isinstance(scene.state.view, TrackView):
        return []
    marks = {exhibit.title: exhibit.stages for exhibit in exhibits if exhibit.stages}
    figures: Figures = {
        "Location density": partial(vparse.draw_location, marks=marks),
        "Velocity density": partial(vparse.draw_velocity, marks=marks),
        "Shape prototypes": vparse.draw_prototypes,
        "Learning": vparse.draw_learning,
    }
    return panels(store, figures, scene, dots=" A dot is the worst object of a frame above." if marks else "")


def check_panels(store: Store, scene: Scene) -> list[Panel]:
    """The picture that `fit` drew of its parses, if the scene has one."""
    if not scene.state.check:
        return []
    title, picture = "The fit's check", scene.state.check.preview
    return [Panel(title, CAPTIONS[title], store.add(picture, "jpg"), Image.open(io.BytesIO(picture)).size)]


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
    return {
        "size": window.size,
        "boxes": np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, 2:]]).round(1).tolist(),
        "selected": np.flatnonzero(choice >= 0).tolist(),
        "rejected": [
            _answer(parse, h, window.objectness[h]) for h in sorted(asked, key=lambda h: boxes[h, 0])
        ],
        "posterior": _chances(problem, effort) if effort else None,
    }


def _chances(problem: Problem, effort: float) -> dict[str, Any]:
    with muted(posterior_log):  # the page itself marks the posteriors that have not converged
        posterior = problem.posterior(effort=effort)
    chances, errors = np.round([list(posterior), posterior.error], 4).tolist()
    return {"chances": chances, "errors": errors, "settled": posterior.settled.tolist()}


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


class Exhibit(NamedTuple):
    """One frame of one clip, taken apart; or with a note that says why it cannot be."""

    title: str
    clip: ClipResult
    frame: int
    note: str = ""
    stages: Stages | None = None
    pictures: Sequence[Panel] = ()
    charts: Sequence[Panel] = ()
    rivalry: dict[str, Any] | None = None
    rivalry_note: str = "the parse of this frame rejects no hypothesis"  # shown where there is no rivalry


def choose(run: Run, clips: Sequence[Series], name: str | None, frame: int | None) -> Stretch:
    """The frame that the user asked for or, without one, the whole clip."""
    clip = choose_clip(run, name)
    if not (series := next((series for series in clips if series.clip is clip), None)):
        raise InputError(f"clip {clip.name} has no results; choose another, or run vparse detect again")
    if frame is None:
        return series.whole()
    if frame not in range(clip.first, clip.last + 1):
        raise InputError(
            f"clip {clip.name} has no frame {frame}; choose one from {clip.first} to {clip.last}"
        )
    if fault := _fault(series, int(frame)):
        raise InputError(fault)
    return Stretch(series, int(frame), int(frame))


def _fault(series: Series, frame: int) -> str:
    """Why the frame has no stages; empty if it was parsed."""
    stretch = Stretch(series, frame, frame)
    return refusal(series.clip.name, frame, stretch.camera) if stretch.of(series.damaged).any() else ""


def take_apart(
    titled: Mapping[str, Highlight], run: Run, scene: Scene, store: Store, effort: float, progress: Progress
) -> list[Exhibit]:
    """An exhibit for each distinct frame. The frames of one clip are taken from it together."""
    exhibits: dict[tuple[str, int], Exhibit] = {}
    for title, highlight in titled.items():
        series, frame = highlight.stretch.series, highlight.frame
        empty = Exhibit(title, series.clip, frame, _fault(series, frame))
        exhibits.setdefault((series.clip.name, frame), empty)
    progress("drawing the stages", next(done := count()), len(exhibits))
    for name, clip in run.clips.items():
        due = {frame for (of, frame), exhibit in exhibits.items() if of == name and not exhibit.note}
        try:
            for stages in _retraced(run, scene, clip, sorted(due)) if due else ():
                exhibits[name, stages.frame] = _filled(exhibits[name, stages.frame], stages, store, effort)
                due.remove(stages.frame)
                progress("drawing the stages", next(done), len(exhibits))
        except InputError as error:
            exhibits |= {(name, frame): exhibits[name, frame]._replace(note=str(error)) for frame in due}
    progress("drawing the stages", len(exhibits), len(exhibits))
    return list(exhibits.values())


def _retraced(run: Run, scene: Scene, clip: ClipResult, frames: Sequence[int]) -> Iterator[Stages]:
    if isinstance(scene.state.view, TrackView):
        raise InputError("tracks are not parsed, so there are no stages to show")
    if clip.earlier:
        raise InputError(f"clip {clip.name} was watched with another scene or other options")
    # A user's backend is not at hand, and may have found other parses than ours.
    is_shipped = run.settings.get("backend") in BACKENDS
    backend, results = (run.settings["backend"], clip.results()) if is_shipped else ("auto", None)
    span, proved = (clip.first, clip.last), clip.parse_distance is not None
    return retrace(scene, open_source(clip), frames, span, backend, proved, results)


def _filled(exhibit: Exhibit, stages: Stages, store: Store, effort: float) -> Exhibit:
    first, last = stages.window.numbers[0], stages.window.numbers[-1]
    span = f"frames {first} to {last}" if first < last else "this frame"
    counts = {"boxes": len(stages.candidates), "hypotheses": len(stages.window), "on": len(stages.scores)}
    pictures = panels(store, STAGES, stages, frame=stages.frame, span=span, **counts)
    charts = panels(store, SOLVER, stages.solution)
    exhibit = exhibit._replace(stages=stages, pictures=pictures, charts=charts)
    try:
        return exhibit._replace(rivalry=_rivalry(stages, effort))
    except SolverError as error:
        return exhibit._replace(rivalry_note=str(error))
