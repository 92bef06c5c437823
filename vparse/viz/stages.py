"""Finding again what a run was made from, and taking single frames through detection once more.

Errors are worded so that the report can show them as notes.
"""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.io.box_files import BoxFile
from vparse.io.video.clip import Clip, Span, scaled
from vparse.io.video.finding import Source, find_clips, reopen
from vparse.pipeline import presenter
from vparse.pipeline.analysis import Analysis, Request
from vparse.pipeline.contents import snippets_of
from vparse.pipeline.declaring import ModelLike, require_code
from vparse.pipeline.parsing import painters, summary
from vparse.pipeline.presenter import paint, present
from vparse.pipeline.scene import Scene
from vparse.results.reader import KEPT_SCENE, ClipResult, Run
from vparse.results.writer import DETECTIONS
from vparse.scoring.events import FrameResult
from vparse.scoring.sequences import neighbourhoods
from vparse.settings import Value, suggest
from vparse.solve import BACKENDS, Solution
from vparse.types import Array, PathLike
from vparse.vision.frames import Snippet
from vparse.vision.window import AFTER, BEFORE, Window


@contextmanager
def muted(log: logging.Logger) -> Iterator[None]:
    """Drop the records of this one logger."""
    log.addFilter(drop := lambda record: False)
    try:
        yield
    finally:
        log.removeFilter(drop)


def choose_clip(run: Run, name: str | None) -> ClipResult:
    """The clip of that name, which may be left out where the run has only one."""
    if name is None and len(run.clips) > 1:
        first = next(iter(run.clips))
        raise InputError(f"the run has {len(run.clips)} clips; name the one that you mean, such as {first}")
    name = next(iter(run.clips), "") if name is None else name
    if name not in run.clips:
        raise InputError(f"the run has no clip {name!r}; {suggest(name, run.clips)}")
    return run.clips[name]


def open_source(result: ClipResult) -> Clip:
    """The footage that a clip's results were drawn from."""
    if result.source is None:
        raise InputError(
            f"clip {result.name} was handed over in memory or watched live, so it cannot be read again"
        )
    if not Path(result.source).exists():
        raise InputError(f"the source of clip {result.name} is no longer at {result.source}")
    clip = reopen(result.source, result.recipe)
    if clip.fingerprint() != result.fingerprint:
        raise InputError(f"the source of clip {result.name}, {result.source}, has changed since the run")
    if not clip.detections and (kept := result.folder / DETECTIONS).is_file():
        clip.detections = BoxFile(kept)  # those of the run's pretrained detector
    return clip


def changed_settings(run: Run, scene: Scene) -> dict[str, Value]:
    """The settings of the run that are not the scene's."""
    used, fitted = run.scene.get("settings", {}), scene.settings
    return {key: value for key, value in used.items() if fitted.get(key) != value and "code" in run.settings}


def open_scene(run: Run, given: Scene | PathLike | None, model: ModelLike | None) -> Scene:
    """The scene as `detect` used it: `given`, or the folder's copy, or else the file that the run names."""
    source = run.scene.get("path") if given is None else given
    if given is None and (kept := run.directory / KEPT_SCENE).is_file():
        source = Scene.load(kept)
        source = replace(source, state=replace(source.state, path=run.scene.get("path")))
    elif given is None and not (source and Path(str(source)).exists()):
        cause = f"the scene file is no longer at {source}" if source else "the run names no scene file"
        raise InputError(f"{cause}; give the scene with --scene")
    scene = source if isinstance(source, Scene) else Scene.load(str(source))
    differing = changed_settings(run, scene)
    if model is not None:
        scene, differing = scene.revised(model, differing), {}
    elif differing:
        with suppress(InputError):
            scene, differing = scene.revised(settings=differing), {}
    # The threshold depends on all that was learned and, unlike the run's fingerprint, on nothing else. That
    # of an earlier release, which recorded no `code`, is on another scale.
    if differing or ("code" in run.settings and not math.isclose(scene.threshold, run.scene["threshold"])):
        raise InputError(
            f"the scene {scene.state.path or 'given'} is not the one of the run: it has changed since, or "
            "detect was given a model; pass the same --model, or run vparse detect again"
        )
    return scene


