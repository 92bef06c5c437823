"""One picture of the method: from a frame's hypotheses to the score over time."""

from matplotlib.figure import Figure

from vparse.figures.frame import draw_abnormality, draw_parse, draw_tubes
from vparse.figures.scores import draw_timeline
from vparse.figures.stages import Stages
from vparse.files.writing import atomic
from vparse.results import Run
from vparse.types import PathLike

PANELS = {"Hypotheses": draw_tubes, "The parse": draw_parse, "What is abnormal": draw_abnormality}


def write_overview(path: PathLike, stages: Stages, run: Run, truth: PathLike) -> None:
    """A JPEG of three stages of one frame, above the timeline of the run's first clip."""
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    grid = figure.add_gridspec(2, len(PANELS), height_ratios=(2.4, 1))
    for column, (title, draw) in enumerate(PANELS.items()):
        axes = figure.add_subplot(grid[0, column])
        draw(axes, stages)
        axes.set_title(title)
    draw_timeline(figure.add_subplot(grid[1, :]), run, next(iter(run.clips)), truth)
    with atomic(path) as file:
        figure.savefig(file, format="jpg", dpi=110, pil_kwargs={"quality": 88})
