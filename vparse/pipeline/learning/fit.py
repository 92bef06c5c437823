"""`fit`: from normal footage to a scene."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span, check_proportions
from vparse.io.video.finding import Sources, find_clips, find_tracks
from vparse.io.video.pictures import Region
from vparse.model.model import Model
from vparse.model.settings import Settings
from vparse.model.term import Term
from vparse.pipeline import intake
from vparse.pipeline.cache import Cache, plain_settings, stamps_of
from vparse.pipeline.contents import Check, State, Suspect, require_loadable
from vparse.pipeline.declaring import ModelLike, declare, for_empty_view, without_shipped_reasons
from vparse.pipeline.learning import review
from vparse.pipeline.learning.sampling import ignored_pixels
from vparse.pipeline.learning.survey import Survey
from vparse.pipeline.learning.training import NOTHING_SELECTED, Footage, Learner, hold_out
from vparse.pipeline.parsing import Checker, Parser, observer, warn_if_left_out
from vparse.pipeline.scene import Scene
from vparse.pipeline.tracks import TrackView, for_tracks, refuse_with_tracks
from vparse.pipeline.workers import PARSING, open_pool
from vparse.scoring.parsed import Normal, assign_folds
from vparse.scoring.scorer import Scorer, require_reasons, warn_if_short
from vparse.settings import Value
from vparse.solve import Backend, require_backend
from vparse.types import PathLike, Progress, silent
from vparse.vision.geometry import SMALLEST
from vparse.vision.settings import ForegroundSettings

log = logging.getLogger("vparse")

MAX_REFITS = 2  # without suspects; the second finds those that the worst had hidden
MAX_TRACK_WINDOWS = 20_000  # over an hour; longer tracks are sampled

Begun = Callable[..., State]  # takes the fields that are not known yet
Learned = tuple[Model, Sequence[float], State]  # with the mean energy of a window in each round of EM


def fit(
    clips: Sources,
    model: ModelLike = "default",
    *,
    settings: Mapping[str, Value] | None = None,
    ignore: Iterable[Region] = (),
    frames: Span = (1, None),
    fps: float | None = None,
    tracks: bool = False,
    size: float | None = None,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: intake.Classes = None,
    backend: str | Backend = "auto",
    verify: str = "sample",
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> Scene:
    """Learn what is normal from clips of one fixed camera.

    A few abnormal tracks are set aside, and listed in `Scene.suspects`. If nothing moves through the view,
    the scene is one in which whatever enters is an event.

    Parameters
    ----------
    clips : path, ndarray, iterable or mapping
        One clip or several, all of the same proportions. A clip is a video file, a folder of frames, an array
        with time as its first axis, or a list or an iterator of frames. A folder of clips stands for them
        all, and a mapping names its clips. A frame is grey `(height, width)` or RGB `(height, width, 3)`, of
        `uint8`, `uint16`, or floats from 0 to 1; None stands for one that was lost.
    model : Model, str, path or callable, optional
        A model, the name of a shipped one ("default", "stvp", "svp" or "paper"), a Python file that defines
        `model()`, or such a function.
    settings : mapping, optional
        Values by name, such as `{"score.false_alarms": 0.01}`. `vparse show default --settings` lists them.
    ignore : iterable of regions, optional
        Where nothing is ever foreground; the scene keeps it. A region is a box `(x, y, width, height)` in
        pixels of the first clip, or a mask of that clip's size, as an array or an image file, that is
        bright where the frame is ignored.
    frames : (int, int or None), optional
        The first and the last frame to use of each clip, counted from 1. None is the clip's end.
    fps : float, optional
        The clips' frames a second, in place of what they state. Arrays and folders of frames state none.
    tracks : bool, optional
        The clips are files of a tracker's boxes with ids, or folders of such files, and `fps` is needed. The
        terms that read pixels are left out.
    size : float, optional
        A normal object's height in pixels of the first clip. By default it is measured.
    detections : path, optional
        A detector's boxes: a table or COCO results for one clip, a folder of those, or a YOLO folder.
    detector : str or path, optional
        In place of `detections`, a detector's name on the Hugging Face hub, or its folder. It needs
        `vparse[detector]`.
    classes : str or iterable of str, optional
        The labels of the boxes to use, as a list or with commas. By default all in a file, and a detector's
        people, animals, vehicles and bags.
    backend : str or callable, optional
        The solver: "auto", "fast", "plain", "cvxpy", "exact", a function `(problem, tol)` that returns z, or
        "FILE.py:FUNCTION". "auto" takes the fast path where the model allows it, and CVXPY otherwise.
    verify : {"sample", "all", "none"}, optional
        Which windows' answers are checked against CVXPY. A sample is up to three.
    jobs : int or None, optional
        Cores in all; None for every core. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then parse the windows.
    cache : path, optional
        A folder in which evidence is kept for the next run, and looked for.
    progress : callable, optional
        Called with a stage's name, the work done, and the work in all or None.

    Returns
    -------
    Scene
        What was learned. `Scene.save` writes it.

    Raises
    ------
    InputError
        If a clip cannot be read, an argument or a setting is wrong, or there is too little to learn from.
    ModelError
        If the model is faulty, or scores nothing.
    SolverError
        If the backend fails, or CVXPY contradicts it.

    Examples
    --------
    These settings only make it quick, and suit so short a clip.

    >>> import vparse
    >>> quick = {"learning.rounds": 1, "foreground.frames": 20, "score.false_alarms": 0.2}
    >>> scene = vparse.fit("normal.mp4", settings=quick, frames=(1, 50), verify="none")
    >>> scene
    <Scene of 320x200 pixels: model default, learned from 50 frames and ... objects; alarm above ...>
    >>> scene.save("walkway.vparse")
    """
    declared, stages = declare(model, settings)
    require_reasons(declared)
    wanted = intake.class_names(classes)
    state = partial(State, stages, plain_settings(settings or {}), classes=wanted)
    if tracks:
        refuse_with_tracks(ignore=list(ignore), size=size, detections=detections, detector=detector)
        return _fit_tracks(find_tracks(clips, fps, wanted), frames, declared, stages, state)
    warn_if_left_out(declared.objective)
    backend = require_backend(backend)
    intake.require_one_source(detections, detector)
    if wanted and (detections, detector) == (None, None):
        raise InputError(intake.CLASSES_WITHOUT_BOXES)
    store = Cache.at(cache)
    videos = find_clips(clips, fps, detections=detections, classes=wanted)
    for clip in videos:
        check_proportions(clip, videos[0].size)
    _check_arguments(size, videos[0].size[1], stages, settings or {})
    ignored = ignored_pixels(ignore, videos[0].size)
    network = intake.Detecting.of(detector, wanted, stages, jobs, store)
    reader = intake.Intake.of(declared, videos[0], network)

    with open_pool(jobs, scheduler, preload=PARSING) as pool:
        checker = Checker(verify, pool)
        camera, runs, dummies = Survey(videos, reader, progress).run(frames, ignored, size, stages, store)
        parser = Parser.of(declared, stages, backend, verify == "all")
        learner = Learner(parser, pool, checker, progress)
        observe = observer(camera, declared, store)
        footage = Footage.of(runs, camera, observe, learner)
        state = partial(state, camera, detector=None if detector is None else os.fspath(detector))
        if dummies:
            made_up = Footage.of(dummies, camera, observe, learner)
            fitted, energies, learned = _learn_empty(declared, state, learner, footage, made_up)
        else:
            fitted, energies, learned = _learn_normal(declared, state, learner, footage, videos)
        scene = Scene(fitted, videos[0].size, videos[0].rate, energies, checker.conclude(), learned)
        if not (dummies or reader.functions):
            scene = review.with_long_stays(scene, videos, frames, runs, pool, progress)
    return _checked(scene)


def _fit_tracks(clips: Sequence[Clip], span: Span, declared: Model, stages: Settings, state: Begun) -> Scene:
    """A tracker's boxes stand in the place of the parses, so only the scorer has anything to learn."""
    if not (rate := clips[0].fps):
        raise InputError("tracks state no frame rate; give it with --fps")
    model, view = for_tracks(declared), TrackView.of(clips)
    if not model.reasons:
        raise InputError(
            f"every reason of model {model.name!r} needs pixels; for tracks, use the default model"
        )
    if lost := [term.name for term in declared.reasons if term.name not in model.terms]:
        log.warning("tracks have no pixels, so these terms are left out: %s", ", ".join(lost))
    windows = [(n, parsed) for n, clip in enumerate(clips) for parsed in view.windows(clip, span, rate)]
    runs = np.array([n for n, _ in windows])
    parses = [parsed.stored(parsed.objects.columns) for _, parsed in windows]
    normal = Normal(parses, runs, assign_folds(runs, stages.learning.folds)).thinned(MAX_TRACK_WINDOWS)
    if not normal.count:
        raise InputError("the tracks have no box in these frames; check --frames")
    model, scorer, _ = Scorer.fit(model, normal)
    return _checked(Scene(model, view.size, rate, [], [], state(view, normal, scorer, stamps_of(model))))


