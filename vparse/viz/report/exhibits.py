"""The report's figures: the frames that it takes apart, their rivals, and the checks against CVXPY."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import vparse
from vparse.errors import InputError, SolverError
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import Pool
from vparse.results.reader import Run
from vparse.scoring.events import Detection
from vparse.solve import Parse, Problem
from vparse.solve.integral.posterior import log as posterior_log
from vparse.solve.problem.energy import corner
from vparse.solve.relaxed.answer import WITNESS_TOL
from vparse.types import Array, Progress
from vparse.vision.geometry import overlap
from vparse.viz.report.events import Series
from vparse.viz.report.footage import Store
from vparse.viz.stages import Stages, choose_clip, muted, placed, refusal, stages_in

CHART = (5.4, 3.3)  # inches
PICTURE = 4.8  # inches along the longer side
DPI = 180

# Left, bottom, width and height of the axes. Measuring the labels would double the time that a chart takes.
_WHOLE, _LABELLED = (0, 0, 1, 1), (0.13, 0.14, 0.84, 0.83)
_PLACES = {"location": (0, 0.03, 0.88, 0.94), "velocity": (0.13, 0.14, 0.75, 0.83), "prototypes": _WHOLE}
_STYLE: list[Any] = ["default", {"font.size": 9, "svg.hashsalt": "vparse"}]  # the salt makes files repeat
_SAVING: Any = {"jpg": {"pil_kwargs": {"quality": 88, "subsampling": 0}}, "svg": {"metadata": {"Date": None}}}

STAGES = "source", "foreground", "candidates", "tubes", "parse", "abnormality"
CHARTS = "objective", "gap"


class Panel(NamedTuple):
    """A figure or, without an address, a note that says why there is none. The page has its caption."""

    name: str
    size: tuple[int, int]  # its proportions, which the page keeps free while it loads
    address: str | None = None
    note: str = ""


def panels(store: Store, names: Sequence[str], subject: object, **options: object) -> list[Panel]:
    """Draw the figures `draw_<name>` of one subject: a frame as JPEG, and anything else as SVG."""
    frame = subject.window.size if isinstance(subject, Stages) else None
    inches = (PICTURE * frame[0] / max(frame), PICTURE * frame[1] / max(frame)) if frame else CHART
    size, kind = (round(inches[0] * DPI), round(inches[1] * DPI)), "jpg" if frame else "svg"

    @matplotlib.style.context(_STYLE)
    def panel(name: str) -> Panel:
        figure, file = Figure(inches, DPI), io.BytesIO()
        axes = figure.add_axes(_WHOLE if frame else _PLACES.get(name, _LABELLED))
        try:
            getattr(vparse, f"draw_{name}")(axes, subject, **options)
        except InputError as error:
            return Panel(name, size, note=str(error))
        figure.savefig(file, format=kind, **_SAVING[kind])
        return Panel(name, size, store.add(file.getvalue(), kind))

    return [*map(panel, names)]


def scene_panels(store: Store, scene: Scene, exhibits: Sequence["Exhibit"]) -> list[Panel]:
    """What a scene of video has learned, with the object of each exhibit; and before it, the fit's check."""
    sheets = [scene.state.check.preview] if scene.state.check else []
    checked = [Panel("check", Image.open(io.BytesIO(s)).size, store.add(s, "jpg")) for s in sheets]
    if scene.state.empty:  # it has no normal objects to draw
        return checked
    marks = {}
    for exhibit in exhibits:
        if stages := exhibit.stages:  # a higher object in its frame is another event's
            own = stages.scores <= exhibit.found.score if exhibit.found else True
            marks[exhibit.title] = replace(stages, scores=stages.scores * own)
    densities = panels(store, ("location", "velocity"), scene, marks=marks)
    return checked + densities + panels(store, ("prototypes", "learning"), scene)


