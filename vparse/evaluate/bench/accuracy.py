"""Comparing models on labelled sets, with ablations, sweeps and a detector beside them."""

import os
import tempfile
import time
import tomllib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, tracked, write_plot
from vparse.evaluate.measures import BoxJudge, Outcome, Reference, measure, read_references
from vparse.evaluate.truth import Labels, Truth, read_truth
from vparse.io.video.clip import Clip, Span, read_span
from vparse.io.video.finding import find_clips, find_tracks
from vparse.model.kinds import Likelihood, PixelReadout
from vparse.model.model import Model
from vparse.pipeline.analysis import Analysis, Request, analysis_of
from vparse.pipeline.cache import Cache
from vparse.pipeline.declaring import ModelLike, declare, parsing_facts
from vparse.pipeline.intake import Detecting
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.parsing import needs_colour, painters
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import one_thread, open_pool
from vparse.scoring.events import Detection
from vparse.scoring.scorer import require_reasons
from vparse.settings import Value, suggest
from vparse.synthetic import Walkway, write_walkway
from vparse.terms import WorstCover
from vparse.types import PathLike, Progress, silent
from vparse.vision.proposals.pretrained import Pretrained

if TYPE_CHECKING:
    from matplotlib.axes import Axes


GENERATED = "generated"
KINDS = ("place", "direction", "size", "shape")  # of the generated sets' intruders, all at walking pace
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
) -> "AccuracyBench":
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


# The sets.


@dataclass(frozen=True)
class LabelledSet:
    """Footage on which models are compared. Its fields are the keys of docs/reference/formats.md."""

    name: str
    train: Sequence[Path]
    test: Sequence[Path]
    truth: Path | None = None
    boxes: Path | None = None
    normal: bool = False  # every test frame is
    train_frames: Span = (1, None)
    test_frames: Span = (1, None)  # those that are scored
    labelled_frames: Span = (1, None)  # those of them that are judged
    train_detections: Path | None = None
    test_detections: Path | None = None
    ignore: Sequence[str] = ()
    tracks: float | None = None  # the frames a second, if the clips are a tracker's output
    group: str | None = None  # of sets whose figures are averaged

    @property
    def training(self) -> dict[str, Any]:
        """The arguments of `fit`. Sets that have the same ones share a fit."""
        clips = {"clips": self.train, "frames": self.train_frames, "ignore": self.ignore}
        return clips | {"detections": self.train_detections, "tracks": bool(self.tracks), "fps": self.tracks}

    @property
    def judged(self) -> tuple[int, int | None]:
        """The frames that are both scored and labelled."""
        firsts, lasts = zip(self.test_frames, self.labelled_frames, strict=True)
        return max(first or 1 for first in firsts), min(filter(None, lasts), default=None)

    def references(self) -> list[tuple[Clip, Reference]]:
        """The test clips, each with its labels and true boxes."""
        rate, detections = self.tracks, self.test_detections
        clips = find_tracks(self.test, rate) if rate else find_clips(self.test, detections=detections)
        names, truth = [clip.name for clip in clips], read_truth(self.truth) if self.truth else None
        if self.normal:
            truth = Truth(Path(self.name), dict.fromkeys(names, Labels), None)
        return list(zip(clips, read_references(truth, self.boxes, names), strict=True))


KEYS = [field.name for field in fields(LabelledSet)[1:]]


def find_sets(
    sources: Iterable[PathLike], root: PathLike | None, scratch: Path, only: Sequence[str] = ()
) -> list[LabelledSet]:
    """The sets that `sources` name, or `only` some sets or groups. Generated ones go into `scratch`."""
    sets = [entry for source in sources for entry in _sets_of(source, root, scratch / GENERATED)]
    names = [entry.name for entry in sets]
    if not names or len(set(names)) < len(names):
        raise InputError(f"the sets are named {names}; give at least one, and each a name of its own")
    known = {*names, *(entry.group for entry in sets if entry.group)}
    if unknown := sorted(set(only) - known):
        raise InputError(f"there is no set {unknown[0]!r}; {suggest(unknown[0], known)}")
    return [entry for entry in sets if not only or entry.name in only or entry.group in only]


