"""`fit`: from normal footage to a scene."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from vparse.errors import InputError
from vparse.evidence.perspective import SMALLEST
from vparse.evidence.settings import ForegroundSettings
from vparse.graph.model import Model
from vparse.graph.term import Term
from vparse.learning.check import check_fit, pictured
from vparse.learning.em import NOTHING_SELECTED, Learner
from vparse.learning.ignored import ignored_pixels
from vparse.learning.survey import survey_clips
from vparse.learning.suspects import MAX_SHARE, find_abnormal
from vparse.learning.training import Footage, hold_out
from vparse.parallel.pool import PARSING, open_pool
from vparse.scene.contents import State, Suspect
from vparse.scene.detecting import Classes, Detecting, class_names
from vparse.scene.empty import for_empty_view
from vparse.scene.file import require_loadable
from vparse.scene.intake import CLASSES_WITHOUT_BOXES, Intake, require_one_source
from vparse.scene.model_source import ModelLike, declare
from vparse.scene.scene import Scene
from vparse.scoring.cache import Cache
from vparse.scoring.calibration import require_sources
from vparse.scoring.normal import Calibrated, Normal, calibrate
from vparse.scoring.parsing import Parser, observer, warn_if_left_out
from vparse.scoring.settings import Settings
from vparse.scoring.stamps import plain_settings, stamps_of
from vparse.scoring.threshold import warn_if_short
from vparse.scoring.verification import Checker
from vparse.settings import Value
from vparse.solve import Backend, require_backend
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import Clip, Sources, find_clips
from vparse.video.extent import Span, check_proportions
from vparse.video.regions import Region

log = logging.getLogger("vparse")

MAX_REFITS = 2  # without suspects; the second finds those that the worst had hidden


def fit(
    clips: Sources,
    model: ModelLike = "default",
    *,
    settings: Mapping[str, Value] | None = None,
    ignore: Iterable[Region] = (),
    frames: Span = (1, None),
    fps: float | None = None,
    size: float | None = None,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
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

    Args:
        clips: paths of videos or folders, or arrays with time as their first axis.
        model: a `Model`, the name of a shipped one, or a file that defines `model()`.
        settings: values by name, as for `--set`.
        ignore: boxes (x, y, width, height), or masks that are not zero where the frame is ignored.
        frames: the first and last frame to use of each clip, counted from 1; None for its end.
        fps: the clips' frames a second, in place of what they state.
        size: a normal object's height in pixels of the clips, for when the guess is wrong.
        detections: your detector's boxes: a table, COCO results, a folder of those, or a YOLO folder.
        detector: a detector's name on the Hugging Face hub, or its folder. It needs `vparse[detector]`.
        classes: the labels of the boxes to use. By default all in a file, and a detector's people, animals,
            vehicles and bags.
        backend: "auto", "fast", "cvxpy", "exact", a function of the user's own, or "FILE.py:FUNCTION".
        verify: "sample", "all" or "none".
        jobs: cores in all; None for every core.
        scheduler: the address of a Dask scheduler, to use its workers.
        cache: a folder in which evidence is kept, and looked for.
        progress: called with a stage's name, the work done and the work in all.
    """
    declared, stages = declare(model, settings)
    require_sources(declared)
    warn_if_left_out(declared.objective)
    backend = require_backend(backend)
    require_one_source(detections, detector)
    if (wanted := class_names(classes)) and (detections, detector) == (None, None):
        raise InputError(CLASSES_WITHOUT_BOXES)
    store, found = Cache.at(cache), find_clips(clips, fps, detections=detections, classes=wanted)
    for clip in found:
        check_proportions(clip, found[0].size)
    _check_arguments(size, found[0].size[1], stages, settings or {})
    ignored = ignored_pixels(ignore, found[0].size)
    intake = Intake.of(declared, detections is not None, Detecting.of(detector, wanted, stages, jobs, store))

    with open_pool(jobs, scheduler, preload=PARSING) as pool:
        checker = Checker(verify, pool)
        camera, runs, dummies = survey_clips(found, frames, ignored, size, intake, stages, store, progress)
        parser = Parser(declared.objective, stages, backend, verify == "all")
        learner, observe = Learner(parser, pool, checker, progress), observer(camera, declared, store)
        footage = Footage.of(runs, camera, observe, learner)
        if dummies:
            learned = _learn_empty(declared, learner, footage, Footage.of(dummies, camera, observe, learner))
        else:
            learned = _learn_without_suspects(declared, learner, footage, found)
        verified = checker.conclude()

    fitted, calibration, sample = learned.found.model, learned.found.calibration, learned.found.sample
    check = check_fit(learned.footage, learned.normal, learned.pictures, empty=bool(dummies))
    given = plain_settings(settings or {})
    state = State(stages, given, camera, learned.normal, calibration, sample, stamps_of(fitted), check=check)
    state = replace(state, suspects=learned.suspects, empty=bool(dummies), classes=wanted)
    state = replace(state, detector=None if detector is None else os.fspath(detector))
    scene = Scene(fitted, found[0].size, found[0].rate, learned.energies, verified, state)
    require_loadable(scene)
    if not dummies:
        warn_if_short(len(sample.scores), stages.score.false_alarms)
    elif events := sample.events(scene.threshold):
        log.warning(
            "the empty view itself raises %d of its own events. Look at --preview, and mask what changes "
            "there with --ignore",
            events,
        )
    return scene


