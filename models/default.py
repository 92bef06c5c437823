"""The default model: the paper's parse, with read-outs that judge each object along its track."""

from vparse import Model, steps, terms

SETTINGS: dict[str, float] = {
    "foreground.hold": True,  # what raises an event by staying must stay an object
    "shortlist.resting": 2.0,
}


def model() -> Model:
    """Declare the default model, with one set of settings for every camera.

    It parses as `stvp` does, with continuity between windows, and adds read-outs of motion, appearance,
    place, size and behaviour.

    Returns
    -------
    Model
        A new model, to fit to video.
    """
    default = Model("default", SETTINGS, steps.usual())
    h, pixel = default.plate("h"), default.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", terms.Objectness(d, prior=0.01, emphasis=0), terms.SizePrior(emphasis=0))
    m = h.choice("m", terms.GibbsMatch(o, d, beta=3, emphasis=0))
    loc = h.observed("l", terms.Location(m, emphasis=0), terms.Velocity(m, ground=True, emphasis=0))
    f = pixel.observed("f", terms.NoisyOr(o, m, loc, evidence=50, emphasis=0))
    h.observed("o_near", terms.Continuity(o, loc, emphasis=0))
    a = h.readout(
        "a",
        terms.Unexplained(o, m),
        terms.Motion(o, loc),
        terms.Glide(o, loc, d),
        terms.Appearance(o, d),
        terms.Place(o, loc),
        terms.Size(o, loc),
        terms.Bulk(o, d, emphasis=0),
        terms.Heading(o, loc, emphasis=0),
    )
    track = default.plate("track")
    track.readout(
        "a_track",
        terms.Staying(o, loc),
        terms.Agitation(o, d),
        terms.RareClass(o),
        terms.LeftBehind(o, loc, d, emphasis=0),
    )
    pixel.readout("a_pixel", terms.Silhouette(a, f, margin=0.3, thickening=0.08))
    return default
