import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from vparse.errors import InputError, ModelError, SolverError
from vparse.solve import Extra, Problem
from vparse.solve.relaxed.answer import certify
from vparse.testing import crowd

SMOOTH = {
    "count": lambda z: 5 * cp.square(cp.sum(z) - 1),
    "ridge": lambda z: 20 * cp.sum_squares(z),
    "softmax": lambda z: 30 * cp.log_sum_exp(3 * cp.sum(z, axis=1)),
    "sparse": lambda z: cp.quad_form(cp.sum(z, axis=1), sparse.diags_array(np.arange(1.0, 7)).tocsr()),
    "huber": lambda z: 10 * cp.sum(cp.huber(z[:, 0] - z[:, 1], 0.1)),
}
LINEAR = {
    "budget": lambda z: cp.sum(z) <= 1,
    "quota": lambda z: cp.sum(z) == 4,
    "exclusion": lambda z: [cp.sum(z[:3]) <= 1, z[3] == 0],
    "kink": lambda z: 30 * cp.abs(cp.sum(z) - 1),
    "hinge": lambda z: 7 * cp.pos(cp.sum(z) - 1) + cp.sum_squares(z),
    "squared hinge": lambda z: cp.square(cp.pos(cp.sum(z) - 1)) / 0.3,
    "floors": lambda z: np.arange(6) @ cp.neg(cp.sum(z, axis=1) - 0.5) + 9 * cp.sum_squares(cp.neg(z - 0.1)),
    "fused": lambda z: 5 * cp.norm1(z[1:] - z[:-1]) + cp.sum(cp.maximum(z[:, 0], 3 * z[:, 1])),
}
ROUGH = {
    "ball": lambda z: cp.norm(cp.vec(z, order="C")) <= 1,
    "cube": lambda z: cp.power(cp.sum(z) - 4, 3),
    "peak": lambda z: 40 * cp.max(z),
}


@pytest.fixture(scope="module")
def small():
    problem = crowd(6, 2)
    rows = slice(None, None, 6)
    foreground = problem.foreground[rows]
    return Problem(problem.cost, problem.cover[rows], foreground, 0.05, weight=6 * foreground)