def _sets_of(source: PathLike, root: PathLike | None, scratch: Path) -> Iterator[LabelledSet]:
    path = Path(source)
    if path.suffix.lower() == ".toml":
        try:
            tables = tomllib.loads(path.read_text("utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path} ({error}); give TOML in UTF-8, a table per set") from error
        if not tables:
            raise InputError(f"{path} lists no set; give at least one, as a table with train and test")
        for name, keys in tables.items():
            yield _listed(f"{path}, set {name}", name, keys, Path(root or path.parent).resolve())
    elif (path / "Train").is_dir() and (path / "Test").is_dir():
        path = path.resolve()
        yield LabelledSet(path.name, [path / "Train"], [path / "Test"], path / "Test")
    elif source == GENERATED:
        train, _ = write_walkway(scratch, Walkway(), (), test_clips=0)
        for kind in KINDS:
            _, test = write_walkway(scratch / kind, Walkway(), [kind], train_clips=0, test_clips=4)
            yield LabelledSet(kind, [train], [test], test)
    else:
        raise InputError(
            f"{source} is no labelled set; give a folder that holds Train and Test, "
            f"a .toml file that lists sets, or the word {GENERATED}"
        )


def _listed(where: str, name: str, keys: Any, root: Path) -> LabelledSet:
    """A set from its table in a TOML file."""
    if not isinstance(keys, Mapping) or not {"train", "test"} <= set(keys):
        raise InputError(f"{where} is incomplete; make it a table with the keys train and test")
    values = {}
    for key, value in keys.items():
        try:
            values[key] = _field(key, value, root)
        except InputError as error:
            raise InputError(f"{where}, {key}: {error}") from None
    entry = LabelledSet(name, **values)
    if bool(entry.train_detections) != bool(entry.test_detections):
        raise InputError(f"{where} has only one of train_detections and test_detections; give both")
    if entry.normal and entry.truth:
        raise InputError(f"{where} has both normal = true and truth; give one of them")
    if entry.truth or entry.boxes or entry.normal:
        return entry
    if len(entry.test) > 1 or not entry.test[0].is_dir():
        raise InputError(f"{where} has no labels; add truth, boxes or normal = true")
    return replace(entry, truth=entry.test[0])


def _field(key: str, value: Any, root: Path) -> Any:
    """The field of a `LabelledSet`, from the value of that key in its table."""
    if key not in KEYS:
        raise InputError(f"there is no such key; {suggest(key, KEYS)}")
    if key == "normal" and not isinstance(value, bool):
        raise InputError(f"it is {value!r}; write normal = true")
    if key == "tracks" and not (type(value) in (int, float) and value > 0):
        raise InputError(f"it is {value!r}; give their frames a second, as in tracks = 25")
    if key in ("normal", "tracks"):
        return value
    texts = value if isinstance(value, list) and key in ("train", "test", "ignore") else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"it is {value!r}; put it in quotes")
    if key == "ignore":  # masks' files, or boxes
        return tuple(str(root / region) if (root / region).is_file() else region for region in texts)
    if key == "group" or key.endswith("_frames"):
        return value if key == "group" else read_span(value)
    if not (paths := [root / text for text in texts]):
        raise InputError("it is empty; name at least one clip")
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"there is no {missing[0]}; name the folder that holds the data with --root")
    return paths if key in ("train", "test") else paths[0]


# The models.


def _variants(
    sources: Sequence[ModelLike], settings: Mapping[str, Value], ablate: bool, sweep: Sweep | None
) -> tuple[dict[str, Model], dict[str, "Point"]]:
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
                request = Request(entry.test_frames, cache=self.cache, detector=detector)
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
        code += [node.measure for node in model.nodes.values()] if needs_colour(model) else []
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


# The figures: their intervals, tables and plots.

WIDE_RATIO = 20  # of the largest value of a sweep to the smallest, from which its axis is logarithmic
RESAMPLES = 300
INTERVALS = ("frame_auc", "pixel_auc", "pointing", "object_f1")
EVEN = ("frame_auc", "frame_eer", "pixel_auc", "pixel_rd", "pointing")  # shown for the even clips too

