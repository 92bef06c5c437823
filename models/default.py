"""The default model: the paper's parse, with read-outs that judge each object along its track."""

from vparse import Model, terms


def model() -> Model:
    """One set of defaults for every camera."""
    default = Model("default", {"score.track": 12, "score.edge": 0.3, "score.fading": 0.12})
    h, pixel = default.plate("h"), default.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", terms.Objectness(d, prior=0.01))
    m = h.choice("m", terms.GibbsMatch(o, d))
    loc = h.observed("l", terms.Location(m), terms.Velocity(m))
    f = pixel.observed("f", terms.NoisyOr(o, m, loc, leak=0.05))
    a = h.readout(
        "a",
        terms.Motion(o, loc),
        terms.Glide(o, loc, emphasis=0.8),
        terms.Bulk(o, loc, emphasis=0.4),
        terms.Appearance(o, d, emphasis=0.9),
        terms.Place(o, loc, emphasis=0.4),
        terms.Size(o, loc, emphasis=0.4),
        terms.Heading(o, loc, emphasis=0.2),
    )
    pixel.readout("a_pixel", terms.Silhouette(a, f))
    return default
