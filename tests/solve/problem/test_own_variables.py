"""Continuous variables and parameters in users' terms, against the same terms with them worked out."""

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER

from vparse import InputError, Penalty
from vparse.testing import check_term, crowd

SMALL = crowd(5, 2)


def twins():
    """Terms in z and a variable u, and the same with u minimised out."""
    u, each = cp.Variable(name="u"), cp.Variable(5, nonneg=True)
    return {
        "square": (
            lambda z, _: 9 * cp.square(cp.sum(z) - u) + 9 * cp.square(u - 4),
            lambda z, _: 4.5 * cp.square(cp.sum(z) - 4),
        ),
        "slack": (
            lambda z, _: [20 * cp.sum(each), cp.sum(z, axis=1) <= each + 0.25],
            lambda z, _: 20 * cp.sum(cp.pos(cp.sum(z, axis=1) - 0.25)),
        ),
        "constraint alone": (lambda z, _: [cp.sum(z) >= u, u >= 3], lambda z, _: cp.sum(z) >= 3),
        "equality": (lambda z, _: [cp.sum(z[:, 0]) == 2 * u, u >= 1], lambda z, _: cp.sum(z[:, 0]) >= 2),
        "made anew": (
            lambda z, _: 30 * cp.abs(cp.sum(z) - (t := cp.Variable())) + 40 * cp.abs(t - 3),
            lambda z, _: 30 * cp.abs(cp.sum(z) - 3),
        ),
    }


@pytest.mark.parametrize("name", twins())
def test_solving_rounding_and_proofs_minimise_over_them(name):
    own, known = (SMALL.add(Penalty("mine", function)) for function in twins()[name])
    solution, best = own.solve(), known.solve("exact").energy
    assert solution.backend == "cvxpy" and "variable of its own" in own.route()[1]
    assert solution.energy == pytest.approx(known.solve().energy, rel=2e-6)
    for parse in solution.round(), own.prove(within=1e-3), own.best(2)[0]:
        assert known.feasible(parse.z) and parse.energy == pytest.approx(known.energy(parse.z), abs=1e-6)
        assert parse.energy == pytest.approx(best, abs=1e-3)


def test_a_variable_has_its_value_for_the_latest_answer():
    level = cp.Variable(name="level")
    term = Penalty("level", lambda z, _: cp.square(cp.sum(z) - level) + cp.square(level - 6))
    problem = SMALL.add(term)
    for answer in (
        problem.solve,
        problem.prove,
        lambda: problem.best(20)[0],
        lambda: problem.solve(verify=True),
    ):
        z = answer().z
        assert level.value == pytest.approx((z.sum() + 6) / 2, abs=1e-7)
    check_term(term)
    for refused in problem.posterior, problem.marginals:
        with pytest.raises(InputError, match="cannot integrate over the continuous variable level"):
            refused()


def test_two_terms_share_a_variable():
    u = cp.Variable()
    first = Penalty("first", lambda z, _: cp.square(cp.sum(z) - u))
    parse = SMALL.add(first, Penalty("second", lambda z, _: 3 * cp.square(u - 9))).prove(0.01)
    miss = 9 - parse.z.sum()
    assert [parse.terms["first"], parse.terms["second"]] == pytest.approx(
        [9 / 16 * miss**2, 3 / 16 * miss**2]
    )


def test_a_variable_from_another_process_is_not_taken_for_z(monkeypatch):
    u = cp.Variable()
    problem = SMALL.add(Penalty("mine", lambda z, _: cp.square(cp.sum(z) - u) + cp.square(u - 6)))
    sent, energy = cloudpickle.dumps(problem), problem.solve().energy
    for behind in range(6):
        monkeypatch.setattr(ID_COUNTER, "count", u.id - behind)
        assert cloudpickle.loads(sent).solve().energy == pytest.approx(energy)


@pytest.mark.parametrize("kind", ["penalty", "constraint"])
def test_a_changed_parameter_starts_from_the_last_answer(kind):
    value = cp.Parameter(nonneg=True, value=5.0)
    term = Penalty(
        "mine", lambda z, _: value * cp.sum_squares(z) if kind == "penalty" else cp.sum(z) <= value
    )
    problem = crowd(60, 4).add(term)
    first = problem.solve()
    assert np.array_equal(problem.solve().z, first.z)
    value.value = 5.05
    warm, cold = problem.solve(), crowd(60, 4).add(term).solve()
    assert warm.energy == pytest.approx(cold.energy, rel=1e-6) and warm.energy != first.energy
    assert len(warm.trace) < len(cold.trace)
