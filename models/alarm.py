"""The burglar alarm: two causes of one effect, the smallest case of explaining away."""

from vparse import Evidence, Model
from vparse.terms import NoisyOr, Objectness


def model() -> Model:
    """Declare the model of a noisy-OR network, with the leak 0.001.

    It has hypotheses with priors and a leaky noisy-OR, which are the core of `stvp`.

    Returns
    -------
    Model
        A new model. It compiles any `Evidence`, and needs no fit.
    """
    alarm = Model("alarm")
    h, pixel = alarm.plate("h"), alarm.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", Objectness(d))
    pixel.observed("f", NoisyOr(o, leak=0.001))
    return alarm


def evidence(prior: float = 0.001) -> Evidence:
    """Make the burglar alarm: a burglar nearly always sets it off, and an earthquake seldom.

    Parameters
    ----------
    prior : float, optional
        The probability of each cause, from 0 to 1.

    Returns
    -------
    Evidence
        The causes "burglary" and "earthquake" of the effect "alarm". Nothing is observed yet.
    """
    return Evidence(
        priors={"burglary": prior, "earthquake": prior},
        strengths={"alarm": {"burglary": 0.99, "earthquake": 0.01}},
    )