def _checked(scene: Scene) -> Scene:
    require_loadable(scene)
    sample = scene.state.scorer.sample
    if not scene.state.empty:
        warn_if_short(len(sample.scores), scene.state.stages.score.false_alarms)
    elif events := sample.events(scene.threshold):
        log.warning(
            "the empty view itself raises %d of its own events. Look at --preview, and mask what changes "
            "there with --ignore",
            events,
        )
    return scene


def _learn_normal(
    model: Model, state: Begun, learner: Learner, footage: Footage, clips: list[Clip]
) -> Learned:
    """Learn, and learn again without the windows that turn out to hold an abnormal track."""
    limit, fewest = learner.parser.settings.learning.suspect, (1 - review.MAX_SHARE) * len(footage.windows)
    suspects, pictures = [], []
    for refits in range(MAX_REFITS if limit else 0, -1, -1):  # that are left
        early, energies = learner.run(footage.windows)
        terms, normal = hold_out(learner, early, footage)
        if not normal.count:
            raise InputError(NOTHING_SELECTED)
        fitted, scorer, frames = Scorer.fit(_with(model, terms), normal)
        if not (refits and (findings := [*review.find_abnormal(frames, fitted.reasons, limit)])):
            break
        if len((rest := footage.without([finding.windows for finding in findings])).windows) < fewest:
            log.warning(
                "too much of the training footage seems abnormal to set it aside, so the like will raise no "
                "alarm; give footage that is mostly normal"
            )
            break
        for finding in findings:
            first, last = (footage.snippets[finding.windows[n]].numbers[n] for n in (0, -1))
            name = clips[footage.clips[finding.window]].name
            suspects.append(suspect := Suspect(name, int(first), int(last), finding.score))
            pictures.append(review.preview_frame(footage, normal, finding.window, suspect, finding.row))
            log.warning(
                "%s: frames %d to %d hold something abnormal (score %.3g), and are set aside. Look at "
                "--preview; if it is normal, keep it with --set learning.suspect=0",
                *astuple(suspect),
            )
        footage = rest
    check = review.check_fit(footage, normal, pictures)
    return fitted, energies, state(normal, scorer, stamps_of(fitted), check=check, suspects=suspects)


