"""Comparing models on labelled sets, with ablations, sweeps and a detector beside them."""

import os
import tempfile
import time
import tomllib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.figures import AccuracyBench, Point, Row, summarise
from vparse.evaluate.measures import read_references
from vparse.evaluate.outcome import ClipOutcome, judge, matches, overlaps
from vparse.evaluate.truth import Labels, Truth, read_truth
from vparse.io.box_formats import Boxes
from vparse.io.video.clip import Clip, Span, read_span
from vparse.io.video.finding import find_clips, find_tracks
from vparse.model.kinds import Likelihood, PixelReadout
from vparse.model.model import Model
from vparse.pipeline.analysis import Analysis, Request, analysis_of
from vparse.pipeline.cache import Cache
from vparse.pipeline.declaring import ModelLike, declare
from vparse.pipeline.intake import Detecting
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.parsing import needs_colour, painters
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene, parsing_facts
from vparse.pipeline.workers import one_thread, open_pool
from vparse.scoring.events import Detection
from vparse.scoring.scorer import require_reasons
from vparse.settings import Value, suggest
from vparse.synthetic import Walkway, write_walkway
from vparse.terms import WorstCover
from vparse.types import PathLike, Progress, silent
from vparse.vision.proposals.pretrained import Pretrained

GENERATED = "generated"
KINDS = ("place", "direction", "size", "shape")  # all at walking pace
GENERATED_CLIPS = 4  # of each kind
_LISTS = ("train", "test", "ignore")  # the keys that may have several values
_FILES = ("truth", "boxes", "train_detections", "test_detections")
KEYS = (*_LISTS, *_FILES, "normal", "tracks", "group", "train_frames", "test_frames", "labelled_frames")


@dataclass(frozen=True)
class Training:
    """What one `fit` is given."""

    clips: Path | tuple[Path, ...]
    frames: Span = (1, None)
    ignore: tuple[str, ...] = ()
    detections: Path | None = None
    tracks: float | None = None  # the frames a second, if the clips are a tracker's output


@dataclass(frozen=True)
class LabelledSet:
    """Footage on which models are compared: training clips, test clips, and the truth of the latter."""

    name: str
    training: Training
    test: Path | tuple[Path, ...]
    truth: Path | None
    frames: Span = (1, None)  # those that are scored
    labelled: Span = (1, None)  # those of them that are judged
    boxes: Path | None = None
    normal: bool = False  # every test frame is
    group: str | None = None  # of sets whose figures are averaged
    detections: Path | None = None  # a detector's boxes for the test clips

    def references(self) -> tuple[list[Clip], Truth | None, dict[str, Boxes]]:
        """The test clips, their labels, and each one's true boxes."""
        rate = self.training.tracks
        clips = find_tracks(self.test, rate) if rate else find_clips(self.test, detections=self.detections)
        names = [clip.name for clip in clips]
        truth = read_truth(self.truth) if self.truth else None
        if self.normal:
            truth = Truth(Path(self.name), dict.fromkeys(names, Labels()), {})
        return clips, truth, read_references(truth, self.boxes, names)


def find_sets(sources: Iterable[PathLike], root: PathLike | None, scratch: Path) -> list[LabelledSet]:
    """The sets that `sources` name. Generated ones are rendered into `scratch`."""
    sets = []
    for source in sources:
        path = Path(source)
        if path.suffix.lower() == ".toml":
            sets += _listed(path, Path(root or path.parent).resolve())
        elif (path / "Train").is_dir() and (path / "Test").is_dir():
            path = path.resolve()
            sets.append(LabelledSet(path.name, Training(path / "Train"), path / "Test", path / "Test"))
        elif source == GENERATED:
            sets += _generated(scratch / GENERATED)
        else:
            raise InputError(
                f"{source} is no labelled set; give a folder that holds Train and Test, "
                f"a .toml file that lists sets, or the word {GENERATED}"
            )
    names = [labelled.name for labelled in sets]
    if not names or len(set(names)) < len(names):
        raise InputError(f"the sets are named {names}; give at least one, and each a name of its own")
    return sets


def select(sets: list[LabelledSet], names: Iterable[str]) -> list[LabelledSet]:
    """The sets that have one of these names, or are in such a group; all, if there are no names."""
    wanted, known = set(names), [name for entry in sets for name in (entry.name, entry.group) if name]
    if unknown := sorted(wanted.difference(known)):
        raise InputError(f"there is no set {unknown[0]!r}; {suggest(unknown[0], list(dict.fromkeys(known)))}")
    return [entry for entry in sets if not wanted or wanted & {entry.name, entry.group}]


def _listed(path: Path, root: Path) -> list[LabelledSet]:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path} ({error}); give a TOML file in UTF-8, a table per set"
        ) from error
    if not tables:
        raise InputError(f"{path} lists no set; give at least one, as a table with the keys train and test")
    return [_entry(f"{path}, set {name}", name, table, root) for name, table in tables.items()]


