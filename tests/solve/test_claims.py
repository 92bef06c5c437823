"""What is called exact, proved or verified holds for the problem as it stands, in any units."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax

from vparse import Penalty, Problem, SolverError, VerificationError
from vparse.solve import side_by_side, spot_check
from vparse.testing import crowd

SCALES = [1e-12, 1e-7, 1e-3, 0.03, 1.0, 1e4, 1e12]


def tiny(seed, **more):
    """Four hypotheses of two prototypes, which have 81 parses."""
    rng = np.random.default_rng(seed)
    cover = 3 * rng.random((10, 8)) * (rng.random((10, 8)) < 0.5)
    return Problem(rng.uniform(0, 3, (4, 2)), cover, rng.random(10) < 0.8, 0.05, **more)


def ruled(problem, rule):
    return problem.add(Penalty("rule", lambda z, _: rule(z)))


def by_cvxpy(problem, rule):
    """The relaxed optimum under a constraint or a penalty, and a constraint's dual value."""
    program, z = problem.to_cvxpy()
    term = rule(z)
    if isinstance(term, cp.Expression):
        return cp.Problem(program.objective + cp.Minimize(term), program.constraints).solve(cp.CLARABEL), None
    return cp.Problem(program.objective, [*program.constraints, term]).solve(cp.CLARABEL), term.dual_value


def assert_as_enumerated(problem, parses, energies):
    """Every answer about parses is that of these energies, which are infinite where one is ruled out."""
    lowest, possible = energies.min(), np.isfinite(energies)
    assert [problem.feasible(z) for z in parses] == possible.tolist()
    assert problem.solve("exact").energy == pytest.approx(lowest)
    proved = problem.prove(within=1e-6)
    assert (proved.energy, proved.bound) == pytest.approx((lowest, lowest), abs=1e-5)
    assert [parse.energy for parse in problem.best(3)] == pytest.approx(np.sort(energies[possible])[:3])
    why, on = proved.why(0), parses[:, 0].any(axis=1)
    assert (why.energy_on, why.energy_off) == pytest.approx((energies[on].min(), energies[~on].min()))
    means = np.tensordot(softmax(-energies), parses, 1)
    assert problem.marginals() == pytest.approx(means, abs=1e-9)
    assert problem.posterior().log_evidence == pytest.approx(logsumexp(-energies))


@pytest.mark.parametrize(("seed", "scale"), list(enumerate(2 * SCALES)))
def test_linear_constraints_of_any_scale_give_the_answers_of_enumeration_and_cvxpy(
    formula, all_parses, seed, scale
):
    free, rng = tiny(seed), np.random.default_rng(seed)
    parses, weights = np.array(all_parses(free)), rng.choice([-1, 0, 1, 1, 2, 3], (4, 2))
    totals = (parses * weights).sum(axis=(1, 2))
    limit = cp.Parameter()

    def rule(z, scale):
        total = cp.sum(cp.multiply(scale * weights / 7, z))  # sevenths, so that ties have rounding errors
        return total == scale * limit / 7 if equal else total <= scale * limit / 7

    problem = ruled(free, lambda z: rule(z, scale))
    for equal in (False, True):  # the problem reads its rule again, and so follows both changes
        limit.value = rng.choice(totals)
        meets = totals == limit.value if equal else totals <= limit.value
        assert_as_enumerated(problem, parses, np.where(meets, [formula(free, z) for z in parses], np.inf))
        solution, optimum = problem.solve(verify=True), by_cvxpy(free, lambda z: rule(z, 1.0))[0]
        assert solution.backend == "fast" and solution.energy == pytest.approx(optimum, rel=1e-5)
        assert solution.energy - problem.gap(solution.z) <= optimum + 1e-5
        assert meets[(parses == solution.round().z).all(axis=(1, 2))].all()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("large", [1e3, 1e8])
def test_a_large_coefficient_hides_no_small_one(formula, all_parses, scale, large):
    free, weights = tiny(1), np.array([large, 1, 1, 1])
    problem = ruled(free, lambda z: scale * weights @ cp.sum(z, axis=1) <= scale * 1.5)
    parses = np.array(all_parses(free))
    meets = parses.sum(axis=2) @ weights <= 1.5
    assert_as_enumerated(problem, parses, np.where(meets, [formula(free, z) for z in parses], np.inf))
    assert weights @ problem.solve().z.sum(axis=1) <= 1.5 + 1e-4


