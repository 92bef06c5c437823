"""A folder of arrays that are named by their content, and that several processes may fill at once."""

import contextlib
import hashlib
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from vparse.errors import InputError
from vparse.files.writing import atomic
from vparse.types import Array, PathLike


def digest(facts: object, arrays: Mapping[str, Array] | None = None) -> str:
    """A hash of something fit for JSON, and of named arrays."""
    state = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, array in sorted((arrays or {}).items()):
        state.update(f"{name} {array.dtype} {array.shape}".encode())
        state.update(np.ascontiguousarray(array).data if array.size else b"")
    return state.hexdigest()[:32]


@dataclass(frozen=True)
class Store:
    """An entry that cannot be read counts as missing."""

    folder: Path

    @classmethod
    def at(cls, folder: PathLike | None) -> Self | None:
        if folder is None:
            return None
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot keep a cache in {folder}: {error.strerror}; name another folder"
            ) from error
        return cls(Path(folder).resolve())

    def sound(self, name: str) -> bool:
        with contextlib.suppress(Exception), zipfile.ZipFile(self.folder / f"{name}.npz") as archive:
            return archive.testzip() is None
        return False

    def read(self, name: str) -> dict[str, Array]:
        with contextlib.suppress(Exception), (self.folder / f"{name}.npz").open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
        return {}

    def write(self, name: str, arrays: Mapping[str, Array]) -> None:
        path = self.folder / f"{name}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
