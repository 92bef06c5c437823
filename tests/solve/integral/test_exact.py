import numpy as np
import pytest

from vparse.errors import InputError
from vparse.solve import Problem
from vparse.testing import crowd


def test_burglar_alarm_has_its_textbook_posterior():
    alarm = Problem(np.log([[999], [999]]), -np.log([[0.01, 0.99]]), [1], 0.001)
    assert alarm.marginals()[0, 0] == pytest.approx(0.495255, abs=1e-6)


def test_answer_is_integral_with_no_gap_and_verifies():
    solution = crowd(5, 2).solve("exact", verify=True)
    assert set(np.unique(solution.z)) == {0, 1} and solution.gap == 0
    assert solution.check.witness_energy <= solution.energy
    assert (solution.round().z == solution.z).all()


def test_the_limit_is_per_component():
    cost = np.tile([[1.0], [5.0]], (30, 1))
    # Switching on saves log(chance / leak), about 2.9.
    assert Problem(cost, 2 * np.eye(60), np.ones(60), 0.05).solve("exact").z.ravel().tolist() == [1, 0] * 30


@pytest.mark.parametrize("ask", [lambda p: p.solve("exact"), Problem.marginals])
def test_a_large_component_is_refused(ask):
    with pytest.raises(InputError, match=r"21 linked hypotheses have 2\^21 parses"):
        ask(Problem(np.ones((21, 1)), np.ones((1, 21)), [1], 0.05))
