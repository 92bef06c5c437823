from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from vparse.errors import SolverError, VerificationError
from vparse.solve import Extra, Problem, spot_check
from vparse.solve.problem.components import components, incidence
from vparse.solve.relaxed import verify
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
        verify.check(fooled, tmp_path)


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
        verify.check(replace(solution, **lie(solution)), tmp_path / "kept.npz")
    assert (tmp_path / "kept.npz").is_file()


def test_a_disagreement_says_why_it_cannot_save_extras(problem, extended):
    ridged = extended(problem, Extra("ridge", cp.sum_squares))
    with pytest.raises(VerificationError, match=r"not saved.*'ridge'"):
        ridged.solve(lambda p, tol: np.zeros((5, 2)), verify=True)


def test_a_sample_is_small_crowded_and_always_the_same():
    piece, again = (verify.sample(crowd(100)) for _ in range(2))
    links = incidence(piece)
    assert len(piece.cost) <= verify.MOST and len(piece.foreground) <= verify.PIXELS
    assert np.diff((links @ links.T).indptr).max() >= 5 and len(components(piece)) == 1
    assert (piece.cost == again.cost).all() and (piece.cover != again.cover).nnz == 0


def test_there_is_no_sample_without_five_rivals():
    problem = Problem(np.ones((40, 1)), np.eye(40), np.ones(40), 0.05)
    assert verify.sample(problem) is None and spot_check(problem.solve()) is None


def test_a_sample_keeps_the_extras(extended):
    problem = extended(crowd(30, 2), Extra("last", lambda z: cp.square(cp.sum(z[29]) - 1)))
    assert verify.sample(problem).extras == problem.extras
    assert spot_check(problem.solve()).backend == "fast"


def test_samples_of_real_windows_are_fractional_and_verify(windows):
    for problem, _, _ in windows.values():
        solution = verify.sample(problem).solve(verify=True)
        assert solution.check.hypotheses >= 5
        assert ((solution.z > 0.01) & (solution.z < 0.99)).any()
