"""Giving a scene its user's code again, other read-outs or more penalties, without fitting it again."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vparse.errors import ModelError
from vparse.graph.describe import outline
from vparse.graph.edges import measured_nodes
from vparse.graph.kinds import Penalty
from vparse.graph.model import Model
from vparse.graph.settings import Settings
from vparse.parallel.pool import one_thread
from vparse.scene.contents import VERSION, Contents
from vparse.scene.empty import for_empty_view
from vparse.scene.migration import as_fitted, inherited
from vparse.scene.model_source import ModelLike, declare
from vparse.scene.stand_ins import is_stand_in, require_code
from vparse.scene.tracks import TrackView, for_tracks
from vparse.scoring.scorer import Scorer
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
        if scene.state.origin < VERSION:
            model = as_fitted(model, scene.model) if scene.state.origin < 3 else model
            kept = inherited(scene.settings, parsing_facts(model, stages))
            model, stages = declare(model, {key: value for key, value in kept.items() if key not in values})
    if scene.state.empty:
        model = for_empty_view(model)
    if isinstance(scene.state.view, TrackView):
        model = for_tracks(model)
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

    same = all(outline(fitted)[key] == outline(scene.model)[key] for key in ("nodes", "steps"))
    for name, part in fitted.parts.items():
        if name in scene.model.parts and (same or part in fitted.objective or scene.state.empty):
            model = model.replace(name, part.fitted(scene.model.parts[name].learned))
    state = replace(
        scene.state, stages=stages, stamps=stamps, given={**scene.state.given, **plain_settings(values)}
    )
    if not same or changed - parsing or not state.scorer.tails:
        log.info("learning the read-outs again from the scene's training objects")
        with one_thread():
            model, scorer, _ = Scorer.fit(model, state.normal)
        state = replace(state, scorer=scorer)
    if stages.score.false_alarms != scene.state.stages.score.false_alarms:
        warn_if_short(len(state.scorer.sample.scores), stages.score.false_alarms)
    return replace(scene, model=model, state=state)


def _require_same_parses(scene: Contents, model: Model, stages: Settings) -> None:
    before, after = parsing_facts(scene.model, scene.state.stages), parsing_facts(model, stages)
    if differences := [key for key in {**before, **after} if before.get(key) != after.get(key)]:
        raise ModelError(
            f"the scene was fitted with another {differences[0]}, and only read-outs, steps and score "
            "settings can change afterwards, or penalties be added; give the model and settings of the fit, "
            "or fit again"
        )


def parsing_facts(model: Model, stages: Settings) -> dict[str, Any]:
    """All that the training parses depend on."""
    facts: dict[str, Any] = {
        "set of terms": sorted((term.name, type(term).__name__) for term in model.objective)
    }
    facts["set of measured nodes"] = sorted(node.name for node in measured_nodes(model.nodes))
    facts["source of foreground (segment)"] = "segment" in model.functions
    for term in model.objective:
        facts |= {f"{term.name}.{key}": value for key, value in term.settings.items() if key != "emphasis"}
    return facts | {key: value for key, value in stages.flat().items() if not key.startswith(FREE)}
