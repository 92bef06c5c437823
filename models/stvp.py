"""Antić and Ommer's graph, on vparse's own foreground and motion features, and pooled along tracks."""

from vparse import Model, terms


def model() -> Model:
    """Declare spatio-temporal video parsing: the paper's seven nodes and eleven edges.

    It uses vparse's own foreground and motion features, and pools scores along tracks. `paper` has the
    paper's evidence too.

    Returns
    -------
    Model
        A new model, to fit to video.
    """
    stvp = Model("stvp")
    h, pixel = stvp.plate("h"), stvp.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", terms.Objectness(d, prior=0.01), terms.SizePrior(emphasis=0))
    m = h.choice("m", terms.GibbsMatch(o, d, beta=3))
    loc = h.observed("l", terms.Location(m), terms.Velocity(m, ground=True))
    f = pixel.observed("f", terms.NoisyOr(o, m, loc, evidence=50))
    a = h.readout("a", terms.Unexplained(o, m))
    pixel.readout("a_pixel", terms.WorstCover(a, f, margin=0.35, thickening=0.1))
    return stvp
