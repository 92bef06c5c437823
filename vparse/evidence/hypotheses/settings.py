"""Settings of the shortlist of hypotheses."""

from dataclasses import dataclass

from vparse.settings import setting


@dataclass(frozen=True)
class ShortlistSettings:
    size: int = setting(150, "most hypotheses in a window", low=1, high=2000)
    frames: int = setting(1, "frames of a window that are searched for candidates; 0 for all", low=0, high=32)
    overlap: float = setting(0.6, "overlap past which a weaker candidate is suppressed", low=0, high=1)
    foreground: float = setting(0.15, "least share of a candidate that is foreground", low=0.01, high=1)
    shared: float = setting(0.4, "least share of point tracks that joins two candidates", low=0, high=1)
    own_widths: bool = setting(True, "false gives every box the usual proportions")
    unconfirmed: float = setting(
        30.0, "nats against a box that your own detector did not give", low=0, high=60
    )
    points: int = setting(700, "most points tracked through a window", low=1)
    descriptor: str = setting(
        "manner", "manner of shape and motion, or the paper's derivatives", choices=("manner", "derivatives")
    )
    components: int = setting(32, "most principal components of the descriptor", low=1)
