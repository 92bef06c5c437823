"""Settings of the foreground."""

from dataclasses import dataclass

from vparse.settings import setting


@dataclass(frozen=True)
class ForegroundSettings:
    frames: int = setting(120, "frames sampled to learn the background", low=2, high=1000)
    rank: int = setting(4, "most modes of variation; more let slow walkers into the background", low=0)
    sparsity: float = setting(1.0, "weight of robust PCA's ℓ1 term, times 1/√pixels", low=1e-3)
    contrast: float = setting(13.0, "least difference that is foreground, in grey levels", low=0.5)
    noise: float = setting(4.0, "least difference that is foreground, in local noise deviations", low=0)
