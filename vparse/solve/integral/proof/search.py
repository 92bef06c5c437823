"""A proof from start to end."""

import math
import time
from functools import cache
from numbers import Real

import numpy as np

from vparse.errors import InputError, SolverError
from vparse.solve.integral.assignment import Assignment, scored
from vparse.solve.integral.proof.subproblem import Subproblem, energy, whole
from vparse.solve.integral.proof.tree import Tree
from vparse.solve.integral.rounding.local import round_off
from vparse.solve.problem.objective import Objective, up_to_date
from vparse.solve.problem.rows import Rows, stacked
from vparse.types import Array

WITHIN = 1.0  # nats
SECONDS = 10.0
PLAIN_BOUND = "the term %r has its own loss, so parses are only rounded, and have the plain bound"


def require_limits(within: float, seconds: float) -> None:
    """Refuse a distance or a time that is no number, or is negative."""
    for name, value, unit in (("within", within, "nats"), ("seconds", seconds, "seconds")):
        if not (isinstance(value, Real) and value >= 0):
            raise InputError(f"{name} is {value!r}; it must be a number of {unit}, 0 or more")


@up_to_date
def search(problem: Objective, z: Array, bound: float, within: float, seconds: float) -> Assignment:
    """Round z, then improve the parse and the bound until they are close or the time is up."""
    try:
        choice = round_off(problem, z)
    except SolverError:  # the tree may yet find a parse that meets the constraints
        choice = np.full(len(z), -1)
    start = scored(problem, choice, bound)
    if start.energy - bound <= within and start.energy < math.inf:
        return start
    compile_kernels()
    deadline = time.perf_counter() + seconds
    tree, base = new_tree(problem, start)
    tree.grow(within, deadline, until_found=not problem.extras)
    root = tree.root
    if root.upper == math.inf:
        names = problem.requirements
        if root.lower == math.inf:
            raise SolverError(f"no parse satisfies {names}; loosen it, or make it a penalty")
        raise SolverError(f"{seconds:g} s found no parse that satisfies {names}; allow more, or loosen it")
    found = scored(problem, tree.choice(), bound)
    if not math.isclose(found.energy, base + root.upper, rel_tol=1e-6, abs_tol=1e-6 * (1 + abs(base))):
        raise SolverError(
            f"the proof's parse has the energy {found.energy:.10g}, not {base + root.upper:.10g}, so its "
            "bound cannot be trusted; bring the problem's numbers closer together"
        )
    bound = min(max(bound, found.energy - (root.upper - root.lower)), found.energy)
    return Assignment(problem, found.choice, found.energy, float(bound))


def new_tree(problem: Objective, start: Assignment) -> tuple[Tree, float]:
    """An unexplored tree, and the constant to add to its energies."""
    sub, pixels = whole(problem, start.z), problem.pixels
    base = problem.constant + float(pixels.off @ pixels.floor - pixels.on @ np.log(-np.expm1(-pixels.floor)))
    planes = None
    if problem.extras and (problem.expressions.penalised or problem.expressions.curved):
        from vparse.solve.integral.proof.extras import Planes

        planes = Planes(problem, _max_slope(sub))
    tree, columns = Tree(sub, _linear_rows(problem), planes), np.flatnonzero(sub.z)
    tree.restart(problem.options.ravel())
    if start.energy < math.inf:
        tree.root.offer(energy(sub, columns) + (planes.cost(columns) if planes else 0.0), columns)
    return tree, base


def _linear_rows(problem: Objective) -> Rows:
    """The linear constraints on all options, with their slack, and with each equality as two inequalities."""
    rows = problem.constraints
    equal = rows.where(rows.equal)
    mirrored = equal._replace(data=-equal.data, limit=-equal.limit)
    rows = stacked(rows, mirrored).on_options(problem.cost.shape[1])
    return rows._replace(limit=rows.limit + rows.slack, equal=np.zeros_like(rows.equal))


def _max_slope(sub: Subproblem) -> float:
    """A slope that outweighs what a hypothesis gains or costs. Outliers would make planes inaccurate."""
    return 2 * (1 + float(np.quantile(np.abs(sub.cost), 0.9, method="lower") + sub.max_group_gain.max()))


@cache
def compile_kernels() -> None:
    """Run every kernel once, so that compiling takes none of a proof's time."""
    triangle = Objective(np.ones((3, 1)), 2 - 2 * np.eye(3), np.ones(3), 0.05)
    new_tree(triangle, scored(triangle, np.zeros(3, int), -math.inf))[0].grow(0, math.inf)
