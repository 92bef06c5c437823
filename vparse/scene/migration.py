"""Reading scenes of an earlier format as the present one."""

from collections.abc import Mapping
from typing import Any

from vparse.scene.model_source import VIDEO_MODELS, declare, term_settings
from vparse.settings import Value

# What format 1 had no choice of.
FORMAT_1: dict[str, Value] = {
    "foreground.method": "subspace",
    "shortlist.own_widths": False,
    "shortlist.frames": 0,
    "shortlist.descriptor": "derivatives",
}


def upgraded(header: Mapping[str, Any]) -> Mapping[str, Any]:
    """The header in the present format."""
    return header if header["version"] > 1 else {**header, "settings": FORMAT_1 | header["settings"]}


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
