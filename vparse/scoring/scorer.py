"""The one way from parses to the scores of frames, with node a as a probability; and the threshold."""

import logging
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress, groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, gammainccinv, gammaincinv, logit

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.model.kinds import Readout, TrackReadout
from vparse.model.model import Model
from vparse.model.term import T, Term, learn, per_row
from vparse.scoring.parsed import CORRECTED, STAYS, Normal, Parsed, held_out
from vparse.scoring.sequences import runs_of
from vparse.scoring.step import FrameScore, Runs, Step, Tracked, normal_runs
from vparse.scoring.tracking import MAX_HIDDEN_SECONDS, histories
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import MIN_EXAMPLES, UNSCORED, UNUSABLE
from vparse.vision.objects import Track, joined
from vparse.vision.table import TRACK

log = logging.getLogger("vparse")


# Each reason's tail, and the noisy-OR that joins them. docs/mathematics.md derives both.

TOP = 0.05  # the share of normal objects past which ranks give way to a tail
PRIOR_TRACKS = 2  # that are imagined in the tail, which falls off for them as the ranks before it do
MOST_TRACKS = 5  # that a tail is worth, however many there are, as errors of measurement make real ones heavy
RANKED_NATS = np.linspace(0, -math.log(TOP), 33)  # at which the quantiles are kept


@dataclass(frozen=True, eq=False)
class Tail:
    """p(v), the chance that a normal object has a value of v or more.

    Up to u, the start of the top 5%, that is its rank. The k tracks that pass u are taken to do so by
    exponential amounts. With their unknown scale averaged out, p(u + x) = p(u) · (1 + x / (k · excess))^−k,
    which is Lomax's distribution: the fewer tracks there are, the less it claims.
    """

    quantiles: Array  # at RANKED_NATS; the last is u
    start: float  # −log p just above u
    excess: float  # the scale of the amounts by which values pass u
    tracks: float  # k

    @classmethod
    def of(cls, values: Array, tracks: Array) -> "Tail":
        """From normal values, and the track of each."""
        if not len(values):  # as in an empty view, where the value's own unit must serve
            return cls(0 * RANKED_NATS, 0.0, 1.0, 1.0)
        quantiles = np.quantile(values, -np.expm1(-RANKED_NATS))
        above = values > quantiles[-1]
        # Among n tracks, no rank can be rarer than 1 in n + 1.
        share = max(above.mean(), 1 / (len(np.unique(tracks)) + 1))
        count = len(np.unique(tracks[above]))
        # The scale of an exponential distribution that falls as the values do from their median to u.
        prior = (quantiles[-1] - np.median(values)) / math.log(0.5 / TOP)
        seen = (values[above] - quantiles[-1]).sum() / max(above.sum(), 1)
        excess = (count * seen + PRIOR_TRACKS * prior) / (count + PRIOR_TRACKS) * (1 - 1 / MOST_TRACKS)
        rounding = 1e-6 * max(abs(quantiles[-1]), 1e-6)  # the scale of a value that is constant in training
        worth = 1 / (1 / (count + PRIOR_TRACKS) + 1 / MOST_TRACKS)
        return cls(quantiles, -math.log(share), max(excess, rounding), worth)

    @cached_property
    def _ranks(self) -> tuple[Array, Array]:
        """The distinct quantiles, and their nats. Of equal values, the lowest rank counts."""
        knots, first = np.unique(self.quantiles, return_index=True)
        return knots, RANKED_NATS[first]

    def nats(self, values: Array) -> Array:
        """−log p."""
        knots, nats = self._ranks
        ranked = np.minimum(np.interp(values, knots, nats), self.start)
        over = np.maximum(values - knots[-1], 0) / self.excess
        return np.where(over > 0, self.start + self.tracks * np.log1p(over / self.tracks), ranked)

    def packed(self) -> Array:
        return np.append(self.quantiles, [self.start, self.excess, self.tracks])

    @classmethod
    def unpacked(cls, row: Array) -> "Tail":
        return cls(row[:-3], *row[-3:].tolist())


