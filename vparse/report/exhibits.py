"""The frames that the page takes apart: which they are, their stages, and how their windows were solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from vparse.errors import InputError, SolverError
from vparse.figures.origins import choose_clip, open_source
from vparse.figures.stages import Stages, refusal, retrace
from vparse.report.highlights import Highlight
from vparse.report.panels import Painter, Panel
from vparse.report.rivals import rivalry
from vparse.report.series import Series, Stretch
from vparse.results import ClipResult, Run
from vparse.scene.scene import Scene
from vparse.solve import BACKENDS
from vparse.types import Progress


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
        exhibits.setdefault(
            (series.clip.name, frame), Exhibit(title, series.clip, frame, _fault(series, frame))
        )
    return list(exhibits.values())


def fill(exhibits: Sequence[Exhibit], run: Run, scene: Scene, painter: Painter, progress: Progress) -> None:
    """Draw the exhibits' panels. The frames of one clip are taken from it together."""
    shipped = run.settings.get("backend") in BACKENDS  # another one may have found other parses
    backend = run.settings["backend"] if shipped else "auto"
    exhibits = [each for each in exhibits if not each.note]
    clips = {each.clip.name: each.clip for each in exhibits}
    for done, clip in enumerate(clips.values()):
        progress("drawing the stages", done, len(clips))
        own = {each.frame: each for each in exhibits if each.clip is clip}
        span, proved = (clip.first, clip.last), clip.parse_distance is not None
        try:
            if clip.earlier:
                raise InputError(f"clip {clip.name} was watched with another scene or other options")
            results = clip.results() if shipped else None
            for stages in retrace(scene, open_source(clip), own, span, backend, proved, results):
                exhibit = own.pop(stages.frame)
                exhibit.stages = stages
                exhibit.pictures, exhibit.charts = painter.stages(stages), painter.solver(stages)
        except InputError as error:
            for exhibit in own.values():
                exhibit.note = str(error)
    progress("drawing the stages", len(clips), len(clips))


def question(exhibits: Sequence[Exhibit], effort: float, progress: Progress) -> None:
    """Ask of each filled exhibit why its hypotheses were rejected."""
    for done, exhibit in enumerate(exhibits, 1):
        try:
            exhibit.rivalry = rivalry(exhibit.stages, effort) if exhibit.stages else None
        except SolverError as error:
            exhibit.rivalry_note = str(error)
        progress("explaining away", done, len(exhibits))