# By the figure that leads a table: its figures, with their titles.
TABLES = {
    "frame_auc": {"frame_auc": "frame AUC", "frame_eer": "EER", "false_alarm_rate": "false alarms"},
    "event_recall": {
        "event_recall": "events found",
        "event_delay": "delay, s",
        "false_events_per_hour": "false an hour",
        "alarm_hit_rate": "alarms: abnormal",
        "false_alarm_rate": "normal",
        "early_alarm_rate": "early",
        "lingering_alarm_rate": "lingering",
    },
    "pixel_auc": {
        "pixel_auc": "pixel AUC",
        "pixel_rd": "RD",
        "guarded_pixel_auc": "guarded AUC",
        "guarded_pixel_rd": "guarded RD",
    },
    "pointing": {"pointing": "pointing"},
    "object_f1": {
        "object_f1": "object F1",
        "object_precision": "precision",
        "object_recall": "recall",
        "idf1": "IDF1",
        "speed": "frames a second",
    },
    "false_alarm_rate": {"false_alarm_rate": "false alarms", "objects": "objects a frame"},
}


@dataclass(frozen=True)
class Row:
    """One model on one set. Figures are in percent, and have the names that `evaluate --json` gives them."""

    set: str
    model: str
    figures: Mapping[str, float]  # the mean over the seeds
    even: Mapping[str, float]  # the same, on the clips whose names end in an even number
    intervals: Mapping[str, tuple[float, float]]  # 95%, from drawing clips and a seed with replacement
    seeds: Sequence[Mapping[str, float]]  # each seed's figures
    group: str | None = None
    objects: float | None = None  # reported in a frame, on average
    speed: float | None = None  # frames a second on one core; measured beside a detector only

    def cells(self, lead: str) -> list[object]:
        """Its line in a table: the leading figure, its spread, the other figures, and those of even clips."""
        numbers = {**self.figures, "objects": self.objects, "speed": self.speed}
        first, *others = map(numbers.get, TABLES[lead])
        seeds = _values(lead, self.seeds)
        spans = self.intervals.get(lead), seeds[1:] and [min(seeds), max(seeds)]
        spread = ["{:.1f}–{:.1f}".format(*span) if span else None for span in spans]
        even = [self.even.get(key) for key in TABLES[lead] if key in EVEN]
        return [self.set, self.model, first, *spread, *others, *even]


class Point(NamedTuple):
    """A model at one value of a sweep."""

    model: str
    setting: str
    value: str


