"""The figures of a speed benchmark, their ratios, and their tables."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from vparse.bench.speed.footage import RATE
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
    "watch_memory": "watch's memory on a clip ten times as long",
    "tall_time": "time of a 1080p frame beyond decoding, over that of the short clip",
    "tall_speed": "frame rate at 1080p on one core, over the camera's 25",
    "empty_time": "time of an empty view at 1080p, over its decoding",
}
CLIP = "clip: "  # before the names of other cameras' clips


@dataclass(frozen=True, repr=False)
class SpeedBench(Tabular):
    """What `bench_speed` measured."""

    timings: Mapping[str, Timing]
    stages: Mapping[str, float]  # shares of detect's time
    events: Mapping[str, int] = field(default_factory=dict)  # in the long clip: by detect, watch, and both

    @property
    def ratios(self) -> dict[str, float]:
        """The figures that carry over to another machine."""
        found, ratios = self.timings, {}
        if "Farneback" in found:
            one, flow = found["detect --jobs 1"], found["Farneback"]
            ratios["detect_speed"] = one.rate / flow.rate
            ratios["second_core"] = found["detect --jobs 2"].rate / one.rate
            ratios["fit_time"] = flow.rate / found["fit --jobs 2"].rate
            ratios["rescoring_time"] = found["re-scoring"].seconds / one.seconds
        if "long clip" in found:
            ratios["long_time"] = found["long clip"].seconds / found["short clip"].seconds
            ratios["long_second_core"] = found["long clip"].seconds / found["long clip --jobs 2"].seconds
            for key, command in ("long_memory", ""), ("watch_memory", "watch, "):
                short, long = found[f"{command}short clip"].mebibytes, found[f"{command}long clip"].mebibytes
                if short and long:
                    ratios[key] = long / short
        if "1080p clip" in found:
            if "short clip" in found:
                ratios["tall_time"] = self._beyond("1080p clip", "1080p decoding") * found["short clip"].rate
            ratios["tall_speed"] = found["1080p clip"].rate / RATE
            ratios["empty_time"] = found["empty 1080p clip"].seconds / found["empty 1080p decoding"].seconds
        for name in found:
            if name.startswith(CLIP) and f"{name} decoding" in found:
                usual = self._beyond("detect --jobs 1", "decoding")
                ratios[name] = self._beyond(name, f"{name} decoding") / usual
        return ratios

    def _beyond(self, run: str, decoding: str) -> float:
        """Seconds for a frame, without its decoding."""
        return 1 / self.timings[run].rate - 1 / self.timings[decoding].rate

    def to_dict(self) -> dict[str, Any]:
        """All figures, fit for JSON."""
        return asdict(self) | {"ratios": self.ratios}

    def __repr__(self) -> str:
        runs = []
        for name, timing in self.timings.items():
            peak = f"{timing.mebibytes:.0f}" if timing.mebibytes else ""
            runs.append([name, str(timing.frames), f"{timing.seconds:.1f}", f"{timing.rate:.0f}", peak])
        shares = [[name, f"{n:.0%}"] for name, n in self.stages.items()]
        other = "{}: time of a frame beyond decoding, over the footage's"
        ratios = [
            [MEANINGS.get(key) or other.format(key.removeprefix(CLIP)), f"{n:.2f}"]
            for key, n in self.ratios.items()
        ]
        events = [[name, str(n)] for name, n in self.events.items()]
        parts = [
            (["run", "frames", "seconds", "frames a second", "peak MiB"], runs),
            (["stage of detect", "share"], shares),
            (["ratio", "value"], ratios),
            (["in the long clip, found by", "events"], events),
        ]
        return "\n\n".join(table(header, rows) for header, rows in parts if rows)
