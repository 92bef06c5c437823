"""Comparing models, and ablating their terms, on labelled footage."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from pathlib import Path

from vparse.bench.accuracy.detector import ALONE, alone, speed_alone, speed_of
from vparse.bench.accuracy.sets import LabelledSet, Training, find_sets, select
from vparse.bench.accuracy.table import AccuracyBench, Point, Row, summarise
from vparse.detection.analysis import analysis_of
from vparse.detection.presenter import present
from vparse.detection.request import Request
from vparse.errors import InputError
from vparse.evaluate import ClipOutcome, judge
from vparse.graph.kinds import Likelihood, PixelReadout
from vparse.graph.model import Model
from vparse.learning.fit import fit
from vparse.parallel.pool import one_thread, open_pool
from vparse.scene.detecting import Detecting
from vparse.scene.model_source import ModelLike, declare
from vparse.scene.revision import parsing_facts
from vparse.scene.scene import Scene
from vparse.scoring.cache import Cache
from vparse.scoring.parsing import needs_colour, painters
from vparse.scoring.scorer import require_reasons
from vparse.settings import Value
from vparse.terms import WorstCover
from vparse.types import PathLike, Progress, silent

WITH_DETECTOR = "{} with the detector"


def bench_accuracy(
    sets: PathLike | Iterable[PathLike],
    models: Sequence[ModelLike] = ("default",),
    *,
    ablate: bool = False,
    sweep: Mapping[str, Sequence[Value]] | None = None,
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
    listed = [models] if isinstance(models, str | Path | Model) else models
    if sweep:
        variants, points = _swept(listed, settings, sweep, ablate)
    else:
        variants, points = _variants(listed, settings, ablate), {}
    store = Cache.at(cache)
    with (
        tempfile.TemporaryDirectory(prefix="vparse-") as scratch,
        open_pool(jobs, scheduler, [__name__]) as pool,
    ):
        progress("finding the sets", 0, 1)
        named = [sets] if isinstance(sets, str | os.PathLike) else sets
        found = find_sets(named, root, store.folder if store else Path(scratch))
        found = select(found, [only] if isinstance(only, str) else only)
        for each in found:
            each.references()  # refuses faulty labels before the long work
        progress("finding the sets", 1, 1)
        # The values of a sweep share their evidence, and a fit and its scoring share a detector's work.
        shared = store or Cache(Path(scratch))
        trials = list(_trials(found, variants, seeds, shared if sweep else store))
        if detector is not None:
            trials = [each for trial in trials for each in trial.pair(detector, shared)]
        speeds: dict[tuple[str, str], float] = {}
        detector_rows: dict[str, Row] = {}
        results: dict[tuple[str, str], list[list[ClipOutcome]]] = defaultdict(list)
        progress("fitting and scoring", 0, len(trials))
        for done, (_, measured) in enumerate(pool.map(Trial.run, trials), 1):
            for key, clips in measured.outcomes.items():
                results[key].append(clips)
            speeds |= measured.speeds
            detector_rows |= measured.detector_rows
            progress("fitting and scoring", done, len(trials))
    rows = []
    for each in found:
        for name in [*variants, *map(WITH_DETECTOR.format, variants)]:
            if clips_by_seed := results.get((each.name, name)):
                row = summarise(each.name, name, clips_by_seed, each.group)
                rows.append(replace(row, speed=speeds.get((each.name, name))))
        if each.name in detector_rows:
            rows.append(detector_rows[each.name])
    # Scores mean the same on every camera, so a group's labelled frames also make one curve.
    for group, name in product(
        dict.fromkeys(each.group for each in found if each.group and each.truth), variants
    ):
        by_set = [results[each.name, name] for each in found if each.group == group]
        rows.append(
            summarise(f"{group}: pooled", name, [list(chain(*clips)) for clips in zip(*by_set, strict=True)])
        )
    return AccuracyBench(tuple(rows), points)


@dataclass(frozen=True)
class Measured:
    """What one trial found."""

    outcomes: dict[tuple[str, str], list[ClipOutcome]] = field(default_factory=dict)  # by set and model
    speeds: dict[tuple[str, str], float] = field(default_factory=dict)  # likewise
    detector_rows: dict[str, Row] = field(default_factory=dict)  # the detector alone, by set


@dataclass(frozen=True)
class Trial:
    """One fit, and all that can be measured with its parses: these models differ only in their read-outs."""

    sets: Sequence[LabelledSet]  # with one training
    models: Mapping[str, Model]
    cache: Cache | None
    detector: PathLike | None = None
    timed: bool = False

    def pair(self, detector: PathLike, cache: Cache) -> list["Trial"]:
        """Itself, timed, and the same with a detector."""
        if self.sets[0].training.detections or self.sets[0].training.tracks:
            return [self]
        models = {WITH_DETECTOR.format(name): model for name, model in self.models.items()}
        return [replace(self, timed=True), Trial(self.sets, models, cache, detector, timed=True)]

    def run(self) -> Measured:
        training, first = self.sets[0].training, next(iter(self.models.values()))
        folder = self.cache.folder if self.cache else None
        fitted = fit(
            training.clips,
            first,
            ignore=training.ignore,
            frames=training.frames,
            fps=training.tracks,
            tracks=bool(training.tracks),
            detections=training.detections,
            detector=self.detector,
            verify="none",
            cache=folder,
        )
        scenes = {name: fitted.revised(model) for name, model in self.models.items()}
        detector = Detecting.of(self.detector, None, fitted.state.stages, cache=self.cache)
        found = Measured()
        with one_thread():
            for each in self.sets:
                for name, outcome in self._judge(each, fitted, scenes, detector):
                    found.outcomes.setdefault((each.name, name), []).append(outcome)
                if self.timed and each.boxes:
                    self._compare(each, scenes, detector, found)
        return found

    def _compare(
        self, labelled: LabelledSet, scenes: Mapping[str, Scene], detector: Detecting | None, found: Measured
    ) -> None:
        """Add the first model's speed, and the row of the detector alone."""
        clips, _, boxes = labelled.references()
        name, scene = next(iter(scenes.items()))
        found.speeds[labelled.name, name] = speed_of(scene, labelled, clips[0], detector)
        if detector:
            step = scene.state.stages.window.step
            figures = alone(detector.network, labelled, clips, boxes, step)
            row = Row(labelled.name, ALONE, figures, {}, {}, [figures], labelled.group)
            found.detector_rows[labelled.name] = replace(
                row, speed=speed_alone(detector.network, clips[0], step)
            )

    def _judge(
        self, labelled: LabelledSet, fitted: Scene, scenes: Mapping[str, Scene], detector: Detecting | None
    ) -> Iterator[tuple[str, ClipOutcome]]:
        clips, truth, boxes = labelled.references()
        for clip in clips:
            masked = bool(truth and truth.masks(clip.name))
            run = analysis_of(fitted, Request(labelled.frames, masked, cache=self.cache, detector=detector))
            parses = [parsed for _, found in run.parses([clip]) for parsed in found]
            for name, scene in scenes.items():
                paints = bool(painters(scene.model))
                results = present(scene, clip, parses, masked and paints)
                outcome = judge(
                    truth,
                    clip.name,
                    results,
                    partial=labelled.frames[1] is not None,
                    boxes=boxes.get(clip.name),
                    frames=labelled.labelled,
                    size=clip.size,
                )
                yield name, outcome


