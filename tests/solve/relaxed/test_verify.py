from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from vparse.errors import SolverError, VerificationError
from vparse.solve import Extra, Problem, spot_check
from vparse.solve.relaxed import answer
from vparse.testing import crowd


@pytest.fixture(scope="module")
def problem():
    return crowd(5, 2)


def test_a_right_answer_verifies_and_says_what_was_checked(problem):
    check = problem.solve(verify=True).check
    assert (check.hypotheses, check.prototypes, check.backend) == (5, 2, "fast")
    assert check.energy == pytest.approx(check.witness_energy, rel=1e-6)
    assert "agrees with CVXPY (CLARABEL) on 5 hypotheses" in str(check)


def test_a_wrong_backend_is_caught_and_the_problem_saved(problem, tmp_path):
    def timid(problem, tol):
        return 0.9 * problem.solve().z

    with pytest.raises(VerificationError, match=r"timid backend and CVXPY.*saved as"):
        problem.solve(timid, verify=True, save_to=tmp_path)
    [saved] = tmp_path.iterdir()
    assert (Problem.load(saved).cost == problem.cost).all()


def test_a_corrupt_layout_fools_the_certificate_but_not_verification(tmp_path):
    problem = crowd(5, 2)
    honest = problem.solve()
    problem.columns.values[:] *= 1.1
    fooled = problem.solve()
    assert fooled.energy < honest.bound
    with pytest.raises(SolverError, match="saved as"):
        answer.check(fooled, tmp_path)


@pytest.mark.parametrize(
    ("lie", "message"),
    [
        (lambda s: {"energy": s.energy - 1}, "reports the energy"),
        (lambda s: {"z": s.z + 1}, "not feasible"),
        (lambda s: {"z": s.z / 2, "energy": s.problem.energy(s.z / 2)}, "lower bound .* is above"),
    ],
)
def test_a_false_claim_is_caught(problem, tmp_path, lie, message):
    solution = problem.solve()
    with pytest.raises(VerificationError, match=message):
        answer.check(replace(solution, **lie(solution)), tmp_path / "kept.npz")
    assert (tmp_path / "kept.npz").is_file()


def test_a_disagreement_says_why_it_cannot_save_extras(problem, extended):
    ridged = extended(problem, Extra("ridge", cp.sum_squares))
    with pytest.raises(VerificationError, match=r"not saved.*'ridge'"):
        ridged.solve(lambda p, tol: np.zeros((5, 2)), verify=True)


def test_an_answer_that_was_cut_short_is_not_said_to_agree(problem):
    check = problem.solve(iterations=1, verify=True).check
    assert check.energy > 1.01 * check.witness_energy
    assert "stopped early" in str(check) and "agrees" not in str(check)


def test_a_sample_is_small_and_has_the_energy_and_slope_of_the_whole():
    problem = crowd(100)
    z = problem.solve(tol=0.1).z
    piece, kept = answer.crowded_subproblem(problem, z)
    assert 5 <= len(kept) < 50 and len(piece.foreground) == answer.SAMPLE_PIXELS
    assert piece.energy(z[kept]) == pytest.approx(problem.energy(z))
    assert piece.gradient(z[kept]) == pytest.approx(problem.gradient(z)[kept])


@pytest.mark.slow
def test_a_spot_check_takes_the_answer_in_use_at_its_own_tolerance(tmp_path):
    problem = crowd(60)
    rough = problem.solve(lambda problem, tol: problem.solve(tol=0.03).z, 0.03)
    check = spot_check(rough)
    assert check.energy == rough.energy > check.witness_energy + 1e-6 * rough.energy
    with pytest.raises(VerificationError, match=r"lower bound .* is above"):
        spot_check(replace(rough, gap=0.0), tmp_path / "kept.npz")
    assert Problem.load(tmp_path / "kept.npz").cost.shape == problem.cost.shape


def test_a_problem_without_pixels_is_verified_too():
    problem = Problem(np.linspace(-1, 1, 41)[:, None], np.empty((0, 41)), [], 0.05)
    assert spot_check(problem.solve()).witness_energy == pytest.approx(-10.5, abs=1e-5)


@pytest.mark.parametrize("term", [lambda z: cp.square(cp.sum(z[29]) - 1), lambda z: cp.sum(z) <= 2])
def test_a_sample_keeps_the_extras(extended, term):
    solution = extended(crowd(30, 2), Extra("mine", term)).solve()
    assert spot_check(solution).witness_energy == pytest.approx(solution.energy, rel=1e-5)


def test_a_claim_holds_only_for_its_own_problem(problem):
    solution = problem.solve()
    assert solution.claim.about(problem).gap == pytest.approx(solution.gap, abs=1e-9)
    assert solution.claim.about(crowd(5, 2, seed=1)) is None and solution.claim.about(crowd(4, 2)) is None


def test_samples_of_real_windows_verify(windows):
    for problem, optimum, _ in windows.values():
        check = spot_check(problem.solve())
        assert check.hypotheses >= 5 and check.witness_energy == pytest.approx(optimum, rel=1e-5)