def _entry(where: str, name: str, table: Any, root: Path) -> LabelledSet:
    if not isinstance(table, Mapping) or not {"train", "test"} <= set(table):
        raise InputError(f"{where} is incomplete; make it a table with the keys train and test")
    for key, value in table.items():
        if key not in KEYS:
            raise InputError(f"{where} has an unknown key {key!r}; {suggest(key, KEYS)}")
        if key == "normal":
            if not isinstance(value, bool) or (value and "truth" in table):
                raise InputError(f"{where}: normal is {value!r}; write normal = true, and give no truth")
        elif key == "tracks":
            if type(value) not in (int, float) or not value > 0:
                raise InputError(
                    f"{where}: tracks is {value!r}; give their frames a second, as in tracks = 25"
                )
        elif not all(isinstance(text, str) for text in (_several(value) if key in _LISTS else [value])):
            raise InputError(f"{where}: {key} is {value!r}; put it in quotes")

    def paths(key: str) -> Path | tuple[Path, ...]:
        existing = tuple(_path(where, root, text) for text in _several(table[key]))
        if not existing:
            raise InputError(f"{where}: {key} is empty; name at least one clip")
        return existing if len(existing) > 1 else existing[0]

    ignored = _several(table.get("ignore", []))  # masks' files, or boxes
    regions = (str(root / region) if (root / region).is_file() else region for region in ignored)
    truth, boxes, train_detections, detections = (
        _path(where, root, table[key]) if key in table else None for key in _FILES
    )
    if bool(train_detections) != bool(detections):
        raise InputError(f"{where} has only one of train_detections and test_detections; give both")
    span = _span(where, table, "train_frames")
    training = Training(paths("train"), span, tuple(regions), train_detections, table.get("tracks"))
    test, normal = paths("test"), table.get("normal", False)
    if not (truth or boxes or normal):
        if not (isinstance(test, Path) and test.is_dir()):
            raise InputError(f"{where} has no labels; add truth, boxes or normal = true")
        truth = test
    frames, labelled = (_span(where, table, key) for key in ("test_frames", "labelled_frames"))
    return LabelledSet(
        name, training, test, truth, frames, labelled, boxes, normal, table.get("group"), detections
    )


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _path(where: str, root: Path, text: str) -> Path:
    if not (root / text).exists():
        raise InputError(
            f"{where}: there is no {root / text}; name the folder that holds the data with --root"
        )
    return root / text


def _span(where: str, table: Mapping[str, str], key: str) -> Span:
    try:
        return read_span(table.get(key, "1:"))
    except InputError as error:
        raise InputError(f"{where}, {key}: {error}") from None


def _generated(folder: Path) -> list[LabelledSet]:
    train, _ = write_walkway(folder, Walkway(), (), test_clips=0)
    tests = [
        write_walkway(folder / kind, Walkway(), kind, train_clips=0, test_clips=GENERATED_CLIPS)[1]
        for kind in KINDS
    ]
    return [LabelledSet(kind, Training(train), test, test) for kind, test in zip(KINDS, tests, strict=True)]


ALONE = "the detector alone"
CUTS = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99])  # of the confidence
TIMED_FRAMES, TIMED_CALLS = 100, 3


def _figures_alone(
    network: Pretrained, labelled: LabelledSet, clips: Sequence[Clip], truth: Mapping[str, Boxes], step: int
) -> dict[str, float]:
    """A detector's figures on every `step`-th labelled frame, at the cut that suits these labels best."""
    counts = np.zeros((len(CUTS), 3))  # matched, reported, true
    for clip in clips:
        counted = truth[clip.name].in_pixels(clip.size).counted()
        for frame in clip.frames(*_judged(labelled), colour=True):
            if frame.image is not None and (frame.number - 1) % step == step // 2:
                rows, true = network(frame.image)[0], counted.at(frame.number)[:, :4]
                close = overlaps([Detection(0, x, y, w, h, score, 0, {}) for x, y, w, h, score in rows], true)
                above_cuts = rows[:, 4] > CUTS[:, None]
                counts += [(matches(close[:, kept]), kept.sum(), len(true)) for kept in above_cuts]
    totals = np.column_stack([counts[:, 1:].mean(axis=1), counts[:, 1:]])  # of F1, precision and recall
    figures = 100 * counts[:, :1] / np.maximum(totals, 1)
    best = figures[figures[:, 0].argmax()].tolist()
    return dict(zip(("object_f1", "object_precision", "object_recall"), best, strict=True))


def _speed_alone(network: Pretrained, clip: Clip, step: int) -> float:
    """A detector's frames a second, if it runs on every `step`-th."""
    images = [frame.image for frame in clip.frames(1, TIMED_CALLS, colour=True) if frame.image is not None]
    start = time.perf_counter()
    deque(map(network.uncached(), images), maxlen=0)
    return step * len(images) / (time.perf_counter() - start)


