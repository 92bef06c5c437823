"""What a backend is asked for, and what it notes on the way."""

import math
import time
from dataclasses import dataclass, field
from numbers import Integral, Real

from vparse.errors import InputError
from vparse.types import Array


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.solve`, and the trace so far."""

    tol: float
    solver: str | None = None
    start: Array | None = None
    iterations: int | None = None
    keep_iterates: bool = False
    began: float = field(default_factory=time.perf_counter)
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    iterates: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and 0 < self.tol < float("inf")):
            raise InputError(f"tol is {self.tol!r}; it must be a positive number, such as 1e-6")
        whole = isinstance(self.iterations, Integral) and self.iterations >= 0
        if not (self.iterations is None or whole):
            raise InputError(f"iterations is {self.iterations!r}; it must be a whole number, 0 or more")

    def allowance(self, energy: float) -> float:
        """The largest gap that is good enough."""
        return self.tol * max(1.0, abs(energy)) if math.isfinite(energy) else 0.0

    def note(self, z: Array, energy: float, gap: float) -> bool:
        """Record a step, and say whether it is the last."""
        self.trace.append((time.perf_counter() - self.began, energy, gap))
        if self.keep_iterates:
            self.iterates.append(z)
        spent = self.iterations is not None and len(self.trace) > self.iterations
        return spent or gap <= self.allowance(energy)
