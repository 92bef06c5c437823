"""Fingerprints of settings and users' code, by which earlier work is known to be still good."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vparse.graph.model import Model
from vparse.parallel.store import digest
from vparse.settings import Value


def plain_settings(values: Mapping[str, object]) -> dict[str, Value]:
    """Settings in a form that JSON can hold."""
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return {key: value if isinstance(value, Value) else repr(value) for key, value in plain.items()}


def stamps_of(model: Model) -> dict[str, str | None]:
    """For each term, measured node and function of the user's, a hash of its files; None if it has none."""
    stamps = {f"node {node.name}": _stamp([node.measure]) for node in model.nodes.values() if node.measure}
    stamps |= {name: _stamp([function]) for name, function in model.functions.items()}
    for name, term in model.parts.items():
        if not term.is_shipped:
            classes = [cls for cls in type(term).__mro__[:-1] if not cls.__module__.startswith("vparse.")]
            owners = [term, *classes]
            stamps[f"term {name}"] = _stamp([each for owner in owners for each in vars(owner).values()])
    return stamps


def _stamp(members: list[Any]) -> str | None:
    hashes = set()
    for member in members:
        if code := getattr(member, "__code__", None):
            if (member.__module__ or "").startswith("model_file_"):  # named by its content as it was run
                hashes.add(member.__module__)
            elif Path(code.co_filename).is_file():
                hashes.add(hashlib.sha256(Path(code.co_filename).read_bytes()).hexdigest())
                hashes.update(repr(cell.cell_contents) for cell in member.__closure__ or ())
            else:
                return None
    return digest(sorted(hashes)) if hashes else None
