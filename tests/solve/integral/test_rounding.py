import numpy as np
import pytest
from hypothesis import given

from vparse.errors import InputError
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


@pytest.fixture
def colours():
    """Yellow covers half of red and half of blue."""
    cover, prior = [[3, 0, 0], [3, 0, 3], [0, 3, 3], [0, 3, 0]], np.ones((3, 1))
    names = ["red", "blue", "<yellow>"]
    return Problem(prior, cover, np.ones(4), 0.05, parts={"prior": prior}, names=names).solve().round()


def test_why_names_who_explains_a_hypothesis_away(colours, formula):
    why = colours.why("<yellow>")
    assert colours.choice.tolist() == [0, 0, -1] and not why.on
    assert set(why.explained_away_by) == {"red", "blue"}
    assert why.energy_off == pytest.approx(formula(colours.problem, [[1], [1], [0]]))
    assert why.energy_on == pytest.approx(formula(colours.problem, [[1], [1], [1]]))
    assert why.terms["prior"] == pytest.approx(1)
    assert sum(why.terms.values()) == pytest.approx(why.energy_on - why.energy_off)


def test_why_works_past_the_size_of_enumeration():
    parse = crowd(40).solve().round()
    for h in (np.argmax(parse.choice >= 0), np.argmax(parse.choice < 0)):
        why = parse.why(h)
        kept, flipped = (why.energy_on, why.energy_off)[:: 1 if why.on else -1]
        assert why.on == (parse.choice[h] >= 0)
        assert kept == pytest.approx(parse.energy) and kept < flipped < np.inf


@pytest.mark.parametrize(("hypothesis", "message"), [("bleu", "did you mean 'blue'"), (3, "index below 3")])
def test_why_refuses_an_unknown_hypothesis(colours, hypothesis, message):
    with pytest.raises(InputError, match=message):
        colours.why(hypothesis)


def test_terms_add_up_to_the_energy(colours):
    assert colours.terms == pytest.approx({"prior": 2, "pixels": -4 * np.log1p(-0.95 * np.exp(-3))})


def test_reprs_state_the_facts_and_escape_names(colours):
    assert "2 of 3 hypotheses on" in repr(colours)
    assert "3 hypotheses, 1 prototypes, 4 pixels" in repr(colours.problem)
    assert "explained away by" in repr(colours.why(2))
    assert "&lt;yellow&gt;" in colours.why(2)._repr_html_()
    assert all(
        "<table>" in each._repr_html_() for each in (colours, colours.problem, colours.problem.solve())
    )
