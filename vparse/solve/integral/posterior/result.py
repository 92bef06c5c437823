"""What `Problem.posterior` returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vparse.drawing.notebook import html_table
from vparse.drawing.tables import aligned
from vparse.errors import SolverError
from vparse.solve.integral.naming import index_of, names_of
from vparse.solve.integral.posterior.bridge import Bridge
from vparse.solve.problem.objective import Objective
from vparse.types import Array

SHOWN = 40  # rows of a table; past these, only the most probable hypotheses are listed


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The hypotheses' probabilities, in proportion to exp(-J) over the parses that meet the constraints.

    `Problem.posterior` returns it, and it prints as a table. `posterior[h]`, with an index or a name, is the
    probability that h is on, and iterating gives that of each hypothesis in turn.

    Attributes
    ----------
    problem : Problem
        Whose posterior it is.
    marginals : ndarray, shape (H, K)
        The probability that hypothesis h is on with prototype k.
    error : ndarray, shape (H,)
        The largest standard error among h's marginals and their sum; 0 where they are exact.
    settled : ndarray of bool, shape (H,)
        False in each group of linked hypotheses that has not converged.
    exact : bool
        Whether nothing was sampled.
    doubts : tuple of str
        Why it has not converged; empty if it has.
    """

    problem: Objective
    marginals: Array
    error: Array
    settled: Array
    exact: bool
    doubts: tuple[str, ...]
    _summed: float = 0.0  # the part of `log_evidence` that is exact
    _bridges: tuple[Bridge, ...] = ()  # for the rest
    _fingerprint: bytes = b""  # of the user's terms, when the chains ran

    @property
    def log_evidence(self) -> float:
        """log Σ exp(-J) over the parses, in nats. For a network, that is log P(what was observed).

        It is exact wherever the marginals are. The rest is estimated by bridge sampling when first asked for,
        which raises `SolverError` if a term has changed by then.
        """
        return self._evidence[0]

    @property
    def log_evidence_error(self) -> float:
        """The standard error of `log_evidence`: 0 if it is exact, and infinite if it cannot be trusted."""
        return self._evidence[1] if self.converged else math.inf

    @cached_property
    def _evidence(self) -> tuple[float, float]:
        """Estimated when it is first asked for, as that may take as long again as the sampling."""
        if self._bridges and self._fingerprint != self.problem.refresh():
            raise SolverError(
                "a term has changed since the posterior was sampled; read log_evidence before you change it, "
                "or call posterior again"
            )
        logs, errors = np.reshape([each.log_sum() for each in self._bridges], (-1, 2)).T
        return self._summed + float(logs.sum()), float(np.linalg.norm(errors))

    @property
    def converged(self) -> bool:
        """Whether the answer is exact, or independent chains from dispersed starts agree on it."""
        return not self.doubts

    def __getitem__(self, hypothesis: int | str) -> float:
        return min(1.0, float(self.marginals[index_of(self.problem, hypothesis)].sum()))

    def __iter__(self) -> Iterator[float]:
        return map(self.__getitem__, range(len(self.marginals)))

    def _title(self) -> str:
        if self.exact:
            return "Posterior: exact"
        if self.converged:
            return f"Posterior: sampled, converged, standard errors up to {self.error.max():.2g}"
        return f"Posterior: NOT CONVERGED: {'; '.join(self.doubts)}"

    def _rows(self) -> list[list[str]]:
        """The heading and the hypotheses, without the columns that say nothing."""
        on, names = self.marginals.sum(axis=1), names_of(self.problem)
        shown = np.sort(np.argsort(-on, kind="stable")[:SHOWN])
        columns = {"hypothesis": [str(names[h]) for h in shown], "P(on)": [f"{on[h]:.3f}" for h in shown]}
        if not self.exact:
            columns["standard error"] = [f"{self.error[h]:.3f}" for h in shown]
        if self.marginals.shape[1] > 1:
            columns["prototype"] = [str(self.marginals[h].argmax()) if on[h] else "" for h in shown]
        if not self.converged:
            columns["converged"] = ["yes" if self.settled[h] else "no" for h in shown]
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        if len(on) > SHOWN:
            rest = [f"{len(on) - SHOWN} more", f"≤ {np.delete(on, shown).max():.3f}"]
            rows.append(rest + [""] * (len(columns) - 2))
        return rows

    def __repr__(self) -> str:
        return f"{self._title()}\n{aligned(self._rows(), right=range(1, 5), indent=2)}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._title())
