import cvxpy as cp
import numpy as np
import pytest

from vparse.errors import InputError
from vparse.solve import Parse, Problem
from vparse.testing import crowd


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
