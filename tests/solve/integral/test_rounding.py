import numpy as np
import pytest
from hypothesis import given

from vparse.solve import Problem
from vparse.testing import crowd, problems


def test_parses_of_real_windows_are_within_a_percent_of_the_best_known(windows):
    for problem, optimum, best in windows.values():
        for tol in (1e-3, 1e-6):
            assert optimum < problem.solve(tol=tol).round().energy <= 1.01 * best


@given(problems())
def test_no_single_rechoice_improves_a_parse(formula, problem):
    solution = problem.solve()
    parse = solution.round()
    slack = 1e-3 + 1e-9 * abs(parse.energy)
    assert parse.energy == pytest.approx(formula(problem, parse.z), abs=slack)
    assert parse.distance == pytest.approx(parse.energy - solution.bound, abs=slack)
    for h in range(len(parse.choice)):
        for option in np.eye(problem.cost.shape[1] + 1)[:, :-1]:
            z = parse.z
            z[h] = option
            assert formula(problem, z) >= parse.energy - slack


@pytest.mark.parametrize("seed", range(5))
def test_small_crowds_round_to_within_a_percent_of_their_map(seed):
    problem = crowd(10, 1, seed)
    assert problem.solve().round().energy <= 1.01 * problem.solve("exact").energy


def test_two_halves_give_way_to_a_whole_that_no_single_move_reaches(formula):
    problem = Problem([[2], [2], [3]], [[9, 0, 9], [0, 9, 9]], [1, 1], 0.01)
    halves = np.array([[1.0], [1], [0]])
    assert all(formula(problem, abs(halves - flip[:, None])) > formula(problem, halves) for flip in np.eye(3))
    assert problem.solve(start=halves, iterations=0).round().choice.tolist() == [-1, -1, 0]


def test_solving_and_rounding_repeat_exactly():
    one, other = (crowd(60).solve() for _ in range(2))
    assert (one.z == other.z).all() and (one.round().choice == other.round().choice).all()