@dataclass(frozen=True, repr=False)
class AccuracyBench(Bench):
    """What `bench_accuracy` measured."""

    rows: Sequence[Row]
    sweep: Mapping[str, Point] = field(default_factory=dict)  # by the rows' `model`

    def plot(self, path: PathLike, *, force: bool = False) -> None:
        """Write a picture of a sweep: each set's leading figures by value, with the seeds' range.

        With `force`, it replaces a file that is no picture too.
        """
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        if not self.sweep:
            raise InputError("there is no sweep to plot; give bench_accuracy one")
        panels: dict[str, Any] = defaultdict(lambda: defaultdict(dict))  # by figure, curve and value
        for row in (row for row in [*self.rows, *self.means()] if row.model in self.sweep):
            model, setting, value = self.sweep[row.model]
            leads = [key for key in INTERVALS if key in row.figures] or {"false_alarm_rate"} & {*row.figures}
            for lead in leads:
                panels[TABLES[lead][lead]][f"{row.set}, {model}"][value] = _values(lead, row.seeds)
        with rc_context({"text.parse_math": False}):  # the names are users' text
            figure = Figure(figsize=(5 * max(len(panels), 1), 3.8), layout="constrained")
            for n, (title, curves) in enumerate(panels.items(), 1):
                _draw(figure.add_subplot(1, len(panels), n, xlabel=setting, ylabel=f"{title}, %"), curves)
            write_plot(path, figure, dpi=130, force=force)

    def means(self) -> list[Row]:
        """A row for each group and model, with the figures that all its sets have. Each set counts alike."""
        groups = defaultdict(list)
        for row in self.rows:
            if row.group:
                groups[row.group, row.model].append(row)
        means = []
        for (group, model), rows in groups.items():
            figures = _mean([row.figures for row in rows])
            seeds = [_mean(seed) for seed in zip(*(row.seeds for row in rows), strict=True)]
            means.append(Row(f"{group}: mean of {len(rows)}", model, figures, {}, {}, seeds))
        return means

    def to_dict(self) -> dict[str, Any]:
        """The rows and their groups' means, fit for JSON."""
        return {"rows": [*map(asdict, self.rows)], "means": [*map(asdict, self.means())]}

    def sections(self) -> Iterator[str]:
        rows = [*self.rows, *self.means()]
        for lead, titles in TABLES.items():
            shown = [row for row in rows if lead in row.figures]
            if lead == "false_alarm_rate":  # for sets without abnormal frames
                shown = [row for row in shown if "frame_auc" not in row.figures]
            first, *others = *titles.values(), *(f"even: {titles[key]}" for key in titles if key in EVEN)
            columns = {"set": "", "model": "", first: ".1f", "95% interval": ">", "seeds": ">"}
            yield table(columns | dict.fromkeys(others, ".1f"), [row.cells(lead) for row in shown])
        if not any(lead in row.figures for row in rows for lead in TABLES):
            yield "The labels define no figure on these frames."


def _draw(axes: "Axes", curves: Mapping[str, Mapping[str, list[float]]]) -> None:
    """Each curve has the seeds' figures at each value. Its line is their mean, and its band their range."""
    for name, points in curves.items():
        places, seeds = np.array([*points]), [*points.values()]
        with suppress(ValueError):  # the values may be words
            order = np.argsort(places := places.astype(float))
            places, seeds = places[order], [seeds[index] for index in order]
            axes.set_xscale("log" if 0 < WIDE_RATIO * places[0] <= places[-1] else "linear")
            axes.set_xticks(places, [f"{place:g}" for place in places])
            axes.minorticks_off()
        (line,) = axes.plot(places, [*map(np.mean, seeds)], marker="o", label=f" {name}")
        axes.fill_between(places, [*map(min, seeds)], [*map(max, seeds)], color=line.get_color(), alpha=0.2)
    axes.legend(fontsize="small", frameon=False)


Runs = Sequence[Sequence[Outcome]]  # the outcomes of the same clips, under each seed


def summarise(name: str, model: str, runs: Runs, group: str | None = None, speed: float | None = None) -> Row:
    """The row of one model on one set."""
    by_seed = [measure(clips).figures() for clips in runs]
    halves = [[clip for clip in clips if clip["clip"][0][-1] in "02468"] for clips in runs]
    even = _mean([measure(clips).figures() for clips in halves if clips])
    objects = float(np.concatenate([clip["objects"] for clips in runs for clip in clips]).mean())
    return Row(name, model, _mean(by_seed), even, _intervals(runs), by_seed, group, objects, speed)


def _values(key: str, runs: Iterable[Mapping[str, float]]) -> list[float]:
    """One figure, from each of the runs that define it."""
    return [figures[key] for figures in runs if key in figures]


def _mean(runs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The mean of each figure that all the runs define."""
    shared = [key for key in (runs[0] if runs else ()) if all(key in run for run in runs)]
    return {key: float(np.mean(_values(key, runs))) for key in shared}


def _intervals(runs: Runs) -> dict[str, tuple[float, float]]:
    """The bootstrap's percentile intervals. Every row of a set gets the same draws; one clip has none."""
    if (count := len(runs[0])) < 2:
        return {}
    draws = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    drawn = [measure(runs[n % len(runs)][clip] for clip in draw).figures() for n, draw in enumerate(draws)]
    samples = {key: values for key in INTERVALS if (values := _values(key, drawn))}
    return {key: tuple(np.quantile(samples[key], [0.025, 0.975]).tolist()) for key in samples}
