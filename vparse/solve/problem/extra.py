"""A user's convex term."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vparse.types import Array


@dataclass(frozen=True)
class Extra:
    """A convex penalty or constraint on z, written once as a CVXPY expression.

    `build` takes an (H, K) expression and returns a scalar penalty, a constraint, or a list of these. It is
    not called where there are no hypotheses. `gradient` may give the penalties' (H, K) gradient more quickly
    than CVXPY does.
    """

    name: str
    build: Callable[[Any], Any]
    gradient: Callable[[Array], Array] | None = None
