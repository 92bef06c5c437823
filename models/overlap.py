"""Antić and Ommer's three hypotheses: red and blue explain yellow away. The numbers are our own."""

from vparse import Evidence, Model
from vparse.terms import NoisyOr, Objectness


def model() -> Model:
    """Hypotheses with priors, and a leaky noisy-OR: the core of `stvp`."""
    overlap = Model("overlap")
    h, pixel = overlap.plate("h"), overlap.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", Objectness(d))
    pixel.observed("f", NoisyOr(o, leak=0.05))
    return overlap


def evidence(prior: float = 0.2) -> Evidence:
    """Yellow fits the middle pixel best, but red and blue cover it too. Nothing is observed yet."""
    return Evidence(
        priors={"yellow": prior, "red": prior, "blue": prior},
        strengths={
            "top": {"red": 0.9},
            "middle": {"yellow": 0.9, "red": 0.7, "blue": 0.7},
            "bottom": {"blue": 0.9},
        },
    )
