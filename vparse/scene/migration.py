"""Reading the headers of earlier scene formats as the present one."""

from collections.abc import Mapping
from typing import Any

from vparse.settings import Value

# What format 1 had no choice of.
FORMAT_1: dict[str, Value] = {
    "foreground.method": "subspace",
    "shortlist.own_widths": False,
    "shortlist.frames": 0,
    "shortlist.descriptor": "derivatives",
}
DEFAULTS_1 = "foreground.contrast", "shortlist.overlap", "window.lattice"  # changed since
# Settings of the energy that the shipped models have changed since.
TERMS_1: dict[tuple[str, str], Value] = {
    ("gibbs_match", "beta"): 1.0,
    ("velocity", "ground"): False,
    ("noisy_or", "evidence"): 80.0,
}


def upgraded(header: Mapping[str, Any]) -> Mapping[str, Any]:
    """The header in the present format.

    The old ways count as given by the user, so they hold too when a model file is passed with the scene.
    """
    if header["version"] > 1:
        return header
    terms = {term["name"]: term for node in header["model"]["nodes"] for term in node["terms"]}
    kept = {
        f"{name}.{key}": terms[name]["settings"].get(key, value)
        for (name, key), value in TERMS_1.items()
        if name in terms and terms[name]["shipped"]
    }
    kept |= {key: header["settings"][key] for key in DEFAULTS_1}
    return {**header, "settings": FORMAT_1 | header["settings"], "given": FORMAT_1 | kept | header["given"]}
