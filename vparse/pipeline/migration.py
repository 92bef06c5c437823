"""Reading scenes of an earlier format as the present one."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from scipy.special import logit

from vparse.io.arrays import checked
from vparse.model.model import Model, outline_term
from vparse.model.settings import REMOVED, Settings
from vparse.pipeline import declaring
from vparse.pipeline.contents import VERSION, Contents, with_scorer
from vparse.pipeline.declaring import VIDEO_MODELS, ModelLike, declare, missing_code, readouts_of
from vparse.pipeline.workers import one_thread
from vparse.scoring.scorer import TAIL_LENGTH
from vparse.settings import Value
from vparse.steps import Clutter, usual
from vparse.terms import Agitation, Continuity, LeftBehind, RareClass, SizePrior, Staying
from vparse.types import Array
from vparse.vision.background.registration import find_landmarks
from vparse.vision.proposals.given import STEPS

log = logging.getLogger("vparse")

# What format 1 had no choice of.
FORMAT_1: dict[str, Value] = {
    "foreground.method": "subspace",
    "shortlist.own_widths": False,
    "shortlist.frames": 0,
    "shortlist.descriptor": "derivatives",
}
# The settings of these shaped the parses from which a scene has learned.
PARSING = "foreground.", "shortlist.", "continuity.", "size_prior.", "location.", "velocity."
RESCALED = "unit", "least"  # settings of shipped terms that format 4 gave another meaning
NEEDS_FORMAT_3 = SizePrior, Continuity, LeftBehind, Agitation, Clutter  # they read what only its fits keep
NEWER = *NEEDS_FORMAT_3, Staying, RareClass  # all that came with it
# Before format 3 a fixed prior on size was part of `objectness`. This term is the nearest to it.
SIZE_PRIOR = SizePrior(name="built_in_size", large=25, small=14, emphasis=0)
SIZE_PRIOR_LEARNED = {"mean": np.array([0.1, 0.15]), "deviation": np.array([0.15, 0.08])}
# A given box then had the chance 0.01 · rank¹², and the camera's own paid all of `shortlist.unconfirmed`.
RANKED_ODDS = {"camera/log_odds": logit(0.01 * STEPS**12), "camera/missed": np.array(-60.0)}


Stored = tuple[Mapping[str, Any], Mapping[str, Array]]  # a scene file's header and arrays


def upgraded(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Stored:
    """A scene file's header and arrays in the present format."""
    if header["version"] < 2:
        header, arrays = _as_format_2(header, arrays)
    if header["version"] < 3:
        header, arrays = _as_format_3(header, arrays)
    if header["version"] < 4:
        model = header["model"] | {"steps": [outline_term(step, step.parents) for step in usual()]}
        header = {**header, "model": model}
        gone = REMOVED.keys() | header["settings"].keys() - Settings().flat().keys()
        if lost := sorted(key for key in header["given"] if key in gone and key.startswith(PARSING)):
            log.warning("the scene was fitted with a setting that is gone, %s; fit it again", ", ".join(lost))
        for name in ("settings", "given"):
            header[name] = {key: value for key, value in header[name].items() if key not in gone}
        for term in declaring.parts_of(model):
            values = {k: v for k, v in term["settings"].items() if not (term["shipped"] and k in RESCALED)}
            if term["kind"] in ("readout", "track readout"):  # which had two factors
                values["emphasis"] *= values.pop("weight")
                if header["given"].pop(f"{term['name']}.weight", None) is not None:
                    header["given"][f"{term['name']}.emphasis"] = values["emphasis"]
            term["settings"] = values
        # Until `rescored` has learned a scorer, it is one that has seen nothing but the number of frames.
        scorer = {"tails": np.zeros((0, TAIL_LENGTH)), "peaks": [], "objects": 0.0, "pace": 1.0}
        scorer["scores"] = 0 * arrays["normal/scores"]
        arrays = {**arrays, **{f"scorer/{name}": np.asarray(value) for name, value in scorer.items()}}
    return header, arrays


