"""Settings of the video stages. `--set STAGE.NAME=VALUE` reaches each."""

from dataclasses import dataclass, field

from vparse.settings import setting


@dataclass(frozen=True)
class ForegroundSettings:
    frames: int = setting(120, "frames sampled to learn the background", low=2, high=1000)
    rank: int = setting(4, "most modes of variation; more let slow walkers into the background", low=0)
    sparsity: float = setting(1.0, "weight of robust PCA's ℓ1 term, times 1/√pixels", low=1e-3)
    contrast: float = setting(13.0, "least difference that is foreground, in grey levels", low=0.5)
    noise: float = setting(4.0, "least difference that is foreground, in local noise deviations", low=0)


@dataclass(frozen=True)
class WindowSettings:
    frames: int = setting(5, "frames parsed jointly", low=1, high=32)
    stride: int = setting(0, "frames from one window to the next; 0 lays them end to end", low=0, high=32)
    height: float = setting(40.0, "pixels; footage of taller objects is shrunk to this, for speed", low=8)
    lattice: int = setting(13, "pixels of the pixel plate per object height; more is slower", low=2)

    @property
    def step(self) -> int:
        """The stride in force: never so long that frames go unparsed."""
        return min(self.stride or self.frames, self.frames)


@dataclass(frozen=True)
class ShortlistSettings:
    size: int = setting(150, "most hypotheses in a window", low=1, high=2000)
    overlap: float = setting(0.5, "overlap past which a weaker candidate is suppressed", low=0, high=1)
    foreground: float = setting(0.15, "least share of a candidate that is foreground", low=0.01, high=1)
    shared: float = setting(0.4, "least share of point tracks that joins two candidates", low=0, high=1)
    points: int = setting(700, "most points tracked through a window", low=1)
    components: int = setting(32, "most principal components of the descriptor", low=1)


@dataclass(frozen=True)
class EvidenceSettings:
    foreground: ForegroundSettings = field(default_factory=ForegroundSettings)
    window: WindowSettings = field(default_factory=WindowSettings)
    shortlist: ShortlistSettings = field(default_factory=ShortlistSettings)
