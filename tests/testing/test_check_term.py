import cvxpy as cp
import numpy as np
import pytest

from vparse import Cost, ModelError, Penalty, Readout, VerificationError, terms
from vparse.testing import check_term


def square(z, window):
    return cp.sum_squares(z)


@pytest.mark.parametrize("name", terms.__all__)
def test_every_shipped_term_passes(name):
    assert check_term(getattr(terms, name)()) is None


def test_a_right_gradient_passes_and_a_wrong_one_fails():
    check_term(Penalty("square", square, gradient=lambda z, window: 2 * z, weight=3))
    with pytest.raises((VerificationError, ModelError), match=r"'square'.*gradient|gradient.*'square'"):
        check_term(Penalty("square", square, gradient=lambda z, window: z))


def test_a_concave_penalty_is_refused_by_name():
    with pytest.raises(ModelError, match="'hill' is not convex"):
        check_term(Penalty("hill", lambda z, window: -square(z, window)))


@pytest.mark.parametrize(("kind", "method"), [(Cost, "cost"), (Readout, "score")])
def test_a_term_that_is_not_repeatable_fails(kind, method):
    rng = np.random.default_rng(0)
    dice = type("Dice", (kind,), {method: lambda self, table: rng.random(len(table))})
    with pytest.raises(VerificationError, match=r"'dice'.* two "):
        check_term(dice())


def test_a_class_is_no_term():
    with pytest.raises(ModelError, match="give an instance"):
        check_term(terms.Objectness)
