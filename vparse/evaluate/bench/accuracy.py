"""Comparing models on labelled sets, with ablations, sweeps and a detector beside them."""

import os
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import tracked
from vparse.evaluate.bench.sets import LabelledSet, find_sets
from vparse.evaluate.bench.tables import AccuracyBench, Point, summarise
from vparse.evaluate.measures import measure
from vparse.evaluate.outcomes import BoxJudge, Outcome, Reference
from vparse.io.video.clip import Clip
from vparse.model.graph import measured_nodes
from vparse.model.kinds import Likelihood, PixelReadout
from vparse.model.model import Model
from vparse.pipeline.analysis import Analysis, Request, analysis_of
from vparse.pipeline.cache import Cache
from vparse.pipeline.declaring import ModelLike, declare, parsing_facts
from vparse.pipeline.intake import Detecting
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.parsing import painters
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import one_thread, open_pool
from vparse.scoring.events import Detection
from vparse.scoring.scorer import require_reasons
from vparse.settings import Value
from vparse.terms import WorstCover
from vparse.types import PathLike, Progress, silent
from vparse.vision.proposals.pretrained import Pretrained

WITH_DETECTOR, ALONE = "{} with the detector", "the detector alone"  # names of rows
CUTS = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)  # of the confidence, for the detector alone
TIMED_FRAMES, TIMED_CALLS = 100, 3  # of a model, and of the detector alone

Sweep = Mapping[str, Sequence[Value]]


