"""The frames that the page takes apart: their stages, and how their windows were solved."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from vparse.errors import InputError
from vparse.report.origins import open_source
from vparse.report.panels import Painter, Panel
from vparse.report.stages import Stages, retrace
from vparse.scene.results import ClipResult, Run
from vparse.scene.scene import Scene
from vparse.solve.backends import BACKENDS
from vparse.types import Progress


@dataclass
class Exhibit:
    """One frame of one clip. It has either panels or a note that says why not."""

    title: str
    clip: ClipResult
    frame: int
    note: str = ""
    stages: list[Panel] = field(default_factory=list)
    solver: list[Panel] = field(default_factory=list)
    problem: str = ""  # its size, and who solved it


def fill(exhibits: Sequence[Exhibit], run: Run, scene: Scene, painter: Painter, progress: Progress) -> None:
    """Draw the exhibits' panels. The frames of one clip are taken from it together."""
    backend = run.settings["backend"] if run.settings.get("backend") in BACKENDS else "auto"
    clips = {each.clip.name: each.clip for each in exhibits}
    for done, clip in enumerate(clips.values()):
        progress("drawing the stages", done, len(clips))
        own = {each.frame: each for each in exhibits if each.clip is clip}
        try:
            for stages in retrace(scene, open_source(clip), own, (clip.first, clip.last), backend):
                exhibit = own[stages.frame]
                exhibit.stages, exhibit.solver = painter.stages(stages), painter.solver(stages)
                exhibit.problem = _describe(stages)
        except InputError as error:
            for exhibit in own.values():
                exhibit.note = "" if exhibit.stages else str(error)
    progress("drawing the stages", len(clips), len(clips))


def _describe(stages: Stages) -> str:
    solution = stages.solution
    hypotheses, prototypes = solution.problem.cost.shape
    return (
        f"{hypotheses} hypotheses × {prototypes} prototypes over {len(solution.problem.foreground):,} foreground "
        f"pixels, solved by the {solution.backend} backend ({solution.solver})"
    )