LARGEST = 1280  # pixels of a picture's longer side
_FAULTS = {"blank": "is blank", "frozen": "is frozen", "moved": "shows another view than the scene's"}


@dataclass(frozen=True, eq=False, repr=False)
class Stages:
    """One frame at each stage of detection, for `draw_source` to `draw_abnormality`. `Stages.of` makes it.

    Lengths are pixels at the scene's working scale. Where the camera has moved, `candidates` and `window` are
    in the scene's view, and the rest is in the frame's.

    Attributes
    ----------
    scene : Scene
        The scene that scored the frame.
    frame : int
        The frame's number, counted from 1.
    image : (height, width, 3) ndarray of uint8
        The frame in RGB, at the clip's size, but shrunk to at most 1,280 pixels along its longer side.
    candidates : (n, 4) ndarray
        The candidate boxes as centre x, centre y, width and height, the best first.
    window : Window
        The evidence and the H hypotheses of the window that holds the frame.
    solution : Solution
        The answer to that window's relaxed problem.
    choice : (H,) ndarray of int
        The parse: each hypothesis's column of z, or -1 where it is off.
    scores : (N,) ndarray
        The scores of the N hypotheses that are on, in their order.
    abnormality : ndarray or None
        The frame's map of pixel scores, as in `pixels.npz`; None if the model paints none.

    Examples
    --------
    >>> import vparse
    >>> from matplotlib.figure import Figure
    >>> scene = vparse.Scene.load("camera.vparse")
    >>> stages = vparse.Stages.of(scene, "today.mp4", frame=20)
    >>> stages
    <Stages of frame 20: ... candidates, ... hypotheses, ... on>
    >>> figure = Figure()
    >>> vparse.draw_parse(figure.add_subplot(), stages)
    >>> figure.savefig("parse.png")
    """

    scene: Scene
    frame: int
    image: Array
    candidates: Array
    window: Window
    solution: Solution
    choice: Array
    scores: Array
    abnormality: Array | None

    @classmethod
    def of(cls, scene: Scene, clip: Source, frame: int, detections: PathLike | None = None) -> "Stages":
        """Take one frame of a clip through detection, and keep what each stage makes of it.

        A score depends on the object's track, so the clip is parsed from its start up to the frame.

        Parameters
        ----------
        scene : Scene
            A fitted scene.
        clip : str, Path or ndarray
            One clip, as for `detect`. It is read more than once, so an iterator will not do.
        frame : int
            The frame's number, counted from 1.
        detections : str or Path, optional
            A detector's boxes, as for `detect`, if the scene was fitted with boxes.

        Returns
        -------
        Stages
            With the parse and the scores that `detect` gives this frame.

        Raises
        ------
        InputError
            If the clip has no such frame, or if it is damaged, blank, frozen or of another view.
        """
        clips = find_clips(clip, detections=detections, classes=scene.state.classes)
        if len(clips) > 1:
            raise InputError(f"{clip} holds {len(clips)} clips; name one of them")
        if not clips[0].repeatable:
            raise InputError("the stages need frames that can be read twice; give a file, a list or an array")
        return next(retrace(scene, clips[0], [frame]))

    @property
    def index(self) -> int:
        """The frame's index among those of `window`, counted from 0."""
        return int(np.searchsorted(self.window.numbers, self.frame, "right")) - 1

    def __repr__(self) -> str:
        counts = f"{len(self.candidates)} candidates, {len(self.window)} hypotheses, {len(self.scores)} on"
        return f"<Stages of frame {self.frame}: {counts}>"


def placed(stages: Stages, boxes: Array) -> Array:
    """Boxes (..., 4) of the scene's view, where they lie in the frame."""
    view = stages.window.view
    return view.boxes(boxes.reshape(-1, 4), stages.index).reshape(boxes.shape) if view else boxes


