"""The integral problem by HiGHS, with the pruning, the first parse and the cuts that `prove` has."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from vparse.solve import Problem
from vparse.solve.integral.bound import Subproblem, energy, narrow, whole
from vparse.solve.integral.proof import labels, undominated
from vparse.solve.problem.rows import no_rows
from vparse.types import Array

STALL = 0.02  # share of the gap that a round of cuts must close, or the integer program takes over
TIME_LIMIT = 1  # SciPy's status. HiGHS reads the wall clock, so there may be processor time left
VIOLATION = 1e-5  # nats by which a pixel's gain must be overrated to get a cut


def prove_by_highs(problem: Problem, within: float, seconds: float) -> tuple[float, float]:
    """The lowest energy found, and a bound on the best. The problem must be `plain`."""
    # Prune dominated choices until none is left, then tighten the component with the widest gap, in turn.
    start, deadline = problem.solve().round(), time.process_time() + seconds
    sub, certain = whole(problem, start.z), problem.energy(np.zeros(problem.cost.shape))
    keep = np.ones(len(sub.cost), bool)
    while True:
        sub, _, more = narrow(sub, keep)
        certain, keep = certain + more, undominated(sub, no_rows(len(sub.cost)))
        if keep.all():
            break
    owner = labels(sub, no_rows(len(sub.cost)))[sub.group]
    parts = [_Program(narrow(sub, owner == label)[0]) for label in np.unique(owner)]
    while True:
        upper = min(start.energy, certain + sum(part.upper for part in parts))
        lower = max(start.bound, certain + sum(part.lower for part in parts))
        waiting, left = [part for part in parts if not part.spent], deadline - time.process_time()
        if upper - lower <= within or left <= 0 or not waiting:
            return upper, min(lower, upper)
        part = max(waiting, key=lambda part: part.upper - part.lower)
        others = sum(other.upper - other.lower for other in parts if other is not part)
        with _silence():
            part.improve(max(within - others, within / len(waiting)) / 2, left)


@contextmanager
def _silence() -> Iterator[None]:
    """HiGHS prints some lines from C++ whatever its options, and standard output is for results."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


class _Program:
    """One component. Its unknowns are z and each pixel's gain, which cuts hold down."""

    def __init__(self, sub: Subproblem) -> None:
        self.lower, self.upper, self.spent = -np.inf, np.inf, False
        self._sub, self._integral = sub, False
        count, sizes = len(sub.cost), np.diff(sub.start)[sub.group]
        column = np.repeat(np.arange(count), sizes)
        pixel = sub.pixels[sub.start[sub.group[column]] + np.arange(len(column)) - sub.offset[column]]
        used = sub.cover > 0
        self._pixel, self._column, self._cover = pixel[used].astype(int), column[used], sub.cover[used]
        shape = len(sub.first) - 1, count + len(sub.on)
        self._groups = sparse.csr_array((np.ones(count), (sub.group, np.arange(count))), shape)
        self._cuts, self._heights = self._cuts_at(np.zeros(len(sub.on)))

    def improve(self, gap: float, seconds: float) -> None:
        """Solve the linear or the integer program once, and cut its answer off."""
        sub, count = self._sub, len(self._sub.cost)
        answer = optimize.milp(
            np.append(sub.cost, -sub.on),
            integrality=np.append(np.full(count, self._integral), np.zeros(len(sub.on))),
            bounds=optimize.Bounds(0, np.append(np.ones(count), sub.max_gain)),
            constraints=[(self._groups, 1, 1), (self._cuts, -np.inf, self._heights)],
            options={"time_limit": seconds, "mip_rel_gap": min(gap / max(1.0, abs(self.lower)), 1.0)},
        )
        if answer.x is None or not (answer.success or self._integral):
            self.spent = answer.status != TIME_LIMIT
            return
        z, gains, before = answer.x[:count].clip(0, 1), answer.x[count:], self.lower
        self.lower = max(before, answer.mip_dual_bound if self._integral else answer.fun)
        self.upper = min(self.upper, energy(sub, np.lexsort((z, sub.group))[sub.first[1:] - 1]))
        cuts, heights = self._cuts_at(self._touching(z))
        new = sub.on * (cuts @ np.append(z, gains) - heights) > VIOLATION
        # The linear phase drops cuts that have gone slack, so that the program stays small.
        old = self._integral | (self._cuts @ answer.x > self._heights - 0.05)
        self._cuts = sparse.vstack([self._cuts[old], cuts[new]], format="csr")
        self._heights = np.append(self._heights[old], heights[new])
        self.spent = answer.success and self._integral and not new.any() and self.lower <= before
        self._integral |= not new.any() or self.lower - before < STALL * (self.upper - before)

    def _touching(self, z: Array) -> Array:
        """Each pixel's t, at which Σ z · min(1, a / t) = 1, by bisection; 0 where Σ z <= 1."""
        shares, size = z[self._column], len(self._sub.on)
        pixel, cover, shares = self._pixel[shares > 0], self._cover[shares > 0], shares[shares > 0]
        low, high = np.zeros(size), np.bincount(pixel, shares * cover, size)
        for _ in range(30):
            t = (low + high) / 2
            over = np.bincount(pixel, shares * np.minimum(1, cover / t[pixel]), size) > 1 + 1e-9
            low, high = np.where(over, t, low), np.where(over, high, t)
        return low

    def _cuts_at(self, t: Array) -> tuple[sparse.csr_array, Array]:
        """gain - Σ F(a) z <= η for each pixel, as a matrix and the ηs."""
        sub, pixel, cover = self._sub, self._pixel, self._cover
        chance = -np.expm1(-(sub.floor + t))
        slope = 1 / chance - 1
        heights = sub.max_gain + np.log(chance) - slope * t
        gain = sub.max_gain[pixel] + np.log(-np.expm1(-(sub.floor[pixel] + cover)))
        worth = np.where(cover <= t[pixel], slope[pixel] * cover, gain - heights[pixel])
        matrix = sparse.csr_array((-worth, (pixel, self._column)), (len(t), len(sub.cost)))
        return sparse.hstack([matrix, sparse.eye_array(len(t))], format="csr"), heights