def checks(run: Run, scene: Scene | None) -> list[dict[str, Any]]:
    """The checks against CVXPY of `detect` and `fit`. Those of one problem get a tolerance and a verdict."""
    rows = [{"command": "detect", **check} for check in run.verified]
    rows += [{"command": "fit", **check} for check in (scene.verified if scene else ())]
    for row in (row for row in rows if "energy" in row):
        scale, excess = max(1, abs(row["energy"])), row["energy"] - row["witness_energy"]
        # Each answer may lie above the optimum by its gap, which is more if `fit` had a looser parse.tol.
        asked = run.scene.get("settings", {}).get("parse.tol", 0) * scale
        row["tolerance"] = max(asked, row["gap"], row["witness_gap"]) + WITNESS_TOL * scale
        row["difference"] = abs(excess)
        # The exact backend's answer is a whole parse, which need only be no lower than the relaxation.
        row["agrees"] = (-excess if row["backend"] == "exact" else abs(excess)) <= row["tolerance"]
    return rows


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
        "posterior": chances(problem, effort) if effort else None,
    }


def chances(problem: Problem, effort: float) -> dict[str, Any]:
    """Each hypothesis's posterior, for the page's script."""
    with muted(posterior_log):  # the page itself marks the posteriors that have not converged
        posterior = problem.posterior(effort=effort)
    on, errors = np.round([list(posterior), posterior.error], 4).tolist()
    return {"chances": on, "errors": errors, "settled": posterior.settled.tolist()}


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
    series: Series
    frame: int
    found: Detection | None = None  # the object of its event, if it has one
    note: str = ""
    stages: Stages | None = None
    pictures: Sequence[Panel] = ()
    charts: Sequence[Panel] = ()
    rivalry: dict[str, Any] | None = None
    rivalry_note: str = "the parse of this frame rejects no hypothesis"  # shown where there is no rivalry


def choose(run: Run, clips: Sequence[Series], name: str | None, frame: int | None) -> Exhibit:
    """The frame that the user asked for or, without one, the clip's highest."""
    clip = choose_clip(run, name)
    if not (series := next((series for series in clips if series.clip is clip), None)):
        raise InputError(f"clip {clip.name} has no results; choose another, or run vparse detect again")
    if frame is not None and frame not in range(clip.first, clip.last + 1):
        raise InputError(
            f"clip {clip.name} has no frame {frame}; choose one from {clip.first} to {clip.last}"
        )
    if frame and series.damaged[row := int(frame) - clip.first]:
        states = [state for state, flags in series.camera.items() if flags[row]]
        raise InputError(refusal(clip.name, frame, states))
    return Exhibit("Your choice", series, int(frame or series.peak()))


def take_apart(
    wanted: list[Exhibit], run: Run, scene: Scene, store: Store, pool: Pool, effort: float, progress: Progress
) -> list[Exhibit]:
    """The first exhibit of each distinct frame, filled in. Those of one clip are taken from it together."""
    exhibits: dict[tuple[Series, int], Exhibit] = {}
    for exhibit in wanted:
        exhibits.setdefault((exhibit.series, exhibit.frame), exhibit)
    progress("drawing the stages", 0, len(exhibits))
    rivalries = {}
    for series in dict.fromkeys(series for series, _ in exhibits):
        due = [key for key in exhibits if key[0] is series]
        try:
            for stages in stages_in(run, scene, series.clip, [frame for _, frame in due]):
                key = series, stages.frame
                # A worker answers for the rejected hypotheses while this process draws.
                rivalries[key] = pool.later(partial(_rivalry, stages, effort))
                pictures, charts = panels(store, STAGES, stages), panels(store, CHARTS, stages.solution)
                exhibits[key] = exhibits[key]._replace(stages=stages, pictures=pictures, charts=charts)
                progress("drawing the stages", len(rivalries), len(exhibits))
        except InputError as error:
            exhibits |= {key: exhibits[key]._replace(note=str(error)) for key in due if key not in rivalries}
    for key, rivalry in rivalries.items():
        try:
            exhibits[key] = exhibits[key]._replace(rivalry=rivalry.result())
        except (InputError, SolverError) as error:
            exhibits[key] = exhibits[key]._replace(rivalry_note=str(error))
    progress("drawing the stages", len(exhibits), len(exhibits))
    return list(exhibits.values())