@dataclass(frozen=True, eq=False, repr=False)
class _Learned:
    """All that was learned from some footage."""

    footage: Footage
    normal: Normal
    found: Calibrated
    energies: Sequence[float]
    suspects: Sequence[Suspect] = ()  # that are not in that footage
    pictures: Sequence[Array] = ()  # one of each


def _learn(model: Model, learner: Learner, footage: Footage) -> _Learned:
    early, energies = learner.run(footage.windows)
    terms, normal = hold_out(learner, early, footage)
    if not any(len(parsed.objects) for parsed in normal.parses):
        raise InputError(NOTHING_SELECTED)
    return _Learned(
        footage, normal, calibrate(_with(model, terms), normal, learner.parser.settings), energies
    )


def _learn_without_suspects(model: Model, learner: Learner, footage: Footage, clips: list[Clip]) -> _Learned:
    """Learn, and learn again without the windows that turn out to hold an abnormal track."""
    learned, limit = _learn(model, learner, footage), learner.parser.settings.learning.suspect
    for _ in range(MAX_REFITS if limit else 0):
        findings, before = find_abnormal(learned.found, limit), learned
        rest = before.footage.without([each.windows for each in findings])
        if not findings:
            break
        if len(rest.windows) < (1 - MAX_SHARE) * len(footage.windows):
            log.warning(
                "too much of the training footage seems abnormal to set it aside, so the like will raise no "
                "alarm; give footage that is mostly normal"
            )
            break
        suspects, pictures = list(before.suspects), list(before.pictures)
        for each in findings:
            first, last = (before.footage.snippets[each.windows[n]].numbers[n] for n in (0, -1))
            clip = clips[before.footage.clips[each.window]]
            suspects.append(Suspect(clip.name, int(first), int(last), each.score))
            pictures.append(pictured(before.footage, before.normal, each.window, suspects[-1], each.row))
            log.warning(
                "%s: frames %d to %d hold something abnormal (score %.3g), and are set aside. Look at "
                "--preview; if it is normal, keep it with --set learning.suspect=0",
                *(clip.name, first, last, each.score),
            )
        learned = replace(_learn(model, learner, rest), suspects=suspects, pictures=pictures)
    return learned


def _learn_empty(model: Model, learner: Learner, footage: Footage, dummies: Footage) -> _Learned:
    """The terms of the energy learn from made-up objects, and then parse the true footage."""
    early, energies = learner.run(dummies.windows)
    terms, normal = hold_out(learner, hold_out(learner, early, dummies)[0], footage)
    found = calibrate(for_empty_view(_with(model, terms)), normal, learner.parser.settings)
    return _Learned(footage, normal, found, energies)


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