def by_hand(problem, build):
    """The optimum with a term added to the CVXPY program directly."""
    program, z = problem.to_cvxpy()
    built = build(z)
    if isinstance(built, cp.Expression):
        return cp.Problem(program.objective + cp.Minimize(built), program.constraints).solve(cp.CLARABEL)
    rules = built if isinstance(built, list) else [built]
    return cp.Problem(program.objective, program.constraints + rules).solve(cp.CLARABEL)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_penalties_stay_on_the_fast_path_with_the_certificate(small, extended, name):
    problem = extended(small, Extra(name, SMOOTH[name]))
    solution = problem.solve(tol=1e-8, verify=True)
    assert problem.route() == ("fast", None) and solution.backend == "fast"
    assert solution.gap <= 1e-8 * solution.energy
    assert solution.energy == pytest.approx(by_hand(small, SMOOTH[name]), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", LINEAR)
def test_linear_constraints_and_hinges_stay_on_the_fast_path(small, extended, name):
    problem, optimum = extended(small, Extra(name, LINEAR[name])), by_hand(small, LINEAR[name])
    solution = problem.solve("fast", 1e-8, verify=True)
    assert problem.route() == ("fast", None) and solution.multipliers.any()
    assert solution.energy == pytest.approx(optimum, rel=1e-6)
    parse = solution.round()
    assert problem.feasible(parse.z)
    assert problem.energy(parse.z) - problem.gap(parse.z) <= optimum * (1 + 1e-7)
    assert parse.energy <= 1.02 * problem.solve("exact").energy
    for wrong in np.random.default_rng(0).normal(0, 30, (20, len(solution.multipliers))):
        assert parse.energy - certify(problem, parse.z, wrong) <= optimum * (1 + 1e-7)
    with pytest.raises(InputError, match="takes no constraints or hinges"):
        problem.solve("plain")


@pytest.mark.parametrize("name", ROUGH)
def test_other_constraints_and_kinks_go_to_cvxpy_with_a_dual_bound(small, extended, name):
    problem, optimum = extended(small, Extra(name, ROUGH[name])), by_hand(small, ROUGH[name])
    backend, reason = problem.route()
    assert backend == "cvxpy" and repr(name) in reason
    solution = problem.solve()
    assert solution.energy == pytest.approx(optimum, rel=2e-6)
    assert solution.bound <= optimum * (1 + 1e-7)
    parse = solution.round()
    assert problem.feasible(parse.z)
    assert problem.energy(parse.z) - problem.gap(parse.z) <= optimum * (1 + 1e-7)
    assert parse.energy <= 1.02 * problem.solve("exact").energy
    with pytest.raises(InputError, match=name):
        problem.solve("fast")


def test_a_count_prior_on_a_crowd_is_solved_and_shows_in_the_parse(extended):
    free = crowd(60)
    problem = extended(free, Extra("count", lambda z: 50 * cp.square(cp.sum(z) - 5)))
    solution = problem.solve("fast", 1e-8)
    parse = solution.round()
    on = (parse.choice >= 0).sum()
    assert solution.gap <= 1e-8 * solution.energy
    assert 5 <= on < (free.solve().round().choice >= 0).sum()
    assert parse.terms["count"] == pytest.approx(50 * (on - 5) ** 2)


def test_rounding_respects_constraints_past_the_size_of_enumeration(extended):
    rules = Extra("rules", lambda z: [cp.sum(z) <= 3, cp.sum(z[7]) == 1])
    choice = extended(crowd(25, 2), rules).solve(tol=1e-4).round().choice
    assert (choice >= 0).sum() == 3 and choice[7] >= 0


@pytest.mark.slow
def test_rounding_meets_a_curved_constraint_that_only_the_empty_parse_does(extended):
    ball = Extra("ball", lambda z: cp.sum_squares(z) <= 0.9)
    assert (extended(crowd(14, 2), ball).solve(tol=1e-3).round().choice == -1).all()


def test_a_constraint_that_no_parse_meets_is_named(small, extended):
    solution = extended(small, Extra("half", lambda z: cp.sum(z) == 0.5)).solve()
    with pytest.raises(SolverError, match="no parse satisfies 'half'"):
        solution.round()


def test_a_constraint_that_no_z_meets_is_named(small, extended):
    with pytest.raises(ModelError, match="no z meets the constraints of 'many'"):
        extended(small, Extra("many", lambda z: cp.sum(z) >= 7)).solve()


def test_why_reports_a_forbidden_hypothesis(small, extended):
    why = extended(small, Extra("ban", lambda z: z[0] == 0)).solve().round().why(0)
    assert why.energy_on == np.inf and why.energy_off < np.inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda z: -cp.sum_squares(z), "not convex"),
        (lambda z: cp.sum_squares(z) >= 1, "not convex"),
        (lambda z: cp.square(z), "wrap it in cp.sum"),
        (lambda z: None, "gave NoneType"),
        (lambda z: cp.sum(z) + cp.Variable(), "falls without end"),
        (lambda z: cp.sum(z) <= cp.Variable(integer=True), "not continuous"),
        (lambda z: z[99, 0], r"test_extras.py, line \d+: IndexError.*z of shape \(6, 2\)"),
    ],
)
@pytest.mark.parametrize("backend", ["auto", "cvxpy", "exact"])
def test_a_faulty_term_is_refused_by_name(small, extended, build, message, backend):
    with pytest.raises(ModelError, match=f"'mine'.*{message}"):
        extended(small, Extra("mine", build)).solve(backend)


def test_a_supplied_gradient_must_be_the_expressions(small, extended):
    right = extended(small, Extra("ridge", SMOOTH["ridge"], lambda z: 40 * z))
    assert right.solve().energy == pytest.approx(by_hand(small, SMOOTH["ridge"]), rel=2e-6)
    with pytest.raises(ModelError, match="gradient of the term 'ridge'"):
        extended(small, Extra("ridge", SMOOTH["ridge"], lambda z: 20 * z)).solve()


def test_a_smooth_atom_is_solved_whether_or_not_cvxpy_can_differentiate_it(small, extended):
    by_column = extended(small, Extra("ridge", lambda z: 20 * cp.sum(cp.sum_squares(z, axis=0))))
    assert by_column.solve().energy == pytest.approx(by_hand(small, SMOOTH["ridge"]), rel=2e-6)


def test_extras_cope_with_no_hypotheses():
    problem = Problem(np.empty((0, 2)), np.empty((1, 0)), [1], 0.5, extras=[Extra("x", LINEAR["budget"])])
    assert problem.solve(verify=True).round().energy == pytest.approx(np.log(2))


def test_saving_never_drops_a_term(small, extended, tmp_path):
    with pytest.raises(InputError, match="cannot express the term 'count'"):
        extended(small, Extra("count", SMOOTH["count"])).save(tmp_path / "p.npz")
    assert not list(tmp_path.iterdir())
