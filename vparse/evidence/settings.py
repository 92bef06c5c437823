"""Settings of the video stages. `--set STAGE.NAME=VALUE` reaches each."""

from dataclasses import dataclass, field

from vparse.evidence.foreground.settings import ForegroundSettings
from vparse.evidence.hypotheses.descriptors import LENGTH
from vparse.evidence.hypotheses.manner import WEIGHTS
from vparse.evidence.hypotheses.settings import ShortlistSettings
from vparse.settings import setting


@dataclass(frozen=True)
class WindowSettings:
    frames: int = setting(5, "frames parsed jointly", low=1, high=32)
    stride: int = setting(0, "frames from one window to the next; 0 lays them end to end", low=0, high=32)
    height: float = setting(40.0, "pixels; footage of taller objects is shrunk to this, for speed", low=8)
    lattice: int = setting(10, "pixels of the pixel plate per object height; more is slower", low=2)

    @property
    def step(self) -> int:
        """The stride in force: never so long that frames go unparsed."""
        return min(self.stride or self.frames, self.frames)


@dataclass(frozen=True)
class EvidenceSettings:
    foreground: ForegroundSettings = field(default_factory=ForegroundSettings)
    window: WindowSettings = field(default_factory=WindowSettings)
    shortlist: ShortlistSettings = field(default_factory=ShortlistSettings)

    @property
    def searched(self) -> list[int]:
        """The frames of a window in which candidates are sought."""
        frames = self.window.frames
        count = min(self.shortlist.frames or frames, frames)
        return [(2 * n + 1) * frames // (2 * count) for n in range(count)]

    @property
    def features(self) -> int:
        """The length of a descriptor before its projection."""
        return LENGTH * len(self.searched) + len(WEIGHTS) * (self.shortlist.descriptor == "manner")
