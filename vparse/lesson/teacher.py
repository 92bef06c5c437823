"""The page of a teacher's own network. It has too many cases to list, so the page sums over the parses."""

import os

import numpy as np

from vparse import Evidence, InputError, models
from vparse.evidence.network_file import NetworkFile
from vparse.evidence.typed import CREDIBLE
from vparse.lesson.rendering import render
from vparse.types import PathLike

MOST_CAUSES = 16  # each one doubles the time that a click takes
MOST_EFFECTS = 48


def network_page(network: Evidence | PathLike) -> bytes:
    """The page of `Evidence`, or of a network file."""
    if isinstance(network, Evidence):
        return _page(network, "the network")
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"cannot show a {type(network).__name__}; give Evidence, or a network file's path")
    file = NetworkFile.read(network)
    return _page(file.build(Evidence), str(network), file.content.get("title"), file.content.get("note"))


def _page(evidence: Evidence, what: str, title: str | None = None, note: str | None = None) -> bytes:
    causes, effects = evidence.names, evidence.pixel_names
    if not 0 < len(causes) <= MOST_CAUSES or len(effects) > MOST_EFFECTS:
        raise InputError(
            f"{what} has {len(causes):,} causes and {len(effects):,} effects, and the page's limit is 1 to "
            f"{MOST_CAUSES} causes and {MOST_EFFECTS} effects; show a part of it, or compile it in Python"
        )
    usual = float(models.alarm().terms["noisy_or"].settings["leak"])
    priors = np.array([*evidence.priors.values()], float)
    leaks = np.array([evidence.leaks.get(effect, usual) for effect in effects], float)
    states = [evidence.seen.get(name) for name in causes + effects]
    numbers = {
        "causes": causes,
        "effects": effects,
        "costs": np.log1p(-priors) - np.log(priors),
        "cover": evidence.cover.toarray(),
        "floors": -np.log1p(-leaks),
        "states": [None if state is None else bool(state) for state in states],
        "credible": CREDIBLE,
    }
    return render("network.html", numbers, evidence=evidence, usual_leak=usual, title=title, note=note)