def _variants(
    models: Sequence[ModelLike], settings: Mapping[str, Value] | None, ablate: bool
) -> dict[str, Model]:
    """The models to measure, each under a name of its own."""
    variants: dict[str, Model] = {}
    for source in models:
        model = declare(source, settings)[0]
        require_reasons(model)
        name = Path(source).stem if isinstance(source, str | Path) else model.name
        variants[f"{name} ({len(variants) + 1})" if name in variants else name] = model
    if not variants:
        raise InputError("there is no model to measure; name one")
    if ablate:
        variants |= {
            name: model for name, model in _ablations(next(iter(variants.values()))) if model.reasons
        }
    return variants


def _swept(
    models: Sequence[ModelLike],
    settings: Mapping[str, Value] | None,
    sweep: Mapping[str, Sequence[Value]],
    ablate: bool,
) -> tuple[dict[str, Model], dict[str, Point]]:
    """Each model at each value, and where in the sweep each of those names lies."""
    (key, values), *others = sweep.items()
    if others or ablate or isinstance(values, str) or not len(values):
        raise InputError("a sweep takes one setting and a list of values, as in KEY=A,B,C, and no --ablate")
    variants, points = {}, {}
    for value in values:
        for name, model in _variants(models, {**(settings or {}), key: value}, False).items():
            label = f"{name}, {key}={value}"
            variants[label] = model
            points[label] = Point(name, key, str(value))
    return variants, points


def _ablations(whole: Model) -> Iterator[tuple[str, Model]]:
    for name, term in whole.parts.items():
        if isinstance(term, Likelihood):  # with no pixels to explain, nothing would be selected
            yield f"{name} unscored", whole.configure({f"{name}.emphasis": 0})
        elif not isinstance(term, PixelReadout):
            yield f"without {name}", whole.without(name)
        elif not isinstance(term, WorstCover):
            yield f"worst_cover for {name}", whole.replace(name, WorstCover(name=name))
    yield "without parsing", whole.configure({"parse.select": False})


def _trials(
    sets: Sequence[LabelledSet], variants: Mapping[str, Model], seeds: int, cache: Cache | None
) -> Iterator[Trial]:
    by_training: dict[Training, list[LabelledSet]] = defaultdict(list)
    for each in sets:
        by_training[each.training].append(each)
    for offset in range(seeds):
        alike: dict[str, dict[str, Model]] = defaultdict(dict)
        for name, model in variants.items():
            stages = declare(model)[1]
            # Users' code is known to be the same only where it is the same object.
            own = [id(term) for term in model.objective if not term.is_shipped]
            own += [id(node.measure) for node in model.nodes.values()] if needs_colour(model) else []
            own += map(id, model.functions.values())
            key = repr([parsing_facts(model, stages), stages.parse.tol, own])
            alike[key][name] = model.configure({"seed": stages.seed + offset})
        yield from (
            Trial(group, models, cache) for models in alike.values() for group in by_training.values()
        )
