"""The settings of all stages, and the flat names by which `--set` reaches them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from vparse.errors import InputError
from vparse.settings import Value, convert, setting, suggest
from vparse.vision.settings import EvidenceSettings

# Settings of earlier releases, each with the remedy that its error gives.
REMOVED = {
    "score.power": "reasons are joined as probabilities, so leave it out",
    "score.track": "give seconds to pooling.ahead",
    "score.memory": "give seconds to pooling.back",
    "score.mean": "pooling always takes the mean, so leave it out",
    "score.steady": "give its value to steadying.frames",
    "score.edge": "give its value to pooling.edge",
    "score.smoothing": "give seconds to smoothing.seconds",
    "score.fading": "give its value to smoothing.fading",
    "score.clutter": "give its value to clutter.share",
    "left_behind.slack": "give seconds to left_behind.inert",
}
_FIXED = {
    "foreground": "flicker low sparsity traffic",
    "shortlist": "foreground overlap points rigid shared",
    "continuity": "certainty edge reach",
    "size_prior": "blur",
    "location": "pooling",
    "velocity": "pooling",
    "motion": "memory",
    "glide": "noise",
    "appearance": "memory",
    "place": "memory power",
    "size": "small",
    "heading": "memory slow turn",
    "agitation": "walking",
    "left_behind": "lifeless",
    "rare_class": "windows",
}
REMOVED |= {f"{part}.{key}": "leave it out" for part, keys in _FIXED.items() for key in keys.split()}


@dataclass(frozen=True)
class LearningSettings:
    prototypes: int = setting(8, "K, the number of normal prototypes", low=1, high=64)
    rounds: int = setting(4, "of EM", low=0)
    windows: int = setting(100, "most windows that EM parses in a round", low=1)
    folds: int = setting(6, "most parts of the footage, each calibrated by what the others teach", low=2)
    suspect: float = setting(7.0, "nats from which a training track is set aside; 0 keeps all", low=0)
    empty: bool = setting(False, "true takes the view for empty, though something like a branch moves in it")
    megapixels: float = setting(320.0, "most footage held in memory; longer footage is sampled", low=1)


@dataclass(frozen=True)
class ParseSettings:
    tol: float = setting(1e-3, "relative gap reached before rounding", low=1e-9, high=0.5)
    select: bool = setting(True, "false scores every hypothesis, to measure what parsing adds")


@dataclass(frozen=True)
class ScoreSettings:
    prior: float = setting(0.01, "share of objects that are abnormal, for `probability`", 1e-9, 0.5)
    false_alarms: float = setting(0.02, "share of normal frames that may raise an alarm", 1e-6, 0.5)


@dataclass(frozen=True)
class Settings(EvidenceSettings):
    """Every setting that belongs to no term."""

    learning: LearningSettings = field(default_factory=LearningSettings)
    parse: ParseSettings = field(default_factory=ParseSettings)
    score: ScoreSettings = field(default_factory=ScoreSettings)
    seed: int = setting(0, "of every random choice", low=0, high=2**32 - 1)

    def flat(self) -> dict[str, Value]:
        """The values by name, as in {"window.frames": 5}."""
        return {key: value for key, value, _ in self.listed()}

    def listed(self) -> list[tuple[str, Value, Mapping[str, Any]]]:
        """Each setting's name, value, and meaning with limits."""
        rows: list[tuple[str, Value, Mapping[str, Any]]] = []
        for stage in fields(self):
            value = getattr(self, stage.name)
            if stage.metadata:  # a setting of its own, such as the seed
                rows.append((stage.name, value, stage.metadata))
            else:
                rows += [
                    (f"{stage.name}.{f.name}", getattr(value, f.name), f.metadata) for f in fields(value)
                ]
        return rows

    def changed(self, values: Mapping[str, object], others: Iterable[str] = ()) -> "Settings":
        """With other values. A mistyped name gets a suggestion, from `others` too."""
        known = {key: (like, limits) for key, like, limits in self.listed()}
        settings: Any = self
        for key, value in values.items():
            if key in REMOVED:
                raise InputError(f"the setting {key} is gone; {REMOVED[key]}")
            if key not in known:
                raise InputError(f"there is no setting {key!r}; {suggest(key, [*known, *others])}")
            stage, _, name = key.partition(".")
            value = convert(key, value, *known[key])
            new = replace(getattr(settings, stage), **{name: value}) if name else value
            settings = replace(settings, **{stage: new})
        return settings
