"""The default model: the paper's parse, with read-outs that judge each object along its track."""

from vparse import Model, terms

SETTINGS: dict[str, float] = {
    "foreground.hold": True,  # what raises an event by staying must stay an object
    "shortlist.resting": 2.0,
    "score.track": 5,  # continuity has looked as far ahead already
    "score.memory": 20,
    "score.mean": True,
    "score.steady": 3,
    "score.edge": 0.5,
    "score.fading": 0.09,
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
    default = Model("default", SETTINGS)
    h, pixel = default.plate("h"), default.plate("pixel")
    d = h.observed("d")
    o = h.switch("o", terms.Objectness(d, prior=0.01, emphasis=0), terms.SizePrior(emphasis=0))
    m = h.choice("m", terms.GibbsMatch(o, d, beta=3, emphasis=0.5))
    loc = h.observed("l", terms.Location(m, emphasis=0), terms.Velocity(m, ground=True, emphasis=0.5))
    f = pixel.observed("f", terms.NoisyOr(o, m, loc, leak=0.05, evidence=50, emphasis=0.1))
    h.observed("o_near", terms.Continuity(o, loc, emphasis=0))
    a = h.readout(
        "a",
        terms.Unexplained(o, m),
        terms.Motion(o, loc),
        terms.Glide(o, loc),
        terms.Bulk(o, loc, emphasis=0.5),
        terms.Appearance(o, d, emphasis=0.75),
        terms.Place(o, loc, neighbours=45, power=0.5, emphasis=1.25),
        terms.Size(o, loc, small=0.6, emphasis=0.6),
        terms.Heading(o, loc, emphasis=0.15),
    )
    track = default.plate("track")
    track.readout(
        "a_track",
        terms.Staying(o, loc),
        terms.LeftBehind(o, loc, emphasis=1.5),
        terms.Agitation(o, d),
        terms.RareClass(o, d),
    )
    pixel.readout("a_pixel", terms.Silhouette(a, f, margin=0.3, thickening=0.08))
    return default
