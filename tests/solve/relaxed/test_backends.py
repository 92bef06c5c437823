import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from vparse.errors import InputError, SolverError
from vparse.solve import Problem
from vparse.solve.problem.pieces import components
from vparse.solve.relaxed import conic, descent, quadratic
from vparse.testing import bank, check_backend, crowd, problems

KNOWN = {case.name: case for case in bank()}
# Tighter than `check_backend` asks, which runs on all cases elsewhere.
PLAIN = [name for name, case in KNOWN.items() if case.choice is not None or name.startswith("planted")]
NAMES = [pytest.param(name, marks=pytest.mark.slow) if len(KNOWN[name].z) > 3 else name for name in PLAIN]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("backend", "tol"), [("fast", 1e-9), ("cvxpy", 1e-7)])
def test_backends_reach_known_optima(backend, tol, name):
    case = KNOWN[name]
    solution = case.problem.solve(backend, tol)
    assert solution.backend == backend
    assert solution.energy == pytest.approx(case.optimum, rel=tol, abs=tol)
    assert solution.gap <= tol * max(1, abs(solution.energy))
    assert case.problem.feasible(solution.z, 1e-12)


@pytest.mark.slow
@settings(max_examples=30)
@given(problems())
def test_fast_and_cvxpy_bracket_one_optimum(problem):
    one, other = problem.solve("fast"), problem.solve("cvxpy")
    slack = 1e-9 * max(1, abs(one.energy))
    assert one.bound <= other.energy + slack and other.bound <= one.energy + slack


def test_fast_path_reaches_1e_9_on_real_windows(windows):
    for problem, optimum, _ in windows.values():
        solution = problem.solve("fast", 1e-9)
        assert solution.energy == pytest.approx(optimum, rel=2e-9)
        assert solution.gap <= 1e-9 * solution.energy


def test_cvxpy_solves_a_whole_real_window(windows):
    problem, optimum, _ = windows["ped1-test001-frame101.npz"]
    assert problem.solve("cvxpy").energy == pytest.approx(optimum, rel=1e-6)


def test_steps_do_not_grow_with_a_connected_crowd():
    small, large = crowd(60), crowd(600)
    assert len(components(large)) == 1
    assert len(large.solve().trace) <= len(small.solve().trace) + 5


def test_trace_records_falling_energies_and_ends_at_the_answer():
    solution = crowd(30).solve(keep_iterates=True)
    seconds, energies, gaps = solution.trace.T
    assert (np.diff(seconds) >= 0).all() and (np.diff(energies) <= 1e-9).all()
    assert (energies - gaps <= solution.energy + 1e-9).all()
    assert (energies[-1], gaps[-1]) == pytest.approx((solution.energy, solution.gap), abs=1e-9)
    assert [solution.problem.energy(z) for z in solution.iterates] == pytest.approx(energies)


def test_warm_start_saves_steps_and_need_not_be_feasible():
    problem = crowd(30)
    cold = problem.solve()
    assert len(problem.solve(start=cold.z).trace) == 1
    assert problem.solve(start=np.full((30, 8), 5.0)).energy == pytest.approx(cold.energy, rel=1e-6)


def test_plain_takes_the_papers_fixed_step():
    # L = (1 - leak) / leak² = 2, and the slope at 0 is 0.25 + 1 - 1 / leak.
    problem = Problem([[0.25]], [[1]], [1], 0.5)
    assert problem.solve("plain", iterations=1).z.item() == pytest.approx(0.75 / 2)
    assert problem.solve("plain", 1e-8).z.item() == pytest.approx(np.log(2.5), abs=1e-6)


def test_a_backend_that_runs_out_of_steps_raises(monkeypatch):
    monkeypatch.setattr(descent, "MAX_STEPS", 2)
    with pytest.raises(SolverError, match="stopped at a gap"):
        crowd(30).solve("fast")


def test_a_hessian_that_outgrows_its_room_raises(monkeypatch):
    monkeypatch.setattr(quadratic, "MAX_ENTRIES", 100)
    with pytest.raises(SolverError, match="too dense"):
        crowd(30).solve("fast")


@pytest.mark.slow
def test_fast_path_does_not_import_cvxpy():
    code = "import sys; from vparse.testing import crowd; crowd(10).solve().round(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "vparse.solve.relaxed.descent" in modules.split()
    assert not {"cvxpy", "hypothesis"} & set(modules.split())


def test_cvxpy_takes_nothing_from_the_fast_path(monkeypatch):
    monkeypatch.delattr(descent, "solve_fast")
    case = KNOWN["triangle"]
    assert case.problem.solve("cvxpy", start=np.ones((3, 1))).energy == pytest.approx(case.optimum)


@pytest.fixture
def clarabel_lies(monkeypatch):
    """Clarabel calls z = 0 optimal. Yields the solvers that were asked."""
    real, asked = conic.attempt, []

    def attempt(program, solver, scale, **options):
        asked.append(solver)
        if solver != "CLARABEL":
            return real(program, solver, scale, **options)
        for unknown in program.variables():
            unknown.value = np.zeros(unknown.shape)
        return cp.OPTIMAL

    monkeypatch.setattr(conic, "attempt", attempt)
    return asked


def test_a_wrong_answer_called_optimal_goes_to_another_solver(clarabel_lies):
    solution = KNOWN["triangle"].problem.solve("cvxpy")
    assert solution.solver == "SCS"
    assert solution.energy == pytest.approx(KNOWN["triangle"].optimum)


def test_a_named_solver_is_never_replaced(clarabel_lies):
    with pytest.raises(SolverError, match="CLARABEL found no answer"):
        KNOWN["triangle"].problem.solve(solver="clarabel")
    assert set(clarabel_lies) == {"CLARABEL"}


def test_to_cvxpy_has_the_value_j_and_can_be_extended():
    case = KNOWN["fractional foreground"]
    program, z = case.problem.to_cvxpy()
    assert program.solve(cp.CLARABEL) == pytest.approx(case.optimum, abs=1e-6)
    pinned = cp.Problem(program.objective, [*program.constraints, z == 0.9])
    assert pinned.solve(cp.CLARABEL) == pytest.approx(case.problem.energy([[0.9]]), abs=1e-6)


def test_a_users_backend_is_scored_by_the_package():
    def plain_cvxpy(problem, tol):
        program, z = problem.to_cvxpy()
        program.solve(cp.CLARABEL)
        return z.value

    case = KNOWN["triangle"]
    solution = case.problem.solve(plain_cvxpy, 1e-3)
    assert (solution.backend, solution.energy) == ("plain_cvxpy", pytest.approx(case.optimum))
    check_backend(plain_cvxpy, 1e-3, [case])


@pytest.mark.parametrize("answer", [np.zeros((3, 1)), np.zeros(3), np.full((3, 1), np.nan), None])
def test_a_users_bad_answer_is_an_error(answer):
    with pytest.raises(SolverError, match="backend"):
        KNOWN["triangle"].problem.solve(lambda problem, tol: answer)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "quick"}, "no backend 'quick'"),
        ({"tol": 0}, "positive"),
        ({"tol": float("nan")}, "positive"),
        ({"solver": "OSQP"}, "exponential cones"),
        ({"backend": "fast", "solver": "SCS"}, "for the cvxpy backend"),
        ({"backend": "cvxpy", "iterations": 3}, "fast and plain"),
        ({"iterations": -1}, "whole number"),
        ({"start": np.zeros(2)}, "start has shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        KNOWN["triangle"].problem.solve(**arguments)
