"""`write_lesson`: putting the lesson, or the page of a teacher's own network, into one file."""

import io
import json
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from vparse import Parse, Scene, VparseError, Window, __version__, fit
from vparse.drawing.pictures import contours
from vparse.drawing.tables import address, html_page
from vparse.errors import InputError
from vparse.io.writing import atomic, make_folder, require_replaceable
from vparse.model.model import diagram
from vparse.models import stvp
from vparse.networks.evidence import Evidence
from vparse.networks.network import Network
from vparse.networks.tables import USUAL_LEAK
from vparse.synthetic import Shot, Walkway
from vparse.synthetic.walkway import DEMO_FRAMES, DEMO_INTRUDERS, FIRST_TEST_TAKE
from vparse.types import Array, PathLike, Progress, silent
from vparse.vision.geometry import centred, overlap
from vparse.viz.lesson.parts import PARTS


def _render(template: str, numbers: dict[str, Any], **content: object) -> bytes:
    """The template and its scripts both get `numbers`. All text is escaped."""
    text = json.dumps(numbers, default=lambda array: array.tolist(), allow_nan=False)
    numbers = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.10g}"))  # the rest is noise
    content |= {**numbers, "numbers": numbers, "version": __version__}
    return html_page("vparse.viz.lesson", template, **content)


# The page of a teacher's own network. It has too many cases to list, so the page sums over the parses.

MAX_CAUSES = 16  # each one doubles the time that a click takes
MAX_EFFECTS = 48


def _network_page(network: Evidence | PathLike) -> bytes:
    """The page of `Evidence`, or of a network file."""
    if not isinstance(network, Evidence | str | os.PathLike):
        raise InputError(f"cannot show a {type(network).__name__}; give Evidence, or a network file's path")
    what = "the network" if isinstance(network, Evidence) else network
    evidence = network if isinstance(network, Evidence) else Evidence.load(network)
    entries = {} if isinstance(network, Evidence) else vars(Network.load(network))
    causes, effects = evidence.names, evidence.pixel_names
    if not 0 < len(causes) <= MAX_CAUSES or len(effects) > MAX_EFFECTS:
        raise InputError(
            f"{what} has {len(causes):,} causes and {len(effects):,} effects, and the page's limit is 1 to "
            f"{MAX_CAUSES} causes and {MAX_EFFECTS} effects; show a part of it, or compile it in Python"
        )
    states = [evidence.seen.get(name) for name in causes + effects]
    numbers = {
        "causes": causes,
        "effects": effects,
        # As text, since the page's other numbers are rounded, and 1 - 1e-12 must not become certain.
        "priors": [str(float(prior)) for prior in evidence.priors.values()],
        "strengths": [[str(float(row.get(c, 0))) for c in causes] for row in evidence.strengths.values()],
        "leaks": [str(float(evidence.leaks.get(effect, USUAL_LEAK))) for effect in effects],
        "states": [None if state is None else bool(state) for state in states],
    }
    texts = {key: entries.get(key) for key in ("title", "note")}
    return _render("network.html", numbers, evidence=evidence, usual_leak=USUAL_LEAK, **texts)


# Settings for a fit that takes seconds, with which explaining away is shown in a crowded frame.
QUICK: dict[str, float] = {
    "foreground.frames": 40,
    "learning.rounds": 2,
    "learning.windows": 40,
    "learning.folds": 2,
    "score.false_alarms": 0.1,  # no alarm is used here, and a lower rate wants more footage
}
CLIPS, FRAMES = 3, 80  # of training
SEARCHED = 200  # frames of the demo's test clip
TRIED = 12  # of the most crowded frames, and of the hypotheses in each
WITHIN = 0.01  # nats, to which the parse is proved
WITHOUT = {"00": (0, 1), "10": (1,), "01": (0,), "11": ()}  # by the states of red and blue, who is taken out


class Trio(NamedTuple):
    """A hypothesis that a parse leaves off, and the two selected ones that overlap it most."""

    frame: int
    window: Window
    parse: Parse
    yellow: int
    rivals: Array  # (2,) red and blue
    prices: dict[str, Array]  # by the rivals' states: (K,) what switching yellow on adds to the energy

    @property
    def clarity(self) -> float:
        """Positive if yellow is wanted without its rivals and unwanted with both, and each plays a part."""
        price = {states: float(changes.min()) for states, changes in self.prices.items()}
        return min(-price["00"], price["11"], price["10"] - price["00"], price["01"] - price["00"])


def _crowd(progress: Progress) -> dict[str, Any]:
    """Fit `stvp` to the walkway, and find the clearest trio in the most crowded frames."""
    walkway = Walkway()
    clips = [walkway.render(FRAMES, take=take).frames for take in range(CLIPS)]
    scene = fit(clips, "stvp", settings=QUICK, verify="none", progress=progress)
    shots = list(islice(walkway.stream(DEMO_FRAMES, DEMO_INTRUDERS, FIRST_TEST_TAKE), SEARCHED))
    clip = np.stack([shot.image for shot in shots])
    step = int(scene.settings["window.frames"])
    crowded = sorted(range(1, SEARCHED, step), key=lambda frame: -_crowding(shots[frame - 1]))[:TRIED]
    trios = [trio for frame in crowded for trio in _trios(scene, scene.window(clip, frame))]
    if not trios:
        raise VparseError("no frame of the demo has two objects and a hypothesis to spare; report this bug")
    best = max(trios, key=lambda trio: trio.clarity)
    return _present(best, scene, clip[best.frame - 1])


