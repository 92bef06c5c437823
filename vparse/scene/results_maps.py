"""Reading `pixels.npz` one frame at a time."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from vparse.errors import InputError
from vparse.types import Array

_MAX_PIXELS = 2**26  # as for frames


class PixelMaps(Mapping[int, Array]):
    """Float32 (height, width) maps by frame number, read when asked for. Use it in a `with` block."""

    def __init__(self, path: Path, size: tuple[int, int], frames: range) -> None:
        self._path, self._shape, self._frames = path, (size[1], size[0]), frames
        with self._guarded():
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
        with self._guarded():
            entry = self._archive.getinfo(f"{frame}.npy")
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is packed by an unknown method")
            with self._archive.open(entry) as member:
                npy.read_magic(member)
                shape, by_column, dtype = npy.read_array_header_1_0(member)
                if shape != self._shape or dtype.kind != "f" or math.prod(shape) > _MAX_PIXELS:
                    raise ValueError(f"frame {frame} is {dtype} {shape}, not floats {self._shape}")
                # Reading past the end makes zipfile check the member's CRC.
                values = np.frombuffer(member.read(math.prod(shape) * dtype.itemsize + 1), dtype)
            return values.reshape(shape, order="F" if by_column else "C").astype(np.float32)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen unrelated types
            raise InputError(f"cannot read {self._path} ({error}); run vparse detect again") from error
