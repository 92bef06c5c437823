"""`write_lesson`, and the parts that the lesson is made of."""

from pathlib import Path

from vparse.drawing.notebook import address
from vparse.files.writing import atomic, make_folder, require_replaceable
from vparse.graph.describe import diagram
from vparse.lesson import networks as numbers_of
from vparse.lesson.crowd import crowd
from vparse.lesson.descent import descent
from vparse.lesson.rendering import render
from vparse.lesson.teacher import network_page
from vparse.models import stvp
from vparse.networks.evidence import Evidence
from vparse.types import PathLike, Progress, silent

PAGE = "lesson.html"


def write_lesson(
    directory: PathLike,
    network: Evidence | PathLike | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write the lesson on explaining away, as one page that works offline.

    The lesson goes from a burglar alarm to a crowd, for which it fits a small rendered scene.

    Parameters
    ----------
    directory : str or path-like
        The folder for `lesson.html`. It is made if need be, and an older lesson is replaced.
    network : Evidence, str or path-like, optional
        A network, or a file that `Evidence.load` reads, with 1 to 16 causes and at most 48 effects. The page
        then shows it in place of the lesson, with the `title` and `note` of a TOML file.
    force : bool, optional
        Replace a `lesson.html` that is no lesson too.
    progress : callable, optional
        It is called as `progress(stage, done, total)` while the lesson is computed. By default, nothing is
        reported.

    Returns
    -------
    pathlib.Path
        The page.

    Raises
    ------
    InputError
        If the network is faulty or too large, or the folder cannot be written.
    """
    own = None if network is None else network_page(network)  # a refusal leaves no folder behind
    path = make_folder(directory) / PAGE
    require_replaceable(path, "lesson", inputs=[network], force=force)
    with atomic(path) as file:
        file.write(own or _lesson(progress))
    return path


def _lesson(progress: Progress) -> bytes:
    parts = [numbers_of.alarm, numbers_of.overlap, numbers_of.separation]
    parts += [numbers_of.phi, numbers_of.cones, descent, numbers_of.fractional, numbers_of.tight, numbers_of.proof]
    numbers = {}
    for done, part in enumerate(parts):
        progress("solving the small networks", done, len(parts))
        numbers[part.__name__] = part()
    progress("solving the small networks", len(numbers), len(numbers))
    model = stvp()
    wide, narrow = (
        address(diagram(model.graph, model.nodes, compact).image("svg"), "svg") for compact in (False, True)
    )
    return render("lesson.html", numbers | {"crowd": crowd(progress)}, wide=wide, narrow=narrow)