@pytest.mark.parametrize("scale", [1e-12, 0.03, 1e12])
@pytest.mark.parametrize("curve", [cp.sum_squares, lambda z: 2 * cp.exp(9 * (cp.sum(z) - 2))])
def test_curved_constraints_of_any_scale_give_the_same_answers(formula, all_parses, scale, curve):
    free = tiny(2)
    problem, parses = ruled(free, lambda z: scale * curve(z) <= scale * 2), np.array(all_parses(free))
    energies = np.where(parses.sum(axis=(1, 2)) <= 2, [formula(free, z) for z in parses], np.inf)
    assert problem.marginals() == pytest.approx(np.tensordot(softmax(-energies), parses, 1), abs=1e-9)
    assert problem.solve().energy == pytest.approx(by_cvxpy(free, lambda z: curve(z) <= 2)[0], rel=1e-5)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("equal", [False, True])
def test_multipliers_are_cvxpys_dual_values(scale, equal):
    def rule(z, scale):
        total = scale * cp.sum(z, axis=0)
        return total == scale * np.array([0.1, 2.5]) if equal else total <= scale * np.array([0.1, 0.3])

    duals = by_cvxpy(tiny(3), lambda z: rule(z, 1.0))[1]
    solution = ruled(tiny(3), lambda z: rule(z, scale)).solve(tol=1e-9)
    assert scale * solution.multipliers == pytest.approx(duals, rel=1e-3) and abs(duals).min() > 0.1


def test_a_proof_follows_a_parameter():
    cap = cp.Parameter(value=0.1)
    problem = ruled(crowd(7, 2, 3), lambda z: cp.sum(z) <= cap)
    earlier = problem.solve()
    assert not problem.prove().z.any()
    cap.value = 3
    best = ruled(crowd(7, 2, 3), lambda z: cp.sum(z) <= 3).solve("exact").energy
    for parse in (problem.prove(1e-6), earlier.prove(1e-6)):
        assert parse.z.any() and parse.energy == pytest.approx(best) and parse.bound <= best + 1e-9
    assert earlier.round().bound <= best
    with pytest.raises(VerificationError, match="lower bound"):
        spot_check(earlier)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        (lambda n, p: p * n, lambda n, p: p * n),
        (lambda n, p: 4 * cp.pos(n - p), lambda n, p: 4 * np.maximum(n - p, 0)),
        (lambda n, p: p * cp.square(n), lambda n, p: p * n**2),
        (lambda n, p: cp.huber(n, p), lambda n, p: np.where(n < p, n**2, 2 * p * n - p**2)),
    ],
)
def test_penalties_follow_a_parameter(formula, all_parses, written, plain):
    free, parameter = tiny(4), cp.Parameter(nonneg=True)
    problem, parses = ruled(free, lambda z: written(cp.sum(z), parameter)), np.array(all_parses(free))
    for parameter.value in (0.2, 3.0):
        energies = [formula(free, z) + plain(z.sum(), parameter.value) for z in parses]
        assert_as_enumerated(problem, parses, np.array(energies))
        optimum = by_cvxpy(free, lambda z: written(cp.sum(z), parameter))[0]
        assert problem.solve().energy == pytest.approx(optimum, rel=1e-5)


def test_a_constraint_follows_an_array_that_is_written_to():
    most = np.ones(4)
    problem = ruled(tiny(5), lambda z: cp.sum(z, axis=1) <= most)
    parse = problem.prove()
    h = int(parse.choice.argmax())
    most[h] = 0
    assert not problem.feasible(parse.z) and problem.gap(parse.z) == np.inf
    assert problem.prove().choice[h] == -1 and parse.why(h).energy_on == np.inf


def test_a_loss_follows_what_its_function_reads():
    factor = [1.0]
    problem = tiny(6, loss=lambda cover, foreground: factor[0] * cp.square(cover - foreground))
    problem.solve().round()
    factor[0] = 20.0
    solution = problem.solve(verify=True)
    residual = problem.cover @ solution.z.ravel() - problem.foreground
    assert solution.energy == pytest.approx((problem.cost * solution.z).sum() + 20 * residual @ residual)