TAIL_LENGTH = len(RANKED_NATS) + len(fields(Tail)[1:])  # of a packed tail: its quantiles, and the rest


def shares_of(nats: Array, weights: Array) -> Array:
    """(N, reasons): each object's score, 2 log mean p^−½, shared out by what each reason adds to it."""
    top, weights = nats.max(axis=1, keepdims=True, initial=0), weights / weights.sum()
    added = weights * np.exp((nats - top) / 2) * -np.expm1(-nats / 2)  # w (p^−½ − 1), over the highest p^−½
    total = added.sum(axis=1, keepdims=True)
    return np.maximum(top + 2 * np.log(total + np.exp(-top / 2)), 0) * added / np.maximum(total, 1e-300)


def posterior(scores: ArrayLike, prior: float) -> Array:
    """P(a = 1) at some scores. Their likelihood ratio is ½ exp(score / 2)."""
    return expit(logit(prior) + np.divide(scores, 2) - math.log(2))


# The alarm threshold, from a rate of false alarms, and what the training footage can vouch for.

MIN_TRACKS = 3  # that must reach a quantile of the frames' scores, for it to be trusted


@dataclass(frozen=True, eq=False)
class Sample:
    """The scores of the held-out training footage."""

    scores: Array  # (frames,), in order
    peaks: Array  # (tracks,): each one's highest score
    objects: float  # in a frame, on average

    @classmethod
    def of(cls, runs: Iterable[Iterable[FrameScore]]) -> "Sample":
        """From each run's frames. A track's score counts as far as the smoothing lets it through."""
        scores, objects = [], 0
        peaks: dict[tuple[int, int], float] = {}
        for number, run in enumerate(runs):
            for frame in run:
                scores.append(frame.score)
                objects += len(frame.shares)
                for track, score in zip(frame.window.ids.tolist(), frame.shares.sum(axis=1), strict=True):
                    peaks[number, track] = max(peaks.get((number, track), 0), min(score, frame.score))
        return cls(np.array(scores), np.array([*peaks.values()]), objects / len(scores))

    def events(self, threshold: float) -> int:
        """Its runs of frames above a threshold."""
        return len(runs_of(self.scores > threshold))


class Threshold(Step):
    """A step that sets the score above which a frame raises an alarm, from the held-out training footage.

    Without it, the threshold is −log `score.false_alarms`, which that share of normal *objects* pass.
    """

    plate = "alarms"
    formula = "raise an alarm above the score that score.false_alarms of normal frames pass"

    nats: float = setting(0.0, "a fixed threshold; 0 lets fit find it", low=0)

    def level(self, sample: Sample, rate: float, reasons: int) -> float:
        """The score that a share `rate` of normal frames pass, as far as the sample can tell.

        It is never less than the tails promise. An object passes s with the chance e^−s if its reasons all
        agree, and that over their number if they are independent; the truth is taken to lie half way.

        :meta private:
        """
        promised = math.log(max(sample.objects / math.sqrt(reasons), 1) / rate)
        if self.nats or len(sample.peaks) < MIN_TRACKS:
            return self.nats or promised
        # A track's frames are alike, so one odd track must not set the quantile.
        seen = min(np.quantile(sample.scores, 1 - rate), np.sort(sample.peaks)[-MIN_TRACKS])
        return float(max(promised, seen))


def hourly(events: int, seconds: float) -> tuple[float, float, float]:
    """Events an hour, and the exact 95% interval of a Poisson process that gave them (Garwood, 1936)."""
    tail = 0.025  # on either side
    counts = events, gammaincinv(events, tail) if events else 0, gammainccinv(events + 1, tail)
    rate, low, high = (3600 * float(count) / seconds for count in counts)
    return rate, low, high


