"""A clip's masks, one for each frame: a folder of pictures, or a stack in one file."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.images import Size
from vparse.video.listing import numbers_in, picture_series
from vparse.video.pictures import marked, read_mask


class Masks(ABC):
    source: Path

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _read(self, index: int) -> tuple[Array, Path]:
        """A mask, and the file that it is from."""

    def at(self, frame: int, size: Size | None = None) -> Array:
        """The boolean (height, width) mask of a frame, which must be of `size` if that is given."""
        if not 1 <= frame <= len(self):
            raise self.miscounted(f"the clip has a frame {frame}")
        mask, file = self._read(frame - 1)
        if size and mask.shape[::-1] != size:
            raise InputError(
                f"{file} is {mask.shape[1]}x{mask.shape[0]} pixels, but its clip is {size[0]}x{size[1]}; "
                "check that the masks are this clip's"
            )
        return mask

    def miscounted(self, fact: str) -> InputError:
        return InputError(f"{self.source} holds {len(self)} masks, but {fact}; give every frame one mask")


class MaskFolder(Masks):
    def __init__(self, folder: Path) -> None:
        self.source, self.files = folder, picture_series(folder)[0]
        for before, after in pairwise(self.files):
            if numbers_in(before) and numbers_in(after)[-1] != numbers_in(before)[-1] + 1:
                raise InputError(
                    f"{folder} lacks the masks between {before.name} and {after.name}; "
                    "give every frame one, black where it is normal"
                )

    def __len__(self) -> int:
        return len(self.files)

    def _read(self, index: int) -> tuple[Array, Path]:
        return read_mask(self.files[index], labels=True), self.files[index]


class MaskStack(Masks):
    """Held compressed, since the masks of a whole set would take gigabytes."""

    def __init__(self, file: Path, masks: Iterable[Array]) -> None:
        self.source = file
        self._packed, self.flags = [], []  # a flag for each frame whose mask is not empty
        for levels in masks:
            mask = marked(levels, labels=True)
            self._packed.append((mask.shape, zlib.compress(np.packbits(mask).tobytes(), 1)))
            self.flags.append(mask.any())

    def __len__(self) -> int:
        return len(self._packed)

    def _read(self, index: int) -> tuple[Array, Path]:
        shape, packed = self._packed[index]
        bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=shape[0] * shape[1])
        return bits.reshape(shape).view(bool), self.source
