"""The pipeline of Antić and Ommer's paper, as far as it works as printed. docs/departures.md has the rest."""

from vparse import Model, terms
from vparse.steps import Corrections, Linking, Smoothing, Threshold

EVIDENCE: dict[str, str | int] = {
    "foreground.method": "subspace",  # robust PCA
    "shortlist.own_widths": False,  # a box is a place and a scale
    "shortlist.frames": 0,  # tubes are grouped from the candidates of all frames
    "shortlist.descriptor": "derivatives",
}


def model() -> Model:
    """Declare the pipeline of Antić and Ommer's paper.

    It has robust PCA, derivative descriptors and tubes from all frames. Nothing is pooled along tracks.

    Returns
    -------
    Model
        A new model, to fit to video.
    """
    steps = [Linking(), Corrections(), Smoothing(seconds=0.8, fading=0), Threshold()]
    paper = Model("paper", EVIDENCE, steps)
    h, pixel = paper.plate("h"), paper.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", terms.Objectness(d, prior=0.01))
    m = h.choice("m", terms.GibbsMatch(o, d))
    loc = h.observed("l", terms.Location(m), terms.Velocity(m))
    f = pixel.observed("f", terms.NoisyOr(o, m, loc))
    a = h.readout("a", terms.Unexplained(o, m))
    pixel.readout("a_pixel", terms.WorstCover(a, f))
    return paper
