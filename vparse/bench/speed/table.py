"""The figures of a speed benchmark, their ratios, and their tables."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from vparse.bench.speed.probes import Timing
from vparse.drawing.tables import Tabular, table

MEANINGS = {
    "detect_speed": "detect's frame rate on one core, over Farneback's",
    "second_core": "detect's frame rate on two cores, over one",
    "fit_time": "fit's time on two cores, over Farneback's for as many frames",
    "rescoring_time": "re-scoring's time, over detect's",
    "long_time": "time of a clip ten times as long",
    "long_memory": "memory of a clip ten times as long",
    "long_second_core": "frame rate on two cores, over one, on that single clip",
    "tall_time": "time at 1080p beyond decoding, over that at the footage's own size",
}


@dataclass(frozen=True, repr=False)
class SpeedBench(Tabular):
    """What `bench_speed` measured."""

    timings: Mapping[str, Timing]
    stages: Mapping[str, float]  # shares of detect's time

    @property
    def ratios(self) -> dict[str, float]:
        """The figures that carry over to another machine."""
        found = self.timings
        one, flow = found["detect --jobs 1"], found["Farneback"]
        ratios = {
            "detect_speed": one.rate / flow.rate,
            "second_core": found["detect --jobs 2"].rate / one.rate,
            "fit_time": flow.rate / found["fit --jobs 2"].rate,
            "rescoring_time": found["re-scoring"].seconds / one.seconds,
        }
        if "long clip" in found:
            short, long = found["short clip"], found["long clip"]
            ratios["long_time"] = long.seconds / short.seconds
            if long.mebibytes and short.mebibytes:
                ratios["long_memory"] = long.mebibytes / short.mebibytes
            ratios["long_second_core"] = long.seconds / found["long clip --jobs 2"].seconds
            ratios["tall_time"] = (
                found["1080p clip"].seconds - found["1080p decoding"].seconds
            ) / short.seconds
        return ratios

    def to_dict(self) -> dict[str, Any]:
        """All figures, fit for JSON."""
        return asdict(self) | {"ratios": self.ratios}

    def __repr__(self) -> str:
        runs = [
            [
                name,
                str(t.frames),
                f"{t.seconds:.1f}",
                f"{t.rate:.0f}",
                f"{t.mebibytes:.0f}" if t.mebibytes else "",
            ]
            for name, t in self.timings.items()
        ]
        tables = [
            table(["run", "frames", "seconds", "frames a second", "peak MiB"], runs),
            table(["stage of detect", "share"], [[name, f"{n:.0%}"] for name, n in self.stages.items()]),
            table(["ratio", "value"], [[MEANINGS[name], f"{n:.2f}"] for name, n in self.ratios.items()]),
        ]
        return "\n\n".join(tables)
