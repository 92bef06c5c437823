"""The burglar alarm: two causes of one effect, the smallest case of explaining away."""

from vparse import Evidence, Model
from vparse.terms import NoisyOr, Objectness


def model() -> Model:
    """Hypotheses with priors, and a leaky noisy-OR: the core of `stvp`."""
    alarm = Model("alarm")
    h, pixel = alarm.plate("h"), alarm.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", Objectness(d))
    pixel.observed("f", NoisyOr(o, leak=0.001))
    return alarm


def evidence(prior: float = 0.001) -> Evidence:
    """A burglar nearly always sets the alarm off, and an earthquake seldom. Nothing is observed yet."""
    return Evidence(
        priors={"burglary": prior, "earthquake": prior},
        strengths={"alarm": {"burglary": 0.99, "earthquake": 0.01}},
    )
