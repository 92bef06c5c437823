"""Reading `pixels.npz` one frame at a time."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.files.arrays import read_header, read_member
from vparse.types import Array

_MAX_PIXELS = 2**26  # as for frames


class PixelMaps(Mapping[int, Array]):
    """Float32 (height, width) maps by frame number, read when asked for. Use it in a `with` block."""

    def __init__(self, path: Path, size: tuple[int, int], frames: range) -> None:
        self._path, self._shape, self._frames = path, (size[1], size[0]), frames
        with _guarded(path):
            self._archive = zipfile.ZipFile(path)

    def __enter__(self) -> "PixelMaps":
        return self

    def __exit__(self, *error: object) -> None:
        self._archive.close()

    def __iter__(self) -> Iterator[int]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, frame: int) -> Array:
        if frame not in self._frames:
            raise KeyError(frame)
        with _guarded(self._path):
            if (shape := _shape(self._archive, frame)) != self._shape:
                raise ValueError(f"frame {frame} has the shape {shape}, not {self._shape}")
            return read_member(self._archive, self._archive.getinfo(f"{frame}.npy")).astype(np.float32)


def map_size(path: Path, frame: int) -> tuple[int, int]:
    """The width and height of one frame's map."""
    with _guarded(path), zipfile.ZipFile(path) as archive:
        height, width = _shape(archive, frame)
    return width, height


def _shape(archive: zipfile.ZipFile, frame: int) -> tuple[int, ...]:
    """That of a frame's map, which is not unpacked for it."""
    shape, dtype = read_header(archive, archive.getinfo(f"{frame}.npy"))
    if len(shape) != 2 or dtype.kind != "f" or min(shape) < 1 or math.prod(shape) > _MAX_PIXELS:
        raise ValueError(f"frame {frame} is {dtype} {shape}, not floats (height, width)")
    return shape


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen unrelated types
        raise InputError(f"cannot read {path} ({error}); run vparse detect again") from error
