"""Settings of the video stages. `--set STAGE.NAME=VALUE` reaches each."""

from dataclasses import dataclass, field
from pkgutil import resolve_name

from vparse.settings import setting

# The class of each `foreground.method`. A new model is a subclass of `Background`, and a line here.
BACKGROUNDS = {
    "ranges": "vparse.vision.background.ranges:Ranges",
    "subspace": "vparse.vision.background.subspace:Subspace",
}


@dataclass(frozen=True)
class ForegroundSettings:
    method: str = setting("ranges", "the model of the background", choices=tuple(BACKGROUNDS))
    frames: int = setting(120, "frames sampled to learn the background", low=2, high=1000)
    rank: int = setting(4, "most modes of the subspace; more let slow walkers into it", low=0)
    contrast: float = setting(10.0, "least difference that is foreground, in grey levels", low=0.5)
    noise: float = setting(4.0, "least difference that is foreground, in local noise deviations", low=0)
    absorb: float = setting(
        30.0, "seconds after which a lasting change joins the ranges; 0 never adapts", low=0
    )
    patience: float = setting(10.0, "factor on those seconds for what has a normal object's size", low=1)
    hold: bool = setting(False, "true has that patience with whatever arrived, such as a bag or a van")
    settle: float = setting(0.75, "seconds after which light, or what came from nowhere, joins them", low=0)

    @property
    def distinct(self) -> float:
        """Grey levels by which two values differ clearly, and are no longer one thing in other noise."""
        return 1.5 * self.contrast

    @property
    def unused(self) -> list[str]:
        """The settings that only other methods have a use for."""
        users = {method: resolve_name(name).SETTINGS for method, name in BACKGROUNDS.items()}
        return sorted(set().union(*users.values()) - set(users[self.method]))


@dataclass(frozen=True)
class WindowSettings:
    frames: int = setting(5, "frames parsed jointly", low=1, high=32)
    stride: int = setting(0, "frames from one window to the next; 0 lays them end to end", low=0, high=32)
    height: float = setting(40.0, "pixels; footage of taller objects is shrunk to this, for speed", low=8)
    lattice: int = setting(9, "pixels of the pixel plate per object height; more is slower", low=2)

    @property
    def step(self) -> int:
        """The stride in force: never so long that frames go unparsed."""
        return min(self.stride or self.frames, self.frames)


@dataclass(frozen=True)
class ShortlistSettings:
    size: int = setting(150, "most hypotheses in a window", low=1, high=2000)
    frames: int = setting(1, "frames of a window that are searched for candidates; 0 for all", low=0, high=32)
    own_widths: bool = setting(True, "false gives every box the usual proportions")
    resting: float = setting(60.0, "most nats by which the detector doubts a segment at rest", low=0, high=60)
    missed: float = setting(0.2, "squared object heights of moving foreground that count as unexplained", 0)
    unconfirmed: float = setting(30.0, "most nats against a box that your detector did not give", 0, 60)
    resolution: int = setting(
        480, "pixels of the shorter side that --detector sees; more is slower", 32, 4000
    )
    descriptor: str = setting(
        "manner",
        "derivatives with motion features (manner), or the paper's derivatives alone",
        choices=("manner", "derivatives"),
    )
    components: int = setting(32, "most principal components of the descriptor", low=1)

    def searched(self, frames: int) -> list[int]:
        """The frames, of a window of so many, in which candidates are sought."""
        count = min(self.frames or frames, frames)
        return [(2 * n + 1) * frames // (2 * count) for n in range(count)]


@dataclass(frozen=True)
class EvidenceSettings:
    foreground: ForegroundSettings = field(default_factory=ForegroundSettings)
    window: WindowSettings = field(default_factory=WindowSettings)
    shortlist: ShortlistSettings = field(default_factory=ShortlistSettings)
