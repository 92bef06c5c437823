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
from vparse.solve import FEWEST, Backend, Problem, check, sample

log = logging.getLogger("vparse")

MODES = ("sample", "all", "none")
SAMPLES = 3  # under two seconds, with CVXPY's import


class Checker:
    """Is offered a run's windows in order, and checks pieces of a few that lie ever further apart."""

    def __init__(self, mode: str, pool: Pool) -> None:
        if mode not in MODES:
            raise InputError(f"verify is {mode!r}; choose from {', '.join(MODES)}")
        self._mode, self._pool = mode, pool
        self._checks: list[Any] = []  # futures
        self._solved = 0
        self._due = 0.0  # windows solved before the next try
        self._rerouted = False

    def offer(self, parser: Parser, solved: int, problem: Callable[[], Problem], where: str) -> None:
        """Note that `solved` more windows were solved. `problem` compiles one of them again."""
        self._solved += solved
        for future in self._checks:
            if future.done():
                future.result()
        wanted = self._mode == "sample" and len(self._checks) < SAMPLES
        if self._solved < self._due or not (wanted or (parser.penalties and not self._rerouted)):
            return
        self._due = 1.2 * self._solved
        whole = problem()
        if (reason := whole.route(parser.backend)[1]) and not self._rerouted:
            self._rerouted = True
            log.info("solving with CVXPY: %s", reason)
        if wanted and (piece := sample(whole)) is not None:
            self._checks.append(
                self._pool.later(partial(_check, piece, parser.backend, parser.failures, where))
            )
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
        checks = [future.result() for future in self._checks]
        for each in checks:
            log.info(
                "verified against CVXPY ({solver}): {where}, {hypotheses} hypotheses and {pixels} pixels, "
                "energies {energy:.7g} and {witness_energy:.7g}".format_map(each)
            )
        if self._mode == "sample" and self._solved and not checks:
            log.info(
                "nothing was verified against CVXPY: no sampled window has %d competing hypotheses", FEWEST
            )
        return checks


def _check(piece: Problem, backend: str | Backend, failures: Path | None, where: str) -> dict[str, Any]:
    return {"where": where} | asdict(check(piece.solve(backend, 1e-6), failures))
