"""Comparing models, and ablating their terms, on labelled footage."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from vparse.bench.accuracy.sets import LabelledSet, Training, find_sets, select
from vparse.bench.accuracy.table import AccuracyBench, summarise
from vparse.detection.analysis import Analysis
from vparse.detection.presenter import present
from vparse.detection.request import Request
from vparse.errors import InputError
from vparse.evaluate import ClipOutcome, judge
from vparse.graph.describe import is_shipped
from vparse.graph.kinds import Likelihood, PixelReadout
from vparse.graph.model import Model
from vparse.learning.fit import fit
from vparse.parallel.pool import one_thread, open_pool
from vparse.scene.model_source import ModelLike, declare
from vparse.scene.revision import parsing_facts
from vparse.scene.scene import Scene
from vparse.scoring.cache import Cache
from vparse.scoring.calibration import require_sources, scored, sources
from vparse.scoring.parsing import needs_colour, painters
from vparse.settings import Value
from vparse.terms import WorstCover
from vparse.types import PathLike, Progress, silent

Outcomes = dict[tuple[str, str], list[ClipOutcome]]  # by set and model


def bench_accuracy(
    sets: PathLike | Iterable[PathLike],
    models: Sequence[ModelLike] = ("default",),
    *,
    ablate: bool = False,
    seeds: int = 1,
    settings: Mapping[str, Value] | None = None,
    root: PathLike | None = None,
    only: Iterable[str] = (),
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> AccuracyBench:
    """Fit each model to each set's training clips, and measure it on the test clips.

    Arguments that `fit` has too mean the same here.

    Args:
        sets: folders that hold Train and Test, TOML files that list sets, or the word "generated".
        models: as for `fit`.
        ablate: also measure the first model without each of its terms, and without parsing.
        seeds: how many to fit with, counting up from the setting `seed`.
        root: the folder to which the paths in a TOML file are relative; by default its own.
        only: the names of the sets, or of their groups, to measure; by default all.
    """
    if seeds < 1:
        raise InputError(f"seeds is {seeds}; give 1 or more")
    variants = _variants([models] if isinstance(models, str | Path | Model) else models, settings, ablate)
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
        trials = list(_trials(found, variants, seeds, store))
        results: dict[tuple[str, str], list[list[ClipOutcome]]] = defaultdict(list)
        progress("fitting and scoring", 0, len(trials))
        for done, (_, outcomes) in enumerate(pool.map(Trial.run, trials), 1):
            for key, clips in outcomes.items():
                results[key].append(clips)
            progress("fitting and scoring", done, len(trials))
    rows = (
        summarise(each.name, name, results[each.name, name], each.group)
        for each in found
        for name in variants
    )
    return AccuracyBench(tuple(rows))


@dataclass(frozen=True)
class Trial:
    """One fit, and all that can be measured with its parses: these models differ only in their read-outs."""

    sets: Sequence[LabelledSet]  # with one training
    models: Mapping[str, Model]
    cache: Cache | None

    def run(self) -> Outcomes:
        training, first = self.sets[0].training, next(iter(self.models.values()))
        folder = self.cache.folder if self.cache else None
        fitted = fit(
            training.clips,
            first,
            ignore=training.ignore,
            frames=training.frames,
            detections=training.detections,
            verify="none",
            cache=folder,
        )
        scenes = {name: fitted.revised(model) for name, model in self.models.items()}
        outcomes: Outcomes = defaultdict(list)
        with one_thread():
            for each in self.sets:
                for name, outcome in self._judge(each, fitted, scenes):
                    outcomes[each.name, name].append(outcome)
        return outcomes

    def _judge(
        self, labelled: LabelledSet, fitted: Scene, scenes: Mapping[str, Scene]
    ) -> Iterator[tuple[str, ClipOutcome]]:
        clips, truth, boxes = labelled.references()
        for clip in clips:
            masked = bool(truth and truth.masks(clip.name))
            run = Analysis(fitted, Request(labelled.frames, masked, cache=self.cache))
            parses = [parsed for _, found in run.parses([clip]) for parsed in found]
            for name, scene in scenes.items():
                windows = map(partial(scored, sources(scene.model)), parses)
                paints = bool(painters(scene.model))
                results = present(scene, clip, windows, masked and paints)
                yield (
                    name,
                    judge(
                        truth,
                        clip.name,
                        results,
                        partial=labelled.frames[1] is not None,
                        boxes=boxes.get(clip.name),
                        frames=labelled.labelled,
                        size=clip.size,
                    ),
                )


def _variants(
    models: Sequence[ModelLike], settings: Mapping[str, Value] | None, ablate: bool
) -> dict[str, Model]:
    """The models to measure, each under a name of its own."""
    variants: dict[str, Model] = {}
    for source in models:
        model = declare(source, settings)[0]
        require_sources(model)
        name = Path(source).stem if isinstance(source, str | Path) else model.name
        variants[f"{name} ({len(variants) + 1})" if name in variants else name] = model
    if not variants:
        raise InputError("there is no model to measure; name one")
    if ablate:
        variants |= {
            name: model for name, model in _ablations(next(iter(variants.values()))) if sources(model)
        }
    return variants


def _ablations(whole: Model) -> Iterator[tuple[str, Model]]:
    for name, term in whole.terms.items():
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
            own = [id(term) for term in model.objective if not is_shipped(term)]
            own += [id(node.measure) for node in model.nodes.values()] if needs_colour(model) else []
            own += map(id, model.functions.values())
            key = repr([parsing_facts(model, stages), stages.parse.tol, own])
            alike[key][name] = model.configure({"seed": stages.seed + offset})
        yield from (
            Trial(group, models, cache) for models in alike.values() for group in by_training.values()
        )
