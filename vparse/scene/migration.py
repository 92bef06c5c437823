"""Reading scenes of an earlier format as the present one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from vparse.evidence.proposals.confidence import STEPS
from vparse.graph.describe import outline_term
from vparse.graph.model import Model
from vparse.scene.model_source import VIDEO_MODELS, declare, term_settings
from vparse.settings import Value
from vparse.terms import Agitation, Continuity, RareClass, SizePrior, Staying
from vparse.types import Array

# What format 1 had no choice of.
FORMAT_1: dict[str, Value] = {
    "foreground.method": "subspace",
    "shortlist.own_widths": False,
    "shortlist.frames": 0,
    "shortlist.descriptor": "derivatives",
}
NEWER = SizePrior, Continuity, Staying, Agitation, RareClass  # they need what only a fit of format 3 keeps
# Before format 3 a fixed prior on size was part of `objectness`. This term is the nearest to it.
SIZE_PRIOR = SizePrior(name="built_in_size", large=25, small=14, emphasis=0)
SIZE_PRIOR_LEARNED = {"mean": np.array([0.1, 0.15]), "deviation": np.array([0.15, 0.08])}
# A given box then had the chance 0.01 · rank¹², and the camera's own paid all of `shortlist.unconfirmed`.
RANKED_ODDS = {"camera/log_odds": logit(0.01 * STEPS**12), "camera/missed": np.array(-60.0)}


def upgraded(
    header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> tuple[Mapping[str, Any], Mapping[str, Array]]:
    """A scene file's header and arrays in the present format."""
    if header["version"] > 2:
        return header, arrays
    settings = (FORMAT_1 if header["version"] == 1 else {}) | header["settings"]
    # A node of its own comes last, so that the stored terms keep their numbers.
    nodes = header["model"]["nodes"]
    node = {"name": SIZE_PRIOR.name, "plate": "h", "kind": "observed", "measured": False}
    model = {**header["model"], "nodes": [*nodes, node | {"terms": [outline_term(SIZE_PRIOR)]}]}
    number = sum(len(each["terms"]) for each in nodes)
    learned = {f"term {number}/{name}": array for name, array in SIZE_PRIOR_LEARNED.items()}
    learned |= RANKED_ODDS if "camera/confidences" in arrays else {}
    changed = {"origin": header["version"], "settings": settings, "model": model}
    return {**header, **changed}, {**arrays, **learned}


def former_threshold(scores: Array, rate: float, pace: float) -> float:
    """The threshold of formats 1 and 2: an exponential tail over the median of the frames' scores.

    They took the frames in which an object travels four heights, and 300 at most, as one sample.
    """
    median, high, seen = np.quantile(scores, [0.5, 0.8, 1 - rate]).tolist()
    scale, samples = (high - median) / math.log(0.5 / 0.2), max(3, len(scores) / min(4 / pace, 300))
    return max(seen, median + scale * samples * ((0.5 / rate) ** (1 / samples) - 1))


def as_fitted(model: Model, fitted: Model) -> Model:
    """A user's model for a scene from before format 3, without what the shipped models have gained since."""
    newer = {name for name, term in model.terms.items() if isinstance(term, NEWER)} - set(fitted.terms)
    changed = [name for name, node in model.nodes.items() if any(term.name in newer for term in node.terms)]
    model = model.without(*newer)
    for name in changed:
        if not (model.nodes[name].terms or name in fitted.nodes):
            del model.nodes[name]
    if SIZE_PRIOR.name not in model.terms:
        model.plate("h").observed(SIZE_PRIOR.name, SIZE_PRIOR)
    return model


def inherited(stored: Mapping[str, Value], declared: Mapping[str, Value]) -> dict[str, Value]:
    """The `stored` settings that a model file has only lost because the shipped models have changed.

    A file that derives from a shipped model gets today's values, and would no longer match its scene.
    """
    shipped = [term_settings(model) | stages.flat() for model, stages in map(declare, VIDEO_MODELS)]
    return {
        key: stored[key]
        for key, value in declared.items()
        if key in stored and stored[key] != value and any(each.get(key) == value for each in shipped)
    }