def _as_format_2(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Stored:
    """Format 1 did not register its frames, so its background has no landmarks yet."""
    watched = checked(arrays, "camera/background/watched", None, None) > 0
    view = cv2.convertScaleAbs(checked(arrays, "camera/background/centre", *watched.shape))
    landmarks = {"camera/background/landmarks": find_landmarks(view, watched).places}
    return {**header, "settings": FORMAT_1 | header["settings"]}, {**arrays, **landmarks}


def _as_format_3(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Stored:
    # A node of its own comes last, so that the stored terms keep their numbers.
    nodes = header["model"]["nodes"]
    node = {"name": SIZE_PRIOR.name, "plate": "h", "kind": "observed", "measured": False}
    model = {**header["model"], "nodes": [*nodes, node | {"terms": [outline_term(SIZE_PRIOR, ())]}]}
    number = sum(len(stored["terms"]) for stored in nodes)
    learned = {f"term {number}/{name}": array for name, array in SIZE_PRIOR_LEARNED.items()}
    learned |= RANKED_ODDS if "camera/confidences" in arrays else {}
    return {**header, "origin": header["version"], "model": model}, {**arrays, **learned}


def rescored(scene: Contents) -> Contents:
    """An earlier format's scene, with today's scorer. That must wait if the code of a reason is missing."""
    model, state = _with_shipped_reasons(scene), scene.state
    model = model if state.origin > 2 else model.without(*_too_new(model, scene.model, NEEDS_FORMAT_3))
    model = state.suited(model)
    if readouts_of(model).keys() & missing_code(model):
        return replace(scene, model=model)
    with one_thread():
        return with_scorer(scene, model, state.normal)


def _with_shipped_reasons(scene: Contents) -> Model:
    """If the scene's is a shipped model: its terms of the energy, with today's read-outs and steps."""
    model = scene.model
    if model.name not in VIDEO_MODELS or missing_code(model):
        return model
    today, _ = declare(model.name, earlier=scene.state.given)
    shipped = set(readouts_of(today))
    expected = shipped if scene.state.origin > 2 else shipped - _too_new(today, model, NEWER)
    # A user's model may keep the name of the one from which it derives.
    if set(readouts_of(model)) != expected and not scene.state.empty:
        return model
    merged = Model(model.name, model.settings, today.steps)
    merged.functions = model.functions
    scoring = {name: node for name, node in today.nodes.items() if shipped & {t.name for t in node.terms}}
    merged.nodes = model.nodes | scoring
    emphases = {term.name: today.terms.get(term.name, term).emphasis for term in model.objective}
    return merged.configure({f"{name}.emphasis": value for name, value in emphases.items()})


def _too_new(model: Model, fitted: Model, kinds: tuple[type, ...]) -> set[str]:
    return {name for name, part in model.parts.items() if isinstance(part, kinds)} - set(fitted.terms)


def redeclared(scene: Contents, source: ModelLike, values: Mapping[str, Value]) -> tuple[Model, Settings]:
    """The model from `source` for a scene, as the release that fitted the scene would have declared it."""
    model, stages = declare(source, values, earlier=scene.state.given)
    if scene.state.origin == VERSION:
        return model, stages
    model = _as_fitted(model, scene.model) if scene.state.origin < 3 else model
    kept = _inherited(scene.settings, declaring.parsing_facts(model, stages))
    return declare(model, {key: value for key, value in kept.items() if key not in values})


def _as_fitted(model: Model, fitted: Model) -> Model:
    """A user's model for a scene from before format 3, without what the shipped models have gained since."""
    newer = _too_new(model, fitted, NEWER)
    changed = [name for name, node in model.nodes.items() if any(term.name in newer for term in node.terms)]
    model = model.without(*newer)
    for name in changed:
        if not (model.nodes[name].terms or name in fitted.nodes):
            del model.nodes[name]
    if SIZE_PRIOR.name not in model.terms:
        model.plate("h").observed(SIZE_PRIOR.name, SIZE_PRIOR)
    return model


def _inherited(stored: Mapping[str, Value], declared: Mapping[str, Value]) -> dict[str, Value]:
    """The `stored` settings that a model file has only lost because the shipped models have changed.

    A file that derives from a shipped model gets today's values, and would no longer match its scene.
    """
    shipped = [model.flat_settings() | stages.flat() for model, stages in map(declare, VIDEO_MODELS)]
    return {
        key: stored[key]
        for key, value in declared.items()
        if key in stored and stored[key] != value and any(values.get(key) == value for values in shipped)
    }
