"""Antić and Ommer's three hypotheses: red and blue explain yellow away. The numbers are our own."""

from vparse.models.alarm import model as alarm

from vparse import Evidence, Model


def model() -> Model:
    """Declare the model of overlapping hypotheses: that of `alarm`, with the leak 0.05.

    Returns
    -------
    Model
        A new model. It compiles any `Evidence`, and needs no fit.
    """
    return alarm().configure({"noisy_or.leak": 0.05}).named("overlap")


def evidence(prior: float = 0.2) -> Evidence:
    """Make three overlapping hypotheses: yellow fits the middle pixel best, but red and blue cover it too.

    Parameters
    ----------
    prior : float, optional
        The probability of each hypothesis, from 0 to 1.

    Returns
    -------
    Evidence
        "yellow", "red" and "blue" over the pixels "top", "middle" and "bottom". Nothing is observed yet.
    """
    return Evidence(
        priors={"yellow": prior, "red": prior, "blue": prior},
        strengths={
            "top": {"red": 0.9},
            "middle": {"yellow": 0.9, "red": 0.7, "blue": 0.7},
            "bottom": {"blue": 0.9},
        },
    )
