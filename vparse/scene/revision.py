"""Giving a scene its user's code again, other read-outs or more penalties, without fitting it again."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vparse.errors import ModelError
from vparse.graph.describe import outline
from vparse.graph.kinds import Penalty
from vparse.graph.model import Model
from vparse.parallel.pool import one_thread
from vparse.scene.contents import Contents
from vparse.scene.empty import for_empty_view
from vparse.scene.migration import as_fitted, inherited
from vparse.scene.model_source import ModelLike, declare, term_settings
from vparse.scene.stand_ins import is_stand_in, require_code
from vparse.scoring.normal import calibrate
from vparse.scoring.settings import Settings
from vparse.scoring.stamps import plain_settings, stamps_of
from vparse.scoring.threshold import warn_if_short
from vparse.settings import Value

log = logging.getLogger("vparse")

FREE = ("score.", "parse.tol")  # the stages' settings on which the training parses do not depend


def revise(scene: Contents, source: ModelLike | None, values: Mapping[str, Value]) -> Contents:
    """The scene with the model from `source`, if any, and with other settings."""
    if source is None:
        require_code(scene.model)
        model, stages = declare(scene.model, values)
    else:
        model, stages = declare(source, values, earlier=scene.state.given)
        if scene.state.origin < 3:
            model = as_fitted(model, scene.model)
            kept = inherited(scene.settings, term_settings(model) | stages.flat())
            model, stages = declare(model, {key: value for key, value in kept.items() if key not in values})
    if scene.state.empty:
        model = for_empty_view(model)
    # A penalty that learns nothing changes the parses from now on, and leaves what was learned as it is.
    added = [
        name
        for name, term in model.terms.items()
        if isinstance(term, Penalty) and not term.learns and name not in scene.model.terms
    ]
    fitted = model.without(*added)
    _require_same_parses(scene, fitted, stages)
    stamps = stamps_of(model)
    if is_stand_in(model.functions.get("propose")):
        stamps["propose"] = scene.state.stamps.get("propose")
    changed = {
        name for name, stamp in stamps.items() if stamp is None or stamp != scene.state.stamps.get(name)
    }
    parsing = {f"term {term.name}" for term in model.objective} | {f"node {name}" for name in model.nodes}
    parsing |= set(model.functions)
    if stale := sorted(name for name in changed & parsing if stamps[name] and scene.state.stamps.get(name)):
        log.warning("the file of %s has changed since the fit; if that code did, fit again", ", ".join(stale))

    same = (
        outline(model.name, fitted.nodes)["nodes"] == outline(scene.model.name, scene.model.nodes)["nodes"]
        and not changed - parsing
    )
    for term in fitted.terms.values() if same else fitted.objective:
        model = model.replace(term.name, term.fitted(scene.model.terms[term.name].learned))
    state = replace(
        scene.state, stages=stages, stamps=stamps, given={**scene.state.given, **plain_settings(values)}
    )
    if not same or replace(stages.score, false_alarms=0) != replace(scene.state.stages.score, false_alarms=0):
        log.info("learning the read-outs again from the scene's training objects")
        with one_thread():
            found = calibrate(model, state.normal, stages)
        model, state = found.model, replace(state, calibration=found.calibration, sample=found.sample)
    if stages.score.false_alarms != scene.state.stages.score.false_alarms:
        warn_if_short(len(state.sample.scores), stages.score.false_alarms)
    return replace(scene, model=model, state=state)


def _require_same_parses(scene: Contents, model: Model, stages: Settings) -> None:
    before, after = parsing_facts(scene.model, scene.state.stages), parsing_facts(model, stages)
    if differences := [key for key in {**before, **after} if before.get(key) != after.get(key)]:
        raise ModelError(
            f"the scene was fitted with another {differences[0]}, and only read-outs and score settings can "
            "change afterwards, or penalties be added; give the model and settings of the fit, or fit again"
        )


def parsing_facts(model: Model, stages: Settings) -> dict[str, Any]:
    """All that the training parses depend on."""
    facts: dict[str, Any] = {
        "set of terms": sorted((term.name, type(term).__name__) for term in model.objective)
    }
    facts["set of measured nodes"] = sorted(node.name for node in model.nodes.values() if node.measure)
    facts["source of foreground (segment)"] = "segment" in model.functions
    for term in model.objective:
        facts |= {f"{term.name}.{key}": value for key, value in term.settings.items() if key != "emphasis"}
    return facts | {key: value for key, value in stages.flat().items() if not key.startswith(FREE)}