def test_a_parse_keeps_the_terms_of_its_own_energy():
    price = cp.Parameter(value=0.5)
    parse = ruled(tiny(7), lambda z: price * cp.sum(z)).prove()
    price.value = 9
    assert parse.terms["rule"] == 0.5 * parse.z.sum() > 0


@pytest.mark.slow
def test_a_sampled_posterior_follows_a_parameter_and_mixes_no_two_values(formula, all_parses):
    free, cap = tiny(8), cp.Parameter(value=1)
    problem = ruled(free, lambda z: 1e-9 * cp.sum(z) <= 1e-9 * cap)
    earlier = problem.posterior(exact=False, effort=0.1)
    cap.value = 2
    with pytest.raises(SolverError, match="has changed"):
        _ = earlier.log_evidence
    expected = logsumexp([-formula(free, z) for z in all_parses(free) if z.sum() <= 2])
    assert problem.posterior(exact=False, effort=0.1).log_evidence == pytest.approx(expected, abs=0.1)


def test_a_backend_that_sets_a_parameter_is_judged_by_its_last_value():
    cap = cp.Parameter(value=3.0)

    def meddling(problem, tol):
        z = problem.solve(tol=tol).z
        cap.value = 0.1
        return z

    with pytest.raises(SolverError, match="breaks a constraint"):
        ruled(tiny(9), lambda z: cp.sum(z) <= cap).solve(meddling)


def test_nobody_can_write_to_a_problems_cover():
    cover = sparse.csr_array([[2.0]])
    problem = Problem([[1]], cover, [1], 0.05)
    cover.data[:] = 0.1
    assert problem.cover.toarray() == 2
    with pytest.raises(ValueError, match="read-only"):
        problem.cover.data[:] = 0.1


@pytest.mark.parametrize("tol", [1e-6, 10])
@pytest.mark.parametrize("spoil", [lambda z: np.where(z == 0, -5, z), lambda z: np.where(z == 1, 7, z)])
def test_a_backend_that_leaves_the_simplexes_is_refused(spoil, tol):
    problem = Problem([[-1], [9]], [[2, 2]], [1], 0.05)
    with pytest.raises(SolverError, match="not feasible"):
        problem.solve(lambda problem, tol: spoil(np.array([[1.0], [0.0]])), tol, verify=True)


def test_a_backends_rounding_errors_are_forgiven():
    problem = Problem([[-1], [9]], [[2, 2]], [1], 0.05)
    assert problem.solve(lambda problem, tol: [[1 + 1e-8], [-1e-8]]).z.tolist() == [[1], [0]]


@pytest.mark.parametrize("offset", [0, 2])
def test_rounding_under_an_equality_is_near_the_best_parse(offset):
    problem = ruled(crowd(40, 2), lambda z: cp.sum(z[:20]) == cp.sum(z[20:]) + offset)
    assert problem.solve().round().energy <= 1.02 * problem.prove(seconds=1).energy


def test_two_real_windows_round_to_the_same_count_near_the_best_parse(windows):
    first, second = (windows[f"ped2-{name}.npz"][0] for name in ("test004-frame121", "test007-frame101"))
    count = len(first.cost)
    problem = ruled(side_by_side([first, second]), lambda z: cp.sum(z[:count]) == cp.sum(z[count:]))
    assert problem.solve().round().energy <= 1.02 * 38610  # the best that `prove` finds in 8 s


@pytest.mark.slow
def test_the_parts_of_a_window_add_up_to_its_cost(scene, walkway):
    problem = scene.model.compile(scene.window(walkway / "Test", 50))
    assert sum(problem.parts.values()) == pytest.approx(problem.cost) and problem.parts["noisy_or"].any()


def test_the_cost_that_no_part_claims_is_the_likelihoods():
    problem = Problem([[5]], [[4]], [1], 0.05, parts={"prior": [[2]]}, likelihood="f")
    assert problem.parts == {"prior": 2, "f": 3}