def bench_accuracy(
    sets: PathLike | Iterable[PathLike],
    models: Sequence[ModelLike] = ("default",),
    *,
    ablate: bool = False,
    sweep: Sweep | None = None,
    seeds: int = 1,
    settings: Mapping[str, Value] | None = None,
    root: PathLike | None = None,
    only: Iterable[str] = (),
    detector: PathLike | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> AccuracyBench:
    """Fit each model to each set's training clips, and measure it on the test clips.

    Models that differ only in their read-outs share one fit.

    Parameters
    ----------
    sets : str, Path or iterable of them
        Folders that hold `Train` and a labelled `Test`, TOML files that list sets, or the word "generated"
        for four rendered sets, with an intruder of the wrong place, direction, size and shape.
    models : sequence, optional
        The models, each as for `fit`.
    ablate : bool, optional
        Also measure the first model without each of its terms in turn, and without parsing.
    sweep : mapping of str to sequence, optional
        One setting and its values, as in `{"noisy_or.leak": [0.02, 0.05]}`. Each model is measured at each,
        and only what the setting touches is done again. Not with `ablate`.
    seeds : int, optional
        How many seeds to fit with, counting up from the setting `seed`.
    settings : mapping, optional
        Settings for every model, as for `fit`.
    root : str or Path, optional
        The folder at which the paths in a TOML file start; by default the file's own.
    only : iterable of str, optional
        The names of the sets, or of their groups, to measure; by default all.
    detector : str or Path, optional
        A pretrained detector, as for `fit`. Each model is measured with it too and, on true boxes, so is the
        detector alone. Sets that have their own detections are left as they are.
    jobs : int or None, optional
        The cores to use; None for all. Results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler whose workers run the fits.
    cache : str or Path, optional
        A folder that keeps evidence and parses for later runs.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    AccuracyBench
        It prints as tables, and `to_dict()` is fit for JSON. `means()` gives a row for each group of sets
        and model, and `plot(path)` draws a sweep. Its `rows`, one for each set and model, hold:

        - `set`, `model` and `group`: their names.
        - `figures`: the mean over the seeds of each figure, with the names and units of `Evaluation`.
        - `seeds`: each seed's figures.
        - `even`: the figures on the clips whose names end in an even digit.
        - `intervals`: 95% intervals of the main figures, from 300 draws of clips; none for a single clip.
        - `objects`: the mean number of objects in a frame.
        - `speed`: frames a second on one core, with `detector` and true boxes; otherwise None.

    Raises
    ------
    InputError
        If a set or its labels are faulty. That is found before the first fit.
    """
    if seeds < 1:
        raise InputError(f"seeds is {seeds}; give 1 or more")
    variants, points = _variants(_several(models, str | Path | Model), settings or {}, ablate, sweep)
    store = Cache.at(cache)
    with (
        tempfile.TemporaryDirectory(prefix="vparse-") as scratch,
        open_pool(jobs, scheduler, [__name__]) as pool,
    ):
        # The values of a sweep share their evidence, and a fit and its scoring share a detector's work.
        shared = store or Cache(Path(scratch))
        progress("finding the sets", 0, 1)
        chosen = find_sets(_several(sets, str | os.PathLike), root, shared.folder, _several(only, str))
        for entry in chosen:
            entry.references()  # refuses faulty labels before the long work
        progress("finding the sets", 1, 1)
        trials = list(_trials(chosen, variants, seeds, shared if sweep else store))
        if detector is not None:
            trials = [half for trial in trials for half in trial.pair(detector, shared)]
        results: dict[tuple[str, str], list[list[Outcome]]] = defaultdict(list)  # by set and model: each seed
        speeds = {}
        work = pool.map(lambda trial: list(trial.run()), trials)
        for _, measured in tracked(work, progress, "fitting and scoring", len(trials)):
            for key, outcomes, speed in measured:
                results[key].append(outcomes)
                speeds[key] = speed
    rows = [
        summarise(*key, results[key], entry.group, speeds[key])
        for entry, name in product(chosen, [*variants, *map(WITH_DETECTOR.format, variants), ALONE])
        if (key := (entry.name, name)) in results
    ]
    # Scores mean the same on every camera, so a group's labelled frames also make one curve.
    groups = dict.fromkeys(entry.group for entry in chosen if entry.group and entry.truth)
    for group, name in product(groups, variants):
        by_seed = zip(*(results[entry.name, name] for entry in chosen if entry.group == group), strict=True)
        rows.append(summarise(f"{group}: pooled", name, [list(chain(*clips)) for clips in by_seed]))
    return AccuracyBench(tuple(rows), points)


def _several(given: Any, single: Any) -> list[Any]:
    """A list, from one thing of the type `single` or from several."""
    return [given] if isinstance(given, single) else list(given)


# The models.


def _variants(
    sources: Sequence[ModelLike], settings: Mapping[str, Value], ablate: bool, sweep: Sweep | None
) -> tuple[dict[str, Model], dict[str, Point]]:
    """The models to measure, each under a name of its own, and where each of those lies in the sweep."""
    if not sweep:
        variants = _declared(sources, settings)
        ablations = _ablations(next(iter(variants.values()))) if ablate else ()
        return variants | {name: model for name, model in ablations if model.reasons}, {}
    (key, values), *others = sweep.items()
    if others or ablate or isinstance(values, str) or not len(values):
        raise InputError("a sweep takes one setting and a list of values, as in KEY=A,B,C, and no --ablate")
    variants, points = {}, {}
    for value in values:
        for name, model in _declared(sources, {**settings, key: value}).items():
            label = f"{name}, {key}={value}"
            variants[label], points[label] = model, Point(name, key, str(value))
    return variants, points


def _declared(sources: Sequence[ModelLike], settings: Mapping[str, Value]) -> dict[str, Model]:
    if not sources:
        raise InputError("there is no model to measure; name one")
    models: dict[str, Model] = {}
    for source in sources:
        require_reasons(model := declare(source, settings)[0])
        name = Path(source).stem if isinstance(source, str | Path) else model.name
        models[f"{name} ({len(models) + 1})" if name in models else name] = model
    return models


def _ablations(whole: Model) -> Iterator[tuple[str, Model]]:
    for name, term in whole.parts.items():
        if isinstance(term, Likelihood):  # with no pixels to explain, nothing would be selected
            yield f"{name} unscored", whole.configure({f"{name}.emphasis": 0})
        elif not isinstance(term, PixelReadout):
            yield f"without {name}", whole.without(name)
        elif not isinstance(term, WorstCover):
            yield f"worst_cover for {name}", whole.replace(name, WorstCover(name=name))
    yield "without parsing", whole.configure({"parse.select": False})


# The trials.

Measured = tuple[tuple[str, str], list[Outcome], float | None]
"""The names of a set and a model, the outcome of each clip, and the frames a second if they were timed."""


@dataclass(frozen=True)
class Trial:
    """One fit, and all that can be measured with its parses: these models differ only in their read-outs."""

    sets: Sequence[LabelledSet]  # with one training
    models: Mapping[str, Model]
    cache: Cache | None
    detector: PathLike | None = None
    timed: bool = False  # whether the first model's speed is measured, on the sets that have true boxes

    def pair(self, detector: PathLike, cache: Cache) -> list["Trial"]:
        """Itself, timed, and the same with a detector."""
        if self.sets[0].train_detections or self.sets[0].tracks:
            return [self]
        models = {WITH_DETECTOR.format(name): model for name, model in self.models.items()}
        return [replace(self, timed=True), Trial(self.sets, models, cache, detector, timed=True)]

    def run(self) -> Iterator[Measured]:
        first, training = next(iter(self.models)), self.sets[0].training
        training["cache"] = self.cache and self.cache.folder
        fitted = fit(model=self.models[first], detector=self.detector, verify="none", **training)
        scenes = {name: fitted.revised(model) for name, model in self.models.items()}
        detector = Detecting.of(self.detector, None, fitted.state.stages, cache=self.cache)
        with one_thread():
            for entry in self.sets:
                references, timed = entry.references(), self.timed and entry.boxes
                request = Request(entry.test_frames, cache=self.cache, detector=detector, reused=True)
                by_clip = [_judge(entry, *pair, request, fitted, scenes.values()) for pair in references]
                speed = _speed(entry, references[0][0], scenes[first], detector) if timed else None
                for name, *outcomes in zip(scenes, *by_clip, strict=True):
                    yield (entry.name, name), outcomes, speed if name == first else None
                if timed and detector:
                    yield _alone(entry, detector.network, fitted.state.stages.window.step)


def _trials(
    sets: Sequence[LabelledSet], variants: Mapping[str, Model], seeds: int, cache: Cache | None
) -> Iterator[Trial]:
    """One for each seed, each training, and each group of models that give the same parses."""
    by_training, by_parses = defaultdict(list), defaultdict(list)
    for entry in sets:
        by_training[repr(entry.training)].append(entry)
    for name, model in variants.items():
        stages = declare(model)[1]
        # Users' code is known to be the same only where it is the same object.
        code: list[object] = [*model.functions.values(), *(t for t in model.objective if not t.is_shipped)]
        code += [node.measure for node in measured_nodes(model.nodes)]
        facts = parsing_facts(model, stages), stages.parse.tol, *map(id, code)
        by_parses[stages.seed, repr(facts)].append(name)
    for offset, ((seed, _), names), group in product(range(seeds), by_parses.items(), by_training.values()):
        yield Trial(group, {name: variants[name].configure({"seed": seed + offset}) for name in names}, cache)


def _judge(
    entry: LabelledSet, clip: Clip, truth: Reference, request: Request, fitted: Scene, scenes: Iterable[Scene]
) -> list[Outcome]:
    """Each scene's outcome on one clip, which is parsed once."""
    analysis = analysis_of(fitted, replace(request, pixels=(masked := truth.has_masks)))
    parses = [parsed for _, batch in analysis.parses([clip]) for parsed in batch]
    runs = (present(scene, clip, parses, masked and bool(painters(scene.model))) for scene in scenes)
    partial = entry.test_frames[1] is not None
    return [truth.judge(results, entry.labelled_frames, clip.size, partial=partial) for results in runs]


def _speed(entry: LabelledSet, clip: Clip, scene: Scene, detector: Detecting | None) -> float:
    """Frames a second from the clip to its results, on the first of the labelled frames."""
    first, last = entry.judged
    detector = detector and replace(detector, network=detector.network.uncached())
    request = Request((first, min(first + TIMED_FRAMES - 1, last or 2**62)), detector=detector)
    analysis, start = Analysis(scene, request), time.perf_counter()
    count = sum(1 for _, parses in analysis.parses([clip]) for _ in present(scene, clip, parses, False))
    return count / (time.perf_counter() - start)


def _alone(entry: LabelledSet, network: Pretrained, step: int) -> Measured:
    """A detector on every `step`-th labelled frame, at the cut that suits these labels best."""
    references, by_cut = entry.references(), {cut: list[Outcome]() for cut in CUTS}
    for clip, truth in references:
        assert truth.boxes
        frames = (f for f in clip.frames(*entry.judged, colour=True) if (f.number - 1) % step == step // 2)
        found = {frame.number: network(frame.image)[0] for frame in frames if frame.image is not None}
        boxes = [[Detection(0, x, y, w, h, p, 0, {}) for x, y, w, h, p in rows] for rows in found.values()]
        for cut, outcomes in by_cut.items():
            judge = BoxJudge(truth.boxes.in_pixels(clip.size), tracks=False)
            kept = ([box for box in frame if box.score > cut] for frame in boxes)
            counts = np.array([*map(judge.add, found, kept)])
            outcomes.append({"clip": np.array([clip.name]), "objects": counts} | judge.outcome())
    best = max(by_cut.values(), key=lambda outcomes: measure(outcomes).figures().get("object_f1", 0))

    images = [f.image for f in references[0][0].frames(1, TIMED_CALLS, colour=True) if f.image is not None]
    start = time.perf_counter()
    deque(map(network.uncached(), images), maxlen=0)
    return (entry.name, ALONE), best, step * len(images) / (time.perf_counter() - start)
