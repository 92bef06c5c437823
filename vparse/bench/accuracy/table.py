"""The figures of an accuracy benchmark, with their intervals, and their table."""

import html
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from vparse.drawing.tables import table
from vparse.evaluate import ClipOutcome, measure

RESAMPLES = 300
INTERVALS = ("frame_auc", "pixel_auc")

FRAME_COLUMNS = ("frame AUC", "95% interval", "seeds", "EER", "even: AUC", "even: EER", "false alarms")
PIXEL_COLUMNS = ("pixel AUC", "95% interval", "seeds", "RD", "even: AUC", "even: RD", "guarded AUC", "RD")


@dataclass(frozen=True)
class Row:
    """One model on one set. Figures are in percent, and have the names that `evaluate --json` gives them."""

    set: str
    model: str
    figures: Mapping[str, float]  # the mean over the seeds
    even: Mapping[str, float]  # the same, on the clips whose names end in an even number
    intervals: Mapping[str, tuple[float, float]]  # 95%, from drawing clips and a seed with replacement
    seeds: Sequence[Mapping[str, float]]  # each seed's figures

    def cells(self, kind: str) -> list[str]:
        auc, other = f"{kind}_auc", "frame_eer" if kind == "frame" else "pixel_rd"
        rest = ["false_alarm_rate"] if kind == "frame" else ["guarded_pixel_auc", "guarded_pixel_rd"]
        seeds = [each[auc] for each in self.seeds if auc in each]
        spans = [self.intervals.get(auc), (min(seeds), max(seeds)) if len(seeds) > 1 else None]
        numbers = [self.figures.get(other), self.even.get(auc), self.even.get(other)]
        return [
            _number(self.figures.get(auc)),
            *("{:.1f}–{:.1f}".format(*span) if span else "" for span in spans),
            *map(_number, [*numbers, *map(self.figures.get, rest)]),
        ]


@dataclass(frozen=True, repr=False)
class AccuracyBench:
    """What `bench_accuracy` measured."""

    rows: Sequence[Row]

    def to_dict(self) -> dict[str, Any]:
        """The rows, fit for JSON."""
        return {"rows": [asdict(row) for row in self.rows]}

    def __repr__(self) -> str:
        tables = []
        for kind, columns in (("frame", FRAME_COLUMNS), ("pixel", PIXEL_COLUMNS)):
            rows = [row for row in self.rows if kind == "frame" or "pixel_auc" in row.figures]
            if rows:
                cells = [[row.set, row.model, *row.cells(kind)] for row in rows]
                tables.append(table(["set", "model", *columns], cells, texts=2))
        return "\n\n".join(tables)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def summarise(name: str, model: str, seeds: Sequence[Sequence[ClipOutcome]]) -> Row:
    """A row from each seed's clips."""
    each = [measure(clips).figures() for clips in seeds]
    halves = [[clip for clip in clips if re.search(r"[02468]$", clip.name)] for clips in seeds]
    even = _mean([measure(clips).figures() for clips in halves if clips])
    return Row(name, model, _mean(each), even, _intervals(seeds), each)


def _mean(seeds: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([each[key] for each in seeds])) for key in (seeds[0] if seeds else ())}


def _intervals(seeds: Sequence[Sequence[ClipOutcome]]) -> dict[str, tuple[float, float]]:
    """Percentile intervals. Every row of a set gets the same draws; one clip alone has none."""
    count = len(seeds[0])
    draws = np.random.default_rng(0).integers(count, size=(RESAMPLES * (count > 1), count))
    found = [measure(seeds[n % len(seeds)][clip] for clip in draw).figures() for n, draw in enumerate(draws)]
    intervals = {}
    for key in INTERVALS:
        if values := [each[key] for each in found if key in each]:
            low, high = np.quantile(values, [0.025, 0.975]).tolist()
            intervals[key] = low, high
    return intervals


def _number(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.1f}"