def refusal(clip: str, frame: int, camera: Collection[str] = ()) -> str:
    """Why a frame that was not parsed has no stages, given the camera's states in it."""
    fault = next((words for state, words in _FAULTS.items() if state in camera), "is damaged")
    return f"frame {frame} of clip {clip} {fault}; choose another"


def stages_in(run: Run, scene: Scene, clip: ClipResult, frames: Collection[int]) -> Iterator[Stages]:
    """The stages of some frames of a run, which has their scores already."""
    if clip.earlier:
        raise InputError(f"clip {clip.name} was watched with another scene or other options")
    # A user's backend is not at hand, and may have found other parses than ours.
    is_shipped = run.settings.get("backend") in BACKENDS
    backend, results = (run.settings["backend"], clip.results()) if is_shipped else ("auto", None)
    span, proved = (clip.first, clip.last), clip.parse_distance is not None
    return retrace(scene, open_source(clip), frames, span, backend, proved, results)


def retrace(
    scene: Scene,
    clip: Clip,
    frames: Collection[int],
    span: Span = (1, None),
    backend: str = "auto",
    prove: bool = False,
    results: Iterable[FrameResult] | None = None,
) -> Iterator[Stages]:
    """The stages of several frames, in the clip's order. The last four arguments are the run's.

    A score depends on the whole of its track, so without `results` all frames up to these are parsed again.
    """
    require_code(scene.model)
    images = _images(clip, frames)
    paints = painters(scene.model)
    analysis = Analysis(scene, Request(span, pixels=bool(paints), backend=backend, prove=prove), live=True)
    parser, camera = analysis.parser, scene.state.camera
    if results is None:
        parsed_clips = analysis.parses([clip])
        results = (result for _, parses in parsed_clips for result in present(scene, clip, parses, False))
    with muted(presenter.log):
        needed = islice(results, max(images) - span[0] + 1)
        scored = {result.frame: result for result in needed if result.frame in images}

    def stages(result: FrameResult, snippet: Snippet, near: Sequence[Snippet]) -> Stages:
        if result.damaged:
            raise InputError(refusal(clip.name, result.frame, result.camera))
        window = analysis.analyst.drafter(snippet, near)[0]
        choice = parser.choice(window)
        index = int(np.searchsorted(snippet.numbers, result.frame, "right")) - 1
        objects = parser.objects(window, choice)
        if objects.prototype.tolist() != [box.prototype for box in result.objects]:
            raise InputError(
                f"frame {result.frame} of clip {clip.name} is now parsed otherwise than in the run; "
                "run vparse detect again, with a shipped backend"
            )
        scores = np.array([box.score for box in result.objects])
        parsed = replace(summary(snippet, window, objects), levels=window.levels)
        pixels = paint(paints, parsed, index, np.minimum(scores, result.score), clip.size) if paints else None
        candidates = camera.proposals.candidates(camera.background.apply(snippet), index)
        solution = parser.problem(window).solve(backend, scene.state.stages.parse.tol)
        return Stages(
            scene, result.frame, images[result.frame], candidates, window, solution, choice, scores, pixels
        )

    for snippet, near in neighbourhoods(snippets_of(scene, clip, span), AFTER, BEFORE):
        for frame in snippet.owned:
            if frame.number in images:
                yield stages(scored[frame.number], snippet, near)
        if snippet.owned[-1].number >= max(images):
            return


def _images(clip: Clip, frames: Collection[int]) -> dict[int, Array]:
    size, images = scaled(clip.size, min(1, LARGEST / max(clip.size))), {}
    for frame in clip.frames(min(frames), max(frames), size=size, colour=True):
        if frame.number in frames:
            if frame.image is None:
                raise InputError(refusal(clip.name, frame.number))
            images[frame.number] = frame.image
    if max(frames) not in images:
        raise InputError(f"clip {clip.name} has no frame {max(frames)}; it ends at frame {clip.length}")
    return images
