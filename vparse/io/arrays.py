"""Archives of arrays that are safe to open, and a store of them that is named by content."""

import contextlib
import hashlib
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from vparse.errors import InputError
from vparse.io.text import require_file
from vparse.io.writing import atomic, make_folder
from vparse.types import Array, PathLike

# An archive may take this much memory, or this many times its size. Scenes take up to 12, and problems 32.
FREE_BYTES, MOST_RATIO = 2**27, 64
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


def write_arrays(path: PathLike, arrays: Mapping[str, ArrayLike]) -> None:
    """Write a compressed `.npz` atomically. Equal arrays give equal bytes."""
    ordered: dict[str, Any] = {name: np.asarray(arrays[name], order="C") for name in sorted(arrays)}
    for name, array in ordered.items():
        if array.dtype.hasobject:
            raise InputError(f"cannot store {name!r} in {path}: it holds Python objects; use numbers")
    memory = sum(_memory(array.shape, array.dtype) for array in ordered.values())
    with atomic(path) as file:
        np.savez_compressed(file, **ordered)  # which dates its members 1980, not now
        if memory > _most_memory(file.tell()):  # it packs so well that `read_arrays` would refuse it
            file.truncate(file.seek(0))
            np.savez(file, **ordered)


def _memory(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """The bytes of an array once a reader has widened its numbers to float64."""
    return math.prod(shape) * max(dtype.itemsize, 8)


def _most_memory(packed_bytes: int) -> int:
    return max(FREE_BYTES, MOST_RATIO * packed_bytes)


def read_arrays(path: PathLike, what: str, limit: float) -> dict[str, Array]:
    """Read an `.npz` of at most `limit` unpacked bytes. `what` names it in errors, as in "scene file".

    One that is out of all proportion to its size is refused too, before anything is unpacked.
    """
    require_file(Path(path), f"the {what} {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            entries, packed = archive.infolist(), Path(path).stat().st_size
            size, most = sum(entry.file_size for entry in entries), _most_memory(packed)
            if size > limit:
                raise InputError(
                    f"the {what} {path} unpacks to {size:,} bytes, past the limit of {limit:,}; "
                    "check that it is the right file, or make a smaller one"
                )
            if size > most or sum(_memory(*read_header(archive, entry)) for entry in entries) > most:
                raise InputError(
                    f"the {what} {path} has {packed:,} bytes and would take over {most:,} once unpacked, "
                    "which is out of all proportion; if you trust it, store its arrays again with numpy.savez"
                )
            return {entry.filename.removesuffix(".npy"): read_member(archive, entry) for entry in entries}
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}; check its permissions") from error
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen unrelated types
        raise InputError(
            f"{path} is damaged or is no {what} ({error or type(error).__name__}); "
            "check the path, or write the file again"
        ) from error


def read_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    """An array whose `read_header` has been looked at."""
    with archive.open(entry) as member:
        return npy.read_array(member, allow_pickle=False)


def read_header(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of an array that is safe to read."""
    # Only these two methods unpack in bounded pieces.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename!r} is packed by an unknown method")
    with archive.open(entry) as member:
        if (version := npy.read_magic(member)) not in _HEADERS:
            raise ValueError(f"unknown array format {version}")
        shape, _, dtype = _HEADERS[version](member)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded")
        if dtype.itemsize == 0 and math.prod(shape) > 1:
            raise ValueError("it holds items of no size")
        if member.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
            raise ValueError(f"{entry.filename!r} is not of the size that its header states")
    return shape, dtype


def checked(arrays: Mapping[str, Array], name: str, *shape: int | None) -> Array:
    """A stored array as float32. The kernels check no shapes, so a wrong one raises ValueError here."""
    array = arrays[name].astype(np.float32)
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()):
        raise ValueError(f"{name} has the wrong shape, or is not finite")
    return array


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
    """A folder of archives, each named by a `digest`, that several processes may fill at once.

    An entry that cannot be read counts as missing.
    """

    folder: Path

    @classmethod
    def at(cls, folder: PathLike | None) -> Self | None:
        return None if folder is None else cls(make_folder(folder).resolve())

    def sound(self, name: str) -> bool:
        """Whether the entry exists and passes its checksums."""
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