def _learn_empty(model: Model, state: Begun, learner: Learner, footage: Footage, dummies: Footage) -> Learned:
    """The terms of the energy and the user's read-outs learn from made-up objects, before the footage."""
    early, energies = learner.run(dummies.windows)
    terms, made_up = hold_out(learner, early, dummies)
    model = without_shipped_reasons(_with(model, terms))
    model = Scorer.fit(model, made_up)[0] if model.reasons else model
    normal = hold_out(learner, terms, footage)[1]
    model, scorer, _ = Scorer.fit(for_empty_view(model), normal)
    check = Check(1.0, review.preview(footage, normal))
    return model, energies, state(normal, scorer, stamps_of(model), check=check, empty=True)


def _with(model: Model, terms: Sequence[Term]) -> Model:
    for term in terms:
        model = model.replace(term.name, term)
    return model


def _check_arguments(size: float | None, height: int, stages: Settings, given: Mapping[str, Value]) -> None:
    if size is not None and not SMALLEST <= size <= 2 * height:
        raise InputError(
            f"objects cannot be {size:g} pixels tall; give a size from {SMALLEST:g} to {2 * height}"
        )
    usual = replace(ForegroundSettings(), hold=stages.foreground.hold)  # which `default` itself sets
    for name in stages.foreground.unused:
        if f"foreground.{name}" in given or getattr(stages.foreground, name) != getattr(usual, name):
            log.warning(
                "foreground.%s has no effect with foreground.method=%s", name, stages.foreground.method
            )