def warn_if_short(frames: int, rate: float) -> None:
    """Say so if the training frames are too few to show a rate of false alarms."""
    if frames * rate < MIN_EXAMPLES:  # above the threshold
        log.warning(
            "%d training frames are too few for false alarms in %.3g%% of frames, so the threshold is a "
            "guess; give %d frames or more, or raise score.false_alarms",
            frames,
            100 * rate,
            math.ceil(MIN_EXAMPLES / rate),
        )


# `fit`, `detect`, `watch` and `update` all score by one chain: the model's steps, with the reasons, their
# tails and node a between them. Each link is fitted on what the links before it make of the training footage.

Zone = Callable[[Parsed, int], Array]
"""(N,): whether each object of a window may score in one of its frames."""


@dataclass(frozen=True, eq=False, repr=False)
class Scorer:
    """What a model's reasons and steps have learned beside their own arrays."""

    tails: Sequence[Tail]  # of the model's reasons
    sample: Sample
    pace: float  # of a brisk training object, in heights a frame

    @staticmethod
    def fit(model: Model, normal: Normal) -> tuple[Model, "Scorer", Runs]:
        """The model with reasons and steps that have learned, its scorer, and the held-out frames by run."""
        require_reasons(model)
        rows = zip(normal.runs, normal.parses, normal.folds.tolist(), strict=True)
        runs: Runs = [list(_tracked(row[1:] for row in run)) for _, run in groupby(rows, lambda row: row[0])]
        tails: list[Tail] = []
        for link in _chain(model, tails):
            link, runs = link.fit(runs)
            tails = getattr(link, "tails", tails)
            for term in [link] if isinstance(link, Step) else getattr(link, "terms", ()):
                model = model.replace(term.name, term)
        sampled = compress(normal.parses, normal.folds >= 0)  # stays and corrections would bias the speed
        runs, objects = normal_runs(runs), joined([parsed.objects for parsed in sampled])
        return model, Scorer(tails, Sample.of(runs), objects.typical_pace if len(objects) else 1.0), runs

    def score(self, model: Model, parses: Iterable[Parsed], zone: Zone | None = None) -> Iterator[FrameScore]:
        """Each frame of one clip, as soon as its score is known."""
        stream: Iterator[Any] = _tracked((parsed, 0) for parsed in parses)
        for link in _chain(model, self.tails, zone):
            stream = link.run(stream)
        return stream

    def threshold(self, model: Model, rate: float) -> float:
        """The score above which a frame raises an alarm. Without a step for it, p alone sets it."""
        steps = [step for step in model.steps if isinstance(step, Threshold)]
        return steps[-1].level(self.sample, rate, len(model.reasons)) if steps else -math.log(rate)


def require_reasons(model: Model) -> None:
    if not model.reasons:
        raise ModelError(
            f"model {model.name!r} scores nothing; give it a read-out: h.readout('a', Unexplained(o, m))"
        )


def _chain(model: Model, tails: Sequence[Tail], zone: Zone | None = None) -> list[Any]:
    """The links. Like a step, each has `fit` for the training runs, and `run` for one clip."""

    def steps(plate: str) -> list[Any]:
        return [step for step in model.steps if step.plate == plate]

    reasons = model.reasons
    return [
        *steps("objects"),
        WindowReasons([term for term in reasons if not isinstance(term, TrackReadout)]),
        *steps("surprises"),
        TrackReasons([term for term in reasons if isinstance(term, TrackReadout)]),
        Calibration(reasons, tails),
        *steps("nats"),
        NodeA(np.array([term.weight * term.emphasis for term in reasons]), zone),
        *steps("frames"),
    ]


