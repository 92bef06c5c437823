"""Spatio-temporal video parsing, as Antić and Ommer declare it."""

from vparse import Model
from vparse.terms import GibbsMatch, Location, NoisyOr, Objectness, Unexplained, Velocity, WorstCover


def model() -> Model:
    """The paper's model: seven nodes and eleven edges."""
    stvp = Model("stvp")
    h, pixel = stvp.plate("h"), stvp.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", Objectness(d, prior=0.01, emphasis=0.25))
    m = h.choice("m", GibbsMatch(o, d, emphasis=0.5))
    loc = h.observed("l", Location(m, emphasis=0.5), Velocity(m))
    f = pixel.observed("f", NoisyOr(o, m, loc, leak=0.05, emphasis=0.25))
    a = h.readout("a", Unexplained(o, m))
    pixel.readout("a_pixel", WorstCover(a, f))
    return stvp
