"""Checking a run's answers against CVXPY, and saying what was checked."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from vparse.errors import InputError
from vparse.parallel.pool import Pool
from vparse.scoring.parsing import Parser
from vparse.solve import Claim, Problem, check

log = logging.getLogger("vparse")

MODES = ("sample", "all", "none")
SAMPLES = 3  # under two seconds, with CVXPY's import


class Checker:
    """Is offered a run's windows in order, and checks the answers of a few that lie ever further apart."""

    def __init__(self, mode: str, pool: Pool) -> None:
        if mode not in MODES:
            raise InputError(f"verify is {mode!r}; choose from {', '.join(MODES)}")
        self._mode, self._pool = mode, pool
        self._checks: list[Any] = []  # futures
        self._solved = 0
        self._due = 0.0  # windows solved before the next try
        self._rerouted = False

    def offer(
        self, parser: Parser, solved: int, claim: Claim | None, problem: Callable[[], Problem], where: str
    ) -> None:
        """Note that `solved` more windows were solved. `problem` compiles the one of `claim` again."""
        if claim is None:
            return
        self._solved += solved
        for future in self._checks:
            if future.done():
                future.result()
        if claim.backend == "cvxpy" and parser.backend == "auto" and not self._rerouted:
            self._rerouted = True
            log.info("solving with CVXPY: %s", problem().obstacle or "the fast path did not converge")
        due = len(self._checks) < SAMPLES and self._solved >= self._due
        if self._mode == "sample" and due and claim.z.size:
            self._checks.append(self._pool.later(partial(_check, problem(), claim, parser.failures, where)))
            self._due = 5 * self._solved

    def wait(self) -> None:
        """Let the checks that were started end, and raise what they raise."""
        for future in self._checks:
            future.result()

    def conclude(self) -> list[dict[str, Any]]:
        """Log what was verified, and return it as JSON."""
        if self._mode == "all" and self._solved:
            log.info("verified against CVXPY: all %d windows agree", self._solved)
            return [{"where": "every window", "windows": self._solved}]
        found = [future.result() for future in self._checks]
        checks = [each for each in found if each]
        for each in checks:
            log.info(
                "verified against CVXPY ({solver}): {where}, {hypotheses} hypotheses and {pixels} pixels, "
                "energies {energy:.7g} and {witness_energy:.7g}".format_map(each)
            )
        if len(checks) < len(found):
            log.warning(
                "a window could not be verified, as its problem came out otherwise when compiled again; "
                "make the model's terms and nodes repeatable, or use --verify all"
            )
        elif self._mode != "none" and not checks:
            idle = "this run solved no window, and stored parses are not checked again"
            log.info(
                "nothing was verified against CVXPY: %s",
                "no window has a hypothesis" if self._solved else idle,
            )
        return checks


def _check(problem: Problem, claim: Claim, failures: Path | None, where: str) -> dict[str, Any] | None:
    answer = claim.about(problem)
    return {"where": where} | asdict(check(answer, failures, sampled=True)) if answer else None
