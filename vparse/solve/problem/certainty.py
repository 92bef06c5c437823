"""What is certain, for the solvers that know only finite costs.

`allowed` rules options out, and a lit pixel whose leak is 0 needs a cause. Searches and sums over parses
heed both as they are. A relaxation gets costs in their place, which leave its optimum as it is.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from vparse.solve.problem.extra import Extra
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.validation import SMALLEST_LEAK
from vparse.types import Array

P = TypeVar("P", bound=Objective)

MARGIN_NATS = 800.0  # by which what is ruled out costs more than any alternative; exp(-800) is 0 as a float
NAME = "what is certain"


def with_costs(problem: P, constrained: bool = False) -> P:
    """The problem without `allowed`, and with the same energy wherever that is finite.

    An option that is ruled out gets a high cost and loses its cover, so that no pixel can repay that cost.
    A user's term still could, so with one, or if `constrained`, the option is forbidden by a constraint too.
    """
    if (allowed := problem.allowed) is None:
        return problem
    on, must = allowed[:, :-1], ~allowed[:, -1]
    price = MARGIN_NATS + np.max(linear_cost(problem), axis=1, where=on, initial=0.0)
    cost = np.where(on, problem.cost, price[:, None]) - (must * price)[:, None]

    def rules(z: Any) -> list[Any]:
        return [z[~on] <= 0, z[must].sum(axis=1) >= 1] if must.any() else [z[~on] <= 0]

    extras = problem.extras
    if constrained or not problem.plain:
        extras += (Extra(NAME, rules),)
    return replace(
        problem,
        cost=cost,
        cover=problem.cover @ sparse.diags_array(on.ravel().astype(problem.cover.dtype)),
        constant=problem.constant + price[must].sum(),
        extras=extras,
        allowed=None,
    )


def relaxable(problem: P, constrained: bool = False) -> P:
    """`with_costs`, and with the least leak in the place of 0, so that every z has a finite energy."""
    problem = with_costs(problem, constrained)
    return problem if problem.leak.all() else replace(problem, leak=np.maximum(problem.leak, SMALLEST_LEAK))


def settled(problem: Objective, z: Array) -> Array:
    """z with exact zeros where an option is ruled out, and a sum of exactly 1 where "off" is."""
    if problem.allowed is None:
        return z
    on, must = problem.allowed[:, :-1], ~problem.allowed[:, -1]
    z = np.where(on, z, 0.0)
    shares = np.where(z.any(axis=1, keepdims=True), z, on)[must]
    z[must] = shares / shares.sum(axis=1, keepdims=True)
    return z
