from inspect import isfunction

import cvxpy as cp
import numpy as np
import pytest

from vparse import Cost, Likelihood, ModelError, Penalty, PixelReadout, Readout, VerificationError, terms
from vparse.testing import check_term


def square(z, window):
    return cp.sum_squares(z)


@pytest.mark.slow
@pytest.mark.parametrize("name", terms.__all__)
def test_every_shipped_term_passes(name):
    assert check_term(getattr(terms, name)(*["log_odds"] * (name == "Given"))) is None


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


def _huber(self, cover, foreground):
    return cp.huber(cover - foreground, 0.5)


def _zeros(self, table):
    return np.zeros(len(table))


SOUND = {
    Cost: {"cost": _zeros},
    Likelihood: {"loss": _huber},
    terms.NoisyOr: {},
    Penalty: {"penalty": lambda self, z, window: cp.sum_squares(z)},
    Readout: {"score": _zeros},
    PixelReadout: {"paint": lambda self, probability, boxes, scores: probability},
}
WRONG = [
    (Cost, "cost", lambda self, window: np.zeros(len(window) + 1)),
    (Cost, "cost", lambda self, window: np.zeros((len(window), len(window)))),
    (Cost, "cost", lambda self, window: np.zeros((len(window), 0))),
    (Cost, "cost", lambda self, window: np.zeros(12)),
    (Cost, "constant", _zeros),
    (Cost, "surprise", lambda self, window, choice: np.zeros(len(window))),
    (Cost, "learn", _zeros),
    (Likelihood, "loss", lambda self, cover, foreground: cp.sum_squares(cover)),
    (Likelihood, "foreground", lambda self, window: window.foreground.T),
    (Likelihood, "weights", _zeros),
    (Likelihood, "surprise", lambda self, window, choice: np.zeros(len(window))),
    (Likelihood, "learn", lambda self, objects: {"shapes": np.ones((24, 12))}),
    (Likelihood, "lattice", lambda self, window: window.foreground),
    (Likelihood, "pixels", lambda self, window: window.foreground),
    (Likelihood, "ceiling", np.ones(2)),
    (terms.NoisyOr, "leaks", lambda self, window: np.full(window.size[1], 0.1)),
    (terms.NoisyOr, "surprise", lambda self, window, choice: 0.0),
    (Penalty, "penalty", lambda self, z, window: cp.square(z)),
    (Penalty, "gradient", lambda self, z, window: 2 * z.ravel()),
    (Readout, "score", lambda self, objects: np.zeros((len(objects), 1))),
    (Readout, "sources", lambda self, objective: np.zeros(1)),
    (PixelReadout, "paint", lambda self, probability, boxes, scores: scores),
]


@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_term_of_each_kind_passes(kind):
    assert check_term(type("Mine", (kind,), SOUND[kind])()) is None


@pytest.mark.parametrize(("kind", "method", "wrong"), WRONG)
def test_a_wrong_shape_is_caught_with_the_methods_name(kind, method, wrong):
    with pytest.raises(ModelError, match=f"{method}.*'mine'|'mine'.*{method}"):
        check_term(type("Mine", (kind,), SOUND[kind] | {method: wrong})())


def test_every_method_of_a_kind_has_a_wrong_shape_above():
    tried = {method for _, method, _ in WRONG} | {
        "extra",
        "most_nats",
    }  # which are ours to call, and not to override
    for kind in SOUND:
        assert {name for name, member in vars(kind).items() if isfunction(member) and name[0] != "_"} <= tried