def _crowding(shot: Shot) -> float:
    """How much the true boxes overlap. The parser has no say in it."""
    boxes = centred(np.array([(box.x, box.y, box.width, box.height) for box in shot.boxes]))
    return float(np.triu(overlap(boxes, boxes), 1).sum())


def _trios(scene: Scene, window: Window) -> Iterator[Trio]:
    parse, middle = scene.parse(window), len(window.numbers) // 2
    on, off = np.flatnonzero(parse.choice >= 0), np.flatnonzero(parse.choice < 0)
    if len(on) < 2:
        return
    shared = overlap(window.boxes[off, middle], window.boxes[on, middle])
    for n in np.argsort(-np.sort(shared)[:, -2], kind="stable")[:TRIED]:
        rivals = on[np.argsort(shared[n])[-2:]]
        rivals = rivals[np.argsort(window.x[rivals])]
        prices = {states: _prices(parse, off[n], rivals[list(gone)]) for states, gone in WITHOUT.items()}
        yield Trio(int(window.numbers[middle]), window, parse, int(off[n]), rivals, prices)


def _prices(parse: Parse, hypothesis: int, removed: Array) -> Array:
    z = parse.z
    z[removed] = 0
    before, energies = parse.problem.energy(z), []
    for prototype in np.eye(z.shape[1]):
        z[hypothesis] = prototype
        energies.append(parse.problem.energy(z))
    return np.array(energies) - before


def _present(trio: Trio, scene: Scene, image: Array) -> dict[str, Any]:
    """Lengths are pixels of the window, and boxes are (left, top, width, height)."""
    window, parse, middle = trio.window, trio.parse, len(trio.window.numbers) // 2
    boxes = window.boxes[:, middle].astype(float)
    boxes[:, :2] -= boxes[:, 2:] / 2
    shapes = -np.expm1(-scene.model.terms["noisy_or"].learned["shapes"][middle])
    prototypes = parse.choice.copy()
    prototypes[trio.yellow] = trio.prices["00"].argmin()
    members = dict(zip(("yellow", "red", "blue"), (trio.yellow, *trio.rivals), strict=True))
    relaxed = parse.problem.solve()
    o, proved = relaxed.z.sum(axis=1), relaxed.prove(within=WITHIN)
    return {
        "frame": trio.frame,
        "size": window.size,
        "image": _png(image),
        "foreground": _png(np.where(window.foreground[middle], 235, 30).astype(np.uint8)),
        "boxes": boxes,
        "o": o,
        "selected": np.flatnonzero(parse.choice >= 0),
        "active": np.flatnonzero(o > 0.01),
        "fractional": np.count_nonzero((o > 0.01) & (o < 0.99)),
        "prototypes": parse.z.shape[1],
        "proved": np.flatnonzero(proved.choice >= 0),
        "bounds": {"plain": relaxed.bound, "proved": proved.bound},
        "energies": {"found": parse.energy, "proved": proved.energy},
        "close": _surround(boxes[list(members.values())], window.size),
        "trio": {
            name: {"box": boxes[h], "outline": _outline(shapes[..., prototypes[h]], boxes[h])}
            for name, h in members.items()
        },
        "prices": {states: prices.min() for states, prices in trio.prices.items()},
    }


def _surround(boxes: Array, size: tuple[int, int]) -> Array:
    """A square around the boxes, moved so as to lie inside the frame."""
    low, high = boxes[:, :2].min(axis=0), (boxes[:, :2] + boxes[:, 2:]).max(axis=0)
    side = min(1.35 * (high - low).max(), *size)
    return np.array([*np.clip((low + high - side) / 2, 0, np.subtract(size, side)), side, side])


def _outline(shape: Array, box: Array) -> list[Array]:
    """Where a prototype pasted into a box falls to half its peak."""
    return [np.round(box[:2] + line * box[2:], 2) for line in contours(shape)]


def _png(image: Array) -> str:
    Image.fromarray(image).save(file := io.BytesIO(), "PNG")
    return address(file.getvalue(), "png")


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
    page = None if network is None else _network_page(network)  # a refusal leaves no folder behind
    path = make_folder(directory) / PAGE
    require_replaceable(path, "lesson", inputs=[network], force=force)
    with atomic(path) as file:
        file.write(page or _lesson(progress))
    return path


def _lesson(progress: Progress) -> bytes:
    numbers = {}
    for done, part in enumerate(PARTS):
        progress("solving the small networks", done, len(PARTS))
        numbers[part.__name__] = part()
    progress("solving the small networks", len(numbers), len(numbers))
    model = stvp()
    images = (diagram(model.graph, model.nodes, compact).image("svg") for compact in (False, True))
    wide, narrow = (address(image, "svg") for image in images)
    return _render("lesson.html", numbers | {"crowd": _crowd(progress)}, wide=wide, narrow=narrow)
