import cvxpy as cp
import numpy as np
import pytest

from vparse.solve import Parse, Problem


def test_why_says_when_it_finds_a_better_parse():
    problem = Problem([[1.0], [2.0]], [[3, 3]], [1], 0.05)
    second = Parse(problem, np.array([-1, 0]), problem.energy([[0], [1]]), 0.0)
    assert second.why(0).improvement == pytest.approx(1)
    assert "forced on, the energy is 1 lower than the parse's own" in repr(second.why(0))
    assert "better" not in repr(problem.solve("exact").round().why(0))


def test_why_and_exact_use_the_users_loss():
    """Alone, the second saves 1. Beside the first it overshoots, and loses 1."""
    problem = Problem([[0.1], [0.2]], [[1, 1]], [1], 0.05, loss=lambda c, f: cp.square(c - f))
    why = problem.solve("exact").round().why(1)
    assert (why.energy_off, why.energy_on) == pytest.approx((0.1, 0.2))
    assert why.explained_away_by == pytest.approx({0: 2}) and why.displaces == (0,)
