"""Settings of the foreground."""

from dataclasses import dataclass

from vparse.settings import setting


@dataclass(frozen=True)
class ForegroundSettings:
    method: str = setting(
        "ranges", "ranges of colour that adapt, or the paper's subspace", choices=("ranges", "subspace")
    )
    frames: int = setting(120, "frames sampled to learn the background", low=2, high=1000)
    rank: int = setting(4, "most modes of the subspace; more let slow walkers into it", low=0)
    sparsity: float = setting(1.0, "weight of the subspace's ℓ1 term, times 1/√pixels", low=1e-3)
    contrast: float = setting(10.0, "least difference that is foreground, in grey levels", low=0.5)
    noise: float = setting(4.0, "least difference that is foreground, in local noise deviations", low=0)
    absorb: float = setting(
        30.0, "seconds after which a lasting change joins the ranges; 0 never adapts", low=0
    )

    @property
    def unused(self) -> tuple[str, ...]:
        """The settings that the method has no use for."""
        return ("rank", "sparsity") if self.method == "ranges" else ("absorb",)
