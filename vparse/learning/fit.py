"""`fit`: from normal footage to a scene."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from vparse.errors import InputError
from vparse.evidence.objects import Objects, joined, selected
from vparse.evidence.perspective import SMALLEST
from vparse.evidence.settings import ForegroundSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.graph.term import Term, learn
from vparse.learning.check import check_fit
from vparse.learning.em import BATCH, NOTHING_SELECTED, Learner
from vparse.learning.ignored import Region, ignored_pixels
from vparse.learning.survey import survey_clips
from vparse.parallel.pool import PARSING, Pool, open_pool
from vparse.scene.contents import State
from vparse.scene.file import require_loadable
from vparse.scene.intake import Intake
from vparse.scene.model_source import ModelLike, declare
from vparse.scene.scene import Scene
from vparse.scoring.cache import Cache
from vparse.scoring.calibration import require_sources
from vparse.scoring.drafts import among_neighbours, around
from vparse.scoring.normal import Normal, assign_folds, calibrate, held_out
from vparse.scoring.parsing import Parser, observer, summary, warn_if_left_out
from vparse.scoring.settings import Settings
from vparse.scoring.stamps import plain_settings, stamps_of
from vparse.scoring.threshold import warn_if_short
from vparse.scoring.verification import Checker
from vparse.sequences import batches
from vparse.settings import Value
from vparse.solve import Backend, require_backend
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import Sources, find_clips
from vparse.video.extent import Span, check_proportions

log = logging.getLogger("vparse")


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
    backend: str | Backend = "auto",
    verify: str = "sample",
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> Scene:
    """Learn what is normal from clips of one fixed camera.

    Args:
        clips: paths of videos or folders, or arrays with time as their first axis.
        model: a `Model`, the name of a shipped one, or a file that defines `model()`.
        settings: values by name, as for `--set`.
        ignore: boxes (x, y, width, height), or masks that are not zero where the frame is ignored.
        frames: the first and last frame to use of each clip, counted from 1; None for its end.
        fps: the clips' frames a second, in place of what they state.
        size: a normal object's height in pixels of the clips, for when the guess is wrong.
        detections: your detector's boxes: a MOTChallenge file, or a folder with `<clip>.txt` for each clip.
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
    store, found = Cache.at(cache), find_clips(clips, fps, detections=detections)
    for clip in found:
        check_proportions(clip, found[0].size)
    _check_arguments(size, found[0].size[1], stages, settings or {})
    ignored = ignored_pixels([ignore] if isinstance(ignore, str) else ignore, found[0].size)

    with open_pool(jobs, scheduler, preload=PARSING) as pool:
        checker = Checker(verify, pool)
        intake = Intake.of(declared, detections is not None)
        camera, runs = survey_clips(found, frames, ignored, size, intake, stages, store, progress)
        cuts = [
            [each for each in camera.snippets(run.frames, found[0].rate, run.rate) if each.pictures]
            for run in runs
        ]
        snippets = [snippet for each in cuts for snippet in each]
        windows = _observe(observer(camera, declared, store), snippets, pool, progress)
        lengths = list(map(len, cuts))
        folds = assign_folds(np.repeat([run.clip for run in runs], lengths), stages.learning.folds)

        learner = Learner(
            Parser(declared.objective, stages, backend, verify == "all"), pool, checker, progress
        )
        early, energies = learner.run(windows)
        terms, objects = _hold_out(learner, early, cuts, windows, folds)
        for term in terms:
            declared = declared.replace(term.name, term)
        parses = [replace(each, view=None) for each in map(summary, snippets, windows, objects)]
        normal = Normal(parses, np.repeat(np.arange(len(runs)), lengths), folds)
        fitted, calibration, scores = calibrate(declared, normal, stages)
        verified = checker.conclude()

    check = check_fit(snippets, windows, objects)
    warn_if_short(len(scores), stages.score.false_alarms)
    given = plain_settings(settings or {})
    state = State(stages, given, camera, normal, calibration, scores, stamps_of(fitted), check=check)
    scene = Scene(fitted, found[0].size, found[0].rate, energies, verified, state)
    require_loadable(scene)
    return scene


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


def _observe(
    observe: Callable[[Snippet], Window], snippets: Sequence[Snippet], pool: Pool, progress: Progress
) -> list[Window]:
    windows: list[Window] = []
    for _, found in pool.map(lambda batch: [*map(observe, batch)], batches(snippets, BATCH)):
        windows += found
        progress("finding hypotheses", len(windows), len(snippets))
    return windows


def _among_neighbours(
    runs: Sequence[Sequence[Snippet]], windows: Sequence[Window], choices: Sequence[Array]
) -> list[Window]:
    """The windows of all runs, each with the objects that the choices select around it."""
    found: list[Window] = []
    for run in runs:
        span = slice(len(found), len(found) + len(run))
        own, chosen = windows[span], choices[span]
        for snippet, near in zip(run, map(around, range(len(run))), strict=True):
            found.append(among_neighbours(snippet, run[near], own[near], chosen[near]))
    return found


def _hold_out(
    learner: Learner,
    early: Sequence[Term],
    runs: Sequence[Sequence[Snippet]],
    windows: Sequence[Window],
    folds: Array,
) -> tuple[list[Term], list[Objects]]:
    """All terms of the energy, and each window's objects under terms that did not learn from its fold."""
    parser, count = learner.parser, learner.parser.settings.learning.prototypes
    fitted = {term.name: term for term in early}
    learner.progress("calibrating", 0, len(windows))
    terms = [fitted.get(term.name, term) for term in parser.terms]
    parsers = dict.fromkeys(folds.tolist(), replace(parser, terms=terms))
    if late := [term for term in terms if term.name not in fitted]:
        choices = learner.expectation(early, windows)[0]
        if parser.looks_around:
            windows = _among_neighbours(runs, windows, choices)
        first = [selected(*parse, count) for parse in zip(windows, choices, strict=True)]
        if not len(everything := joined(first)):
            raise InputError(NOTHING_SELECTED)
        parsers = {
            fold: replace(parser, terms=each) for fold, each in held_out(terms, late, first, folds).items()
        }
        terms = [term if term.name in fitted else learn(term, everything) for term in terms]

    def parse(batch: list[tuple[int, Window]]) -> list[Objects]:
        pairs = ((parsers[fold], window) for fold, window in batch)
        return [each.objects(window, each.choice(window)) for each, window in pairs]

    tables: list[Objects] = []
    for _, found in learner.pool.map(parse, batches(zip(folds, windows, strict=True), BATCH)):
        tables += found
        learner.progress("calibrating", len(tables), len(windows))
    if not any(map(len, tables)):
        raise InputError(NOTHING_SELECTED)
    return terms, tables
