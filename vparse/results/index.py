"""`run.json`, the index of a result folder."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.files.text import open_text
from vparse.files.writing import atomic

INDEX = "run.json"
FORMAT = "vparse-run"
VERSION = 1
MAX_CHARACTERS = 2**28  # some 200,000 clips

Json = dict[str, Any]


def as_json(value: Any) -> Any:
    """The value as it will read back: lists for tuples and arrays, text for paths, null for NaN."""
    return json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise InputError(f"{type(value).__name__} cannot be stored in {INDEX}; give numbers, text or lists")


def write_json(path: Path, content: Json) -> None:
    with atomic(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


def read_json(path: Path) -> Any:
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS)
    if len(text) == MAX_CHARACTERS:
        raise InputError(f"{path} is past the limit of {MAX_CHARACTERS:,} characters; check the path")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged(path, str(error)) from error


def read_index(directory: Path) -> Json:
    """The index, with its version and the form of its entries checked."""
    path = directory / INDEX
    index = read_json(path)
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise InputError(f"{path} was not written by vparse detect; choose another folder")
    if not _is_count(index.get("version")):
        raise _damaged(path, "it has no version")
    if index["version"] > VERSION:
        raise InputError(
            f"{path} has format version {index['version']}, and this vparse reads version {VERSION}; "
            "upgrade vparse"
        )
    for key, kind in ("scene", dict), ("settings", dict), ("verified", list), ("clips", dict):
        if not isinstance(index.get(key), kind):
            raise _damaged(path, f"{key!r} is missing or malformed")
    for name, record in index["clips"].items():
        if not is_folder_name(name) or not is_record(record):
            raise _damaged(path, f"the entry of clip {name!r} is malformed")
    return index


def is_folder_name(name: str) -> bool:
    """Whether the name stays inside the result folder, and clashes with nothing there."""
    return name.casefold() not in ("", INDEX) and name[0] != "." and not set(name) & set("/\\\0")


def is_record(record: Any) -> bool:
    """Whether this is a well-formed entry for one clip."""
    if not isinstance(record, dict):
        return False
    if not all(isinstance(record.get(key), str | None) for key in ("source", "fingerprint", "error")):
        return False
    if record.get("state") != "finished":
        return record.get("state") in ("pending", "failed")
    size, terms = record.get("size"), record.get("terms")
    return (
        isinstance(size, list)
        and len(size) == 2
        and all(map(_is_count, [*size, record.get("first"), record.get("last")]))
        and record["first"] <= record["last"]
        and (record.get("length") is None or _is_count(record["length"]))
        and all(isinstance(record.get(key), int | float | None) for key in ("rate", "threshold"))
        and isinstance(record.get("parse_distance", 0), int | float)
        and isinstance(record.get("recipe", {}), dict)
        and isinstance(record.get("pixels"), bool)
        and isinstance(terms, list)
        and all(isinstance(term, str) for term in terms)
    )


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 1


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged ({cause}); delete it and run vparse detect again, which keeps the finished clips"
    )
