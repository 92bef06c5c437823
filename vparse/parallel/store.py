"""A folder of arrays that are named by their content, and that several processes may fill at once."""

import contextlib
import hashlib
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from vparse.errors import InputError
from vparse.files.arrays import read_arrays
from vparse.files.writing import atomic, make_folder
from vparse.types import Array, PathLike


def digest(facts: object, arrays: Mapping[str, Array] | None = None) -> str:
    """A hash of something fit for JSON, and of named arrays."""
    state = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, array in sorted((arrays or {}).items()):
        state.update(f"{name} {array.dtype} {array.shape}".encode())
        state.update(np.ascontiguousarray(array).data if array.size else b"")
    return state.hexdigest()[:32]


@cache
def source_stamp() -> str:
    """A hash of vparse's own source, so that nothing that other code has made is taken as done."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:32]


@dataclass(frozen=True)
class Store:
    """An entry that cannot be read counts as missing."""

    folder: Path

    @classmethod
    def at(cls, folder: PathLike | None) -> Self | None:
        return None if folder is None else cls(make_folder(folder).resolve())

    def sound(self, name: str) -> bool:
        with contextlib.suppress(Exception), zipfile.ZipFile(self.folder / f"{name}.npz") as archive:
            is_stored = all(entry.compress_type == zipfile.ZIP_STORED for entry in archive.filelist)
            return is_stored and archive.testzip() is None  # `write` packs nothing
        return False

    def read(self, name: str) -> dict[str, Array]:
        with contextlib.suppress(InputError):
            return read_arrays(self.folder / f"{name}.npz", "cache entry", math.inf)
        return {}

    def write(self, name: str, arrays: Mapping[str, Array]) -> None:
        path = self.folder / f"{name}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
