"""Clips that a Python program hands over: an array, a list of frames, or an iterator."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.clip import Clip, Frame
from vparse.video.images import SHALLOW, Form, Size, as_bytes, check_size, is_shallow, size_of


class _MemoryClip(Clip):
    """An item is an image, a `Frame` (whose time and pause are kept), or None for a frame that was lost."""

    def _convert(self, item: Any, number: int, form: Form) -> Frame:
        time, resumed = (item.time, item.resumed) if isinstance(item, Frame) else (None, False)
        image = self._image(item, number)
        if image is None:
            self._warn(f"frame {number} is damaged: it is empty or not finite")
            return Frame(number, time, None, damaged=True, resumed=resumed)
        if is_shallow(image):
            self._warn(SHALLOW)
        try:
            if size_of(image) != self.size:
                raise ValueError("it is {}x{} pixels in a clip of {}x{}".format(*size_of(image), *self.size))
            # The copy frees the caller to fill one buffer again and again.
            frame = Frame.of(number, time, as_bytes(image), form)
            return replace(frame, image=np.array(frame.image), resumed=resumed)
        except ValueError as error:
            raise InputError(f"cannot use frame {number} of {self._where}: {error}") from error

    def _image(self, item: Any, number: int) -> Array | None:
        item = item.image if isinstance(item, Frame) else item
        if item is None:
            return None
        image = np.asarray(item)
        if image.size == 0 or (image.dtype.kind == "f" and not np.isfinite(image).all()):
            return None
        if image.ndim == 3 and image.shape[2] in (1, 3, 4):
            return image[..., 0] if image.shape[2] == 1 else image[..., :3]
        if image.ndim != 2 or image.shape[1] <= 4:  # so narrow a frame is a row of one colour image
            raise InputError(
                f"frame {number} of {self._where} has the shape {image.shape}; a frame is (height, width) "
                "or (height, width, 3), and a clip has time as a further axis in front"
            )
        return image

    def _first_sound(self, items: Iterable[Any]) -> tuple[int, Any, Size]:
        for index, item in enumerate(items):
            if (image := self._image(item, index + 1)) is not None:
                return index, item, check_size(size_of(image), self._where)
        raise InputError(f"{self._where} has no frame that can be read")


class ArrayClip(_MemoryClip):
    """Frames that can be indexed. A memory-mapped array is read a frame at a time."""

    def __init__(self, name: str, frames: Array | Sequence[Any]) -> None:
        super().__init__(name)
        self._frames = frames
        self.length = len(frames)

    @cached_property
    def size(self) -> Size:
        return self._first_sound(self._frames)[2]

    def _content_hash(self) -> str:
        digest = hashlib.sha256()
        for item in self._frames:
            image = item.image if isinstance(item, Frame) else item
            image = np.ascontiguousarray(() if image is None else image)
            digest.update(f"{image.dtype}{image.shape}".encode() + image.tobytes())
        return digest.hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, item in enumerate(self._frames[first - 1 : last], first):
            yield self._convert(item, number, form)


class StreamClip(_MemoryClip):
    """Frames that come once, from a camera or a generator. Only the current one is held."""

    repeatable = False

    def __init__(self, name: str, frames: Iterable[Any]) -> None:
        super().__init__(name)
        self._items = iter(frames)
        self._taken = 0

    @cached_property
    def size(self) -> Size:
        lost, item, size = self._first_sound(self._items)
        self._items = chain(repeat(None, lost), [item], self._items)
        return size

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        if first <= self._taken:
            raise InputError(
                f"{self._where} is an iterator, and its frame {first} was read already; "
                "give an array or a file where frames are needed twice"
            )
        _ = self.size  # looks ahead, which must happen before the loop takes hold of the iterator
        for item in islice(self._items, None if last is None else last - self._taken):
            self._taken += 1
            if self._taken >= first:
                yield self._convert(item, self._taken, form)
        if self._taken != last:
            self.length = self._taken
