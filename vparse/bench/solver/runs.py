"""Timing one backend on one problem. Times are processor seconds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from vparse.errors import SolverError
from vparse.solve import Backend, Problem, Solution, project
from vparse.solve.integral import exact
from vparse.types import Array

T = TypeVar("T")

BASELINE_SCALE = 1e-2  # of the objective; unscaled, Clarabel fails on most windows
PLAIN_STEPS = 300  # the fixed step reaches no useful tolerance, so it is cut short
ENOUGH = 1.0  # seconds, after which a measurement is not repeated


@dataclass(frozen=True)
class Run:
    """One backend on one problem. Without an answer, energy and gap are infinite."""

    problem: str
    backend: str
    seconds: float
    energy: float
    gap: float  # relative, as `tol` is
    note: str  # the solver that answered, or what went wrong
    trace: Array  # (steps, 2): seconds by the wall clock, and relative gap


def timed(work: Callable[[], T], repeats: int) -> tuple[float, T]:
    """The median time of some calls, and the last one's result."""
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < ENOUGH):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return float(np.median(times)), result


def run(
    name: str, problem: Problem, label: str, backend: str | Backend, tol: float, repeats: int
) -> Run | None:
    """Time a backend; None if it refuses problems of this size."""
    if backend == "baseline":
        return _baseline(name, problem)
    if backend == "exact" and exact.refusal(problem):
        return None

    def solve() -> Solution | SolverError:
        try:
            return problem.solve(backend, tol, iterations=PLAIN_STEPS if backend == "plain" else None)
        except SolverError as error:
            return error

    seconds, answer = timed(solve, repeats)
    if isinstance(answer, SolverError):
        note = f"failed: {answer}" if callable(backend) else "failed"
        return Run(name, label, seconds, np.inf, np.inf, note, np.empty((0, 2)))
    clock, energies, gaps = answer.trace.T
    trace = np.column_stack([clock, gaps / np.maximum(1, np.abs(energies))])
    note = f"cut short at {PLAIN_STEPS} steps" if answer.tol > tol else answer.solver
    return Run(name, label, seconds, answer.energy, answer.gap / max(1, abs(answer.energy)), note, trace)


def _baseline(name: str, problem: Problem) -> Run:
    """Plain CVXPY: the whole window, once, with Clarabel. Only the solver is timed, also if it gives up."""
    import cvxpy as cp

    from vparse.solve.problem.cones import ONE_THREAD

    program, z = problem.to_cvxpy()
    scaled = cp.Problem(BASELINE_SCALE * program.objective, program.constraints)
    if not z.size:
        return Run(name, "baseline", 0.0, problem.energy(np.zeros(z.shape)), 0.0, "empty", np.empty((0, 2)))
    data, chain, inverse = scaled.get_problem_data(cp.CLARABEL, solver_opts={})
    began = time.perf_counter()
    seconds, raw = timed(lambda: chain.solve_via_data(scaled, data, solver_opts=dict(ONE_THREAD)), 1)
    elapsed, answer = time.perf_counter() - began, chain.invert(raw, inverse)
    if z.id not in (answer.primal_vars or {}):
        return Run(name, "baseline", seconds, np.inf, np.inf, f"failed: {raw.status}", np.empty((0, 2)))
    point = project(np.reshape(answer.primal_vars[z.id], z.shape))
    energy = problem.energy(point)
    gap = problem.gap(point) / max(1, abs(energy))
    return Run(name, "baseline", seconds, energy, gap, answer.status, np.array([[elapsed, gap]]))
