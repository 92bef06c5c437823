"""Evidence typed by hand, for small noisy-OR networks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.settings import suggest
from vparse.types import Array

CERTAIN = 1 - 1e-15  # a strength of 1 would be an infinite weight


@dataclass(frozen=True)
class Evidence:
    """Named hypotheses and pixels, which a model compiles as it does a window of video.

    priors: P(o = 1) of each hypothesis.
    strengths: for each pixel, the probability that each hypothesis alone turns it on.
    seen: True or False for the pixels that were observed; the others are left out, or None.
    """

    priors: Mapping[str, float]
    strengths: Mapping[str, Mapping[str, float]]
    seen: Mapping[str, bool | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, prior in self.priors.items():
            if not 0 < prior < 1:
                raise InputError(f"the prior of {name!r} is {prior}; give a number strictly between 0 and 1")
        for pixel, causes in self.strengths.items():
            for name, strength in causes.items():
                if name not in self.priors:
                    raise InputError(
                        f"pixel {pixel!r} has an unknown cause {name!r}; {suggest(name, self.priors)}"
                    )
                if not 0 <= strength <= 1:
                    raise InputError(f"the strength of {name!r} on {pixel!r} is {strength}; give 0 to 1")
        for pixel, state in self.seen.items():
            if pixel not in self.strengths:
                raise InputError(f"there is no pixel {pixel!r}; {suggest(pixel, self.strengths)}")
            if state not in (True, False, None):
                raise InputError(f"pixel {pixel!r} is seen as {state!r}; give True, False or None")

    def given(self, **seen: bool | None) -> "Evidence":
        """With these pixels observed on, off, or not at all."""
        return replace(self, seen={**self.seen, **seen})

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.priors)

    @property
    def pixel_names(self) -> tuple[str, ...]:
        return tuple(self.strengths)

    @property
    def objectness(self) -> Array:
        """(H,): the priors."""
        return np.array(list(self.priors.values()), float)

    @property
    def observed(self) -> Array:
        """(P,): whether each pixel was observed."""
        return np.array([self.seen.get(pixel) is not None for pixel in self.strengths], bool)

    @property
    def foreground(self) -> Array:
        """(P,): 1 where a pixel was seen on."""
        return np.array([bool(self.seen.get(pixel)) for pixel in self.strengths], float)

    @property
    def cover(self) -> sparse.csr_array:
        """(P, H): −log(1 − strength)."""
        table = [[causes.get(name, 0.0) for name in self.priors] for causes in self.strengths.values()]
        return sparse.csr_array(-np.log1p(-np.minimum(table, CERTAIN)).reshape(len(table), len(self)))