def _tracked(parses: Iterable[tuple[Parsed, int]]) -> Iterator[Tracked]:
    """Windows with their folds, before any step. Unless a tracker gave ids, each object is a track."""
    count, last_seen = 0, dict[int, float]()
    for parsed, fold in parses:
        number = len(parsed.objects)
        ids = parsed.objects.columns.get(TRACK, count + 1 + np.arange(number))
        count += number
        if TRACK in parsed.objects.columns:
            last_seen |= dict.fromkeys(ids.tolist(), parsed.seconds)
            last_seen = {id_: t for id_, t in last_seen.items() if parsed.seconds - t <= MAX_HIDDEN_SECONDS}
        tracks: dict[str, Any] = {"ids": ids, "alive": [*last_seen], "hidden": (), "fold": fold}
        tracks |= {field.name: getattr(parsed, field.name) for field in fields(Parsed)}
        yield Tracked(**tracks, counted=np.ones(number, bool), values=np.zeros((number, 0)))


def _fitted(term: T, examples: Sized) -> T:
    """In an empty view, a term keeps what it has learned from made-up objects."""
    return term if term.learned and not len(examples) else learn(term, examples)


@dataclass(frozen=True)
class WindowReasons:
    """Gives each object the surprise of every reason that reads one window."""

    terms: Sequence[Term]

    def fit(self, runs: Runs) -> tuple["WindowReasons", Runs]:
        """A training window is read by terms that have not learned from its fold."""
        windows = [window for run in normal_runs(runs) for window in run]
        tables, folds = [window.objects for window in windows], np.array([window.fold for window in windows])
        readouts, everything = [term for term in self.terms if isinstance(term, Readout)], joined(tables)
        terms = [_fitted(term, everything) if term in readouts else term for term in self.terms]
        by_fold = held_out(terms, readouts, tables, folds) if len(everything) else {}
        runs = [[self.read(by_fold.get(window.fold, terms), window) for window in run] for run in runs]
        return WindowReasons(terms), runs

    def run(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        return (self.read(self.terms, window) for window in stream)

    @staticmethod
    def read(terms: Sequence[Term], window: Tracked) -> Tracked:
        objects, values = window.objects, np.zeros((len(window.ids), len(terms)))
        for column, term in enumerate(terms if len(objects) else ()):
            with blame(what := f"term {term.name!r}"):
                scores = term.score(objects) if isinstance(term, Readout) else objects.surprise(term.name)
                values[:, column] = per_row(what, scores, len(objects))
        return replace(window, values=values)


@dataclass(frozen=True)
class TrackReasons:
    """Adds the value of every reason that reads an object's track."""

    terms: Sequence[TrackReadout]

    def fit(self, runs: Runs) -> tuple["TrackReasons", Runs]:
        """A term that is to be held out has not learned from any track of the fold that it reads."""
        if not self.terms:
            return self, runs
        finished: dict[tuple[int, int], Track] = {}
        seen_in: dict[tuple[int, int], set[int]] = defaultdict(set)
        for number, run in enumerate(runs):
            for window, tracks in histories(run if run[0].fold != CORRECTED else ()):
                for track in tracks:
                    finished[number, track.id] = track
                    seen_in[number, track.id].add(window.fold)
        sampled = {key: track for key, track in finished.items() if STAYS not in seen_in[key]}
        terms = [_fitted(term, [*(sampled if term.held_out else finished).values()]) for term in self.terms]
        by_fold = {}
        for fold in set().union(*seen_in.values()):
            others = [track for key, track in sampled.items() if fold not in seen_in[key]]
            by_fold[fold] = [learn(term, others) if term.held_out and others else term for term in terms]

        def read_run(run: list[Tracked]) -> list[Tracked]:
            return [self.read(by_fold.get(w.fold, terms), w, tracks) for w, tracks in histories(run)]

        return TrackReasons(terms), [*map(read_run, runs)]

    def run(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        return (self.read(self.terms, *pair) for pair in histories(stream)) if self.terms else iter(stream)

    @staticmethod
    def read(terms: Sequence[TrackReadout], window: Tracked, tracks: Sequence[Track]) -> Tracked:
        values = np.zeros((len(tracks), len(terms)))
        for column, term in enumerate(terms if tracks else ()):
            with blame(what := f"term {term.name!r}"):
                scores = term.score(tracks)
                values[:, column] = per_row(f"score() of {what}", scores, len(tracks), row="track")
        return replace(window, values=np.hstack([window.values, values]))


@dataclass(frozen=True)
class Calibration:
    """Turns each reason's value into nats."""

    reasons: Sequence[Term]
    tails: Sequence[Tail]

    def fit(self, runs: Runs) -> tuple["Calibration", Runs]:
        """A training window gets its nats from tails fitted on the other folds, to score as new footage."""
        numbered = [(number, window) for number, run in enumerate(normal_runs(runs)) for window in run]
        values = np.vstack([window.values for _, window in numbered])
        # Ids begin anew in each run, so the run's number is made part of them.
        tracks = np.concatenate([window.ids * len(runs) + number for number, window in numbered])
        folds = np.concatenate([np.full(len(window.ids), window.fold) for _, window in numbered])

        def on(rows: Array) -> Calibration:
            pairs = zip(self.reasons, values[rows].T, strict=True)
            return replace(self, tails=[_tail(term, column, tracks[rows]) for term, column in pairs])

        fitted = on(np.ones(len(folds), bool))
        by_fold = {fold: on(folds != fold) for fold in np.unique(folds).tolist() if (folds != fold).any()}
        return fitted, [[by_fold.get(window.fold, fitted).nats(window) for window in run] for run in runs]

    def run(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        return map(self.nats, stream)

    def nats(self, window: Tracked) -> Tracked:
        if not len(window.ids):
            return window
        columns = map(_nats, self.reasons, self.tails, window.values.T)
        return replace(window, values=np.column_stack([*columns]))


def _nats(term: Term, tail: Tail, values: Array) -> Array:
    if isinstance(term, TrackReadout) and term.unit:
        return np.maximum(values / term.unit, 0)
    return np.minimum(tail.nats(values), term.most_nats(values) if isinstance(term, Readout) else np.inf)


def _tail(term: Term, values: Array, tracks: Array) -> Tail:
    """A track read-out has one sample for each track: its highest value."""
    if not isinstance(term, TrackReadout):
        return Tail.of(values, tracks)
    order = np.argsort(-values)
    peaks = order[np.unique(tracks[order], return_index=True)[1]]
    return Tail.of(values[peaks], tracks[peaks])


@dataclass(frozen=True)
class NodeA:
    """Joins each object's reasons, and gives each frame the score of its worst object."""

    weights: Array  # (reasons,)
    zone: Zone | None

    def fit(self, runs: Runs) -> tuple["NodeA", Runs]:
        return self, [frames for run in runs if (frames := list(self.run(run)))]

    def run(self, stream: Iterable[Tracked]) -> Iterator[FrameScore]:
        scores: dict[int, float] = {}  # of each track, when it was last seen
        earlier: dict[int, float] = {}  # the same, for the time before that
        for window in stream:
            joint = shares_of(window.values, self.weights) * window.counted[:, None]
            ids, numbers = window.ids.tolist(), window.numbers.tolist()
            scores = {track: scores.get(track, 0) for track in window.alive}
            earlier = {track: (scores if track in ids else earlier).get(track, 0) for track in window.alive}
            # A track may jump to something else before it is lost, so it keeps what two windows agree on.
            held = [min(scores[track], earlier[track]) for track in window.hidden]
            for number, time, flags in window.owned.tolist():
                index = None if int(flags) & UNUSABLE else bisect_right(numbers, number) - 1
                shares = joint * self.zone(window, index or 0)[:, None] if self.zone and ids else joint
                if window.extents is not None:  # a tracker's track may begin or end within a window
                    shares = shares * np.isfinite(window.extents[:, index or 0, :1])
                scores.update(zip(ids, shares.sum(axis=1).tolist(), strict=True))
                worst = max([*held, *(scores[track] for track in ids)], default=0.0)
                score, seconds = 0.0 if int(flags) & UNSCORED else worst, None if math.isnan(time) else time
                yield FrameScore(int(number), seconds, int(flags), window, index, shares, score)
