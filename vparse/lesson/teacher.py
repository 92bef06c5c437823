"""The page of a teacher's own network. It has too many cases to list, so the page sums over the parses."""

import os
from pathlib import Path

from vparse.errors import InputError
from vparse.lesson.rendering import render
from vparse.networks import toml_file
from vparse.networks.evidence import FORMATS, Evidence
from vparse.networks.tables import USUAL_LEAK
from vparse.types import PathLike

MAX_CAUSES = 16  # each one doubles the time that a click takes
MAX_EFFECTS = 48


def network_page(network: Evidence | PathLike) -> bytes:
    """The page of `Evidence`, or of a network file."""
    if isinstance(network, Evidence):
        return _page(network, "the network")
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"cannot show a {type(network).__name__}; give Evidence, or a network file's path")
    if FORMATS.get(Path(network).suffix.lower(), toml_file) is not toml_file:
        return _page(Evidence.load(network), str(network))
    file = toml_file.NetworkFile.read(network)
    return _page(file.build(Evidence), str(network), file.content.get("title"), file.content.get("note"))


def _page(evidence: Evidence, what: str, title: str | None = None, note: str | None = None) -> bytes:
    causes, effects = evidence.names, evidence.pixel_names
    if not 0 < len(causes) <= MAX_CAUSES or len(effects) > MAX_EFFECTS:
        raise InputError(
            f"{what} has {len(causes):,} causes and {len(effects):,} effects, and the page's limit is 1 to "
            f"{MAX_CAUSES} causes and {MAX_EFFECTS} effects; show a part of it, or compile it in Python"
        )
    states = [evidence.seen.get(name) for name in causes + effects]
    numbers = {
        "causes": causes,
        "effects": effects,
        # As text, since the page's other numbers are rounded, and 1 - 1e-12 must not become certain.
        "priors": [str(float(each)) for each in evidence.priors.values()],
        "strengths": [
            [str(float(own.get(name, 0))) for name in causes] for own in evidence.strengths.values()
        ],
        "leaks": [str(float(evidence.leaks.get(effect, USUAL_LEAK))) for effect in effects],
        "states": [None if state is None else bool(state) for state in states],
    }
    return render("network.html", numbers, evidence=evidence, usual_leak=USUAL_LEAK, title=title, note=note)