def _speed_of(scene: Scene, labelled: LabelledSet, clip: Clip, detector: Detecting | None) -> float:
    """Frames a second from the clip to its results, on the first of the labelled frames."""
    first, last = _judged(labelled)
    detector = detector and replace(detector, network=detector.network.uncached())
    request = Request((first, min(first + TIMED_FRAMES - 1, last or 2**62)), detector=detector)
    analysis = Analysis(scene, request)
    start = time.perf_counter()
    count = sum(1 for _, parses in analysis.parses([clip]) for _ in present(scene, clip, parses, False))
    return count / (time.perf_counter() - start)


def _judged(labelled: LabelledSet) -> tuple[int, int | None]:
    """The frames that are both scored and labelled."""
    firsts, lasts = zip(labelled.frames, labelled.labelled, strict=True)
    return max(first or 1 for first in firsts), min(filter(None, lasts), default=None)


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
        chosen = find_sets(named, root, store.folder if store else Path(scratch))
        chosen = select(chosen, [only] if isinstance(only, str) else only)
        for entry in chosen:
            entry.references()  # refuses faulty labels before the long work
        progress("finding the sets", 1, 1)
        # The values of a sweep share their evidence, and a fit and its scoring share a detector's work.
        shared = store or Cache(Path(scratch))
        trials = list(_trials(chosen, variants, seeds, shared if sweep else store))
        if detector is not None:
            trials = [half for trial in trials for half in trial.pair(detector, shared)]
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
    for entry in chosen:
        for name in [*variants, *map(WITH_DETECTOR.format, variants)]:
            if clips_by_seed := results.get((entry.name, name)):
                row = summarise(entry.name, name, clips_by_seed, entry.group)
                rows.append(replace(row, speed=speeds.get((entry.name, name))))
        if entry.name in detector_rows:
            rows.append(detector_rows[entry.name])
    # Scores mean the same on every camera, so a group's labelled frames also make one curve.
    groups = dict.fromkeys(entry.group for entry in chosen if entry.group and entry.truth)
    for group, name in product(groups, variants):
        by_set = [results[entry.name, name] for entry in chosen if entry.group == group]
        pooled = [list(chain(*clips)) for clips in zip(*by_set, strict=True)]
        rows.append(summarise(f"{group}: pooled", name, pooled))
    return AccuracyBench(tuple(rows), points)


@dataclass(frozen=True)
class Measured:
    """The results of one trial."""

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
        measured = Measured()
        with one_thread():
            for labelled in self.sets:
                for name, outcome in self._judge(labelled, fitted, scenes, detector):
                    measured.outcomes.setdefault((labelled.name, name), []).append(outcome)
                if self.timed and labelled.boxes:
                    self._compare(labelled, scenes, detector, measured)
        return measured

    def _compare(
        self,
        labelled: LabelledSet,
        scenes: Mapping[str, Scene],
        detector: Detecting | None,
        measured: Measured,
    ) -> None:
        """Add the first model's speed, and the row of the detector alone."""
        clips, _, boxes = labelled.references()
        name, scene = next(iter(scenes.items()))
        measured.speeds[labelled.name, name] = _speed_of(scene, labelled, clips[0], detector)
        if detector:
            step = scene.state.stages.window.step
            figures = _figures_alone(detector.network, labelled, clips, boxes, step)
            speed = _speed_alone(detector.network, clips[0], step)
            row = Row(labelled.name, ALONE, figures, {}, {}, [figures], labelled.group, speed=speed)
            measured.detector_rows[labelled.name] = row

    def _judge(
        self, labelled: LabelledSet, fitted: Scene, scenes: Mapping[str, Scene], detector: Detecting | None
    ) -> Iterator[tuple[str, ClipOutcome]]:
        clips, truth, boxes = labelled.references()
        for clip in clips:
            masked = bool(truth and truth.masks(clip.name))
            run = analysis_of(fitted, Request(labelled.frames, masked, cache=self.cache, detector=detector))
            parses = [parsed for _, batch in run.parses([clip]) for parsed in batch]
            for name, scene in scenes.items():
                results = present(scene, clip, parses, masked and bool(painters(scene.model)))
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
        ablations = _ablations(next(iter(variants.values())))
        variants |= {name: model for name, model in ablations if model.reasons}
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
    """One for each seed, each training, and each group of models that give the same parses."""
    by_training: dict[Training, list[LabelledSet]] = defaultdict(list)
    for labelled in sets:
        by_training[labelled.training].append(labelled)
    for offset in range(seeds):
        alike: dict[str, dict[str, Model]] = defaultdict(dict)
        for name, model in variants.items():
            stages = declare(model)[1]
            # Users' code is known to be the same only where it is the same object.
            code = [id(term) for term in model.objective if not term.is_shipped]
            code += [id(node.measure) for node in model.nodes.values()] if needs_colour(model) else []
            code += map(id, model.functions.values())
            key = repr([parsing_facts(model, stages), stages.parse.tol, code])
            alike[key][name] = model.configure({"seed": stages.seed + offset})
        for models, group in product(alike.values(), by_training.values()):
            yield Trial(group, models, cache)
