"""The default model: the paper's parse, with read-outs that judge each object along its track."""

from vparse import Model
from vparse.terms import (
    Appearance,
    Bulk,
    GibbsMatch,
    Glide,
    Location,
    Motion,
    NoisyOr,
    Objectness,
    Silhouette,
    Unexplained,
    Velocity,
)


def model() -> Model:
    """One set of defaults for every camera."""
    default = Model("default", {"score.track": 12, "score.edge": 0.3, "score.fading": 0.1})
    h, pixel = default.plate("h"), default.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", Objectness(d, prior=0.01, emphasis=0))
    m = h.choice("m", GibbsMatch(o, d, emphasis=0))
    loc = h.observed("l", Location(m, emphasis=0.5), Velocity(m, emphasis=0.5))
    f = pixel.observed("f", NoisyOr(o, m, loc, leak=0.05, emphasis=0.4))
    a = h.readout(
        "a",
        Unexplained(o, m),
        Motion(o, loc),
        Appearance(o, d, emphasis=0.8),
        Glide(o, loc, emphasis=0.6),
        Bulk(o, loc, emphasis=0.5),
    )
    pixel.readout("a_pixel", Silhouette(a, f))
    return default
