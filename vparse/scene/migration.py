"""Reading the headers of earlier scene formats as the present one."""

from collections.abc import Mapping
from typing import Any

from vparse.settings import Value

# What format 1 had no choice of.
FORMAT_1: dict[str, Value] = {"foreground.method": "subspace", "shortlist.own_widths": False}


def upgraded(header: Mapping[str, Any]) -> Mapping[str, Any]:
    """The header in the present format.

    The old ways count as given by the user, so they hold too when a model file is passed with the scene.
    """
    if header["version"] > 1:
        return header
    return {**header, "settings": FORMAT_1 | header["settings"], "given": FORMAT_1 | header["given"]}
