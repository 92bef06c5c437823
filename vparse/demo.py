"""The demo: render a walkway, then fit, detect, evaluate and report as on any other footage."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from vparse.evaluate.measures import Evaluation
from vparse.evaluate.runs import evaluate_run
from vparse.io.writing import atomic, make_folder, require_replaceable
from vparse.pipeline.detect import detect
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import PARSING, open_pool
from vparse.results.reader import INDEX, Run
from vparse.synthetic import write_demo
from vparse.testing import crowd
from vparse.types import PathLike, Progress, silent
from vparse.viz.figures import draw_abnormality, draw_parse, draw_timeline, draw_tubes
from vparse.viz.report.exhibits import chances
from vparse.viz.report.page import PAGE, write_report
from vparse.viz.stages import stages_in

PICTURED = 68  # a frame in which the cyclist is among the walkers
PANELS = {"Hypotheses": draw_tubes, "The parse": draw_parse, "What is abnormal": draw_abnormality}


@dataclass(frozen=True)
class Demo:
    """What the demo found, and the page that shows it."""

    run: Run
    evaluation: Evaluation
    report: Path


def run_demo(
    directory: PathLike = "vparse-demo",
    *,
    jobs: int | None = 1,
    force: bool = False,
    progress: Progress = silent,
) -> Demo:
    """Render a walkway, then fit, detect, evaluate and report as on any other footage.

    The test clips hold three intruders, someone who stops, and a bag that is left behind.

    Parameters
    ----------
    directory : str or Path, optional
        Where to write the clips in `Train` and `Test`, the scene `scene.vparse`, the results in `out`, and
        the picture `overview.jpg`.
    jobs : int or None, optional
        The cores to use; None for all. Results do not depend on it.
    force : bool, optional
        Replace files of these names that are of another kind, such as footage, too.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    Demo
        With the attributes `run`, the `Run`; `evaluation`, its `Evaluation` against the rendered labels; and
        `report`, the path of its page.
    """
    file, picture, results = (Path(directory, name) for name in ("scene.vparse", "overview.jpg", "out"))
    make_folder(results)
    kinds = {file: "scene", picture: "picture", results / INDEX: "index of results", results / PAGE: "report"}
    for path, kind in kinds.items():
        require_replaceable(path, kind, force=force)
    with open_pool(jobs, None, PARSING) as pool:
        # A worker has nothing to parse until the background is learned, so it gets what is needed later.
        if pool.room:
            pool.later(lambda: crowd().solve().round().energy)  # compiles the solver
        shown = silent if pool.room else progress
        rendered = pool.later(partial(write_demo, directory, only="Test", force=force, progress=shown))
        train, test = write_demo(directory, only="Train", force=force, progress=progress)
        # The lawn is forbidden ground, so a single step on it counts.
        scene = fit(train, settings={"place.leeway": 0.1}, jobs=jobs, progress=progress)
        scene.save(file, force=force)
        rendered.result()
        if pool.room:
            pool.later(lambda: chances(crowd(30), effort=0.001))  # compiles the report's sampler
        run = detect(file, test, results, pixels=True, video=True, jobs=jobs, force=force, progress=progress)
        evaluation = pool.later(partial(evaluate_run, results, test))
        _write_overview(picture, scene, run, test)
        report = write_report(results, test, jobs=jobs, force=force, progress=progress)
        return Demo(run, evaluation.result(), report)


def _write_overview(path: Path, scene: Scene, run: Run, truth: Path) -> None:
    """A JPEG of three stages of one frame, above the timeline of the run's first clip."""
    clip = next(iter(run.clips.values()))
    (stages,) = stages_in(run, scene, clip, [PICTURED])
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    grid = figure.add_gridspec(2, len(PANELS), height_ratios=(2.4, 1))
    for column, (title, draw) in enumerate(PANELS.items()):
        draw(figure.add_subplot(grid[0, column], title=title), stages)
    draw_timeline(figure.add_subplot(grid[1, :]), run, clip.name, truth)
    with atomic(path) as file:
        figure.savefig(file, format="jpg", dpi=110, pil_kwargs={"quality": 88})
