"""What `bench accuracy` gives: each model's figures with their intervals, as tables and plots."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, write_plot
from vparse.evaluate.measures import measure
from vparse.evaluate.outcomes import Outcome
from vparse.types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
