"""Clips that are made of still pictures: a folder, a TIFF file of many pages, or frames in memory."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, count, islice, pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, TiffImagePlugin

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Form, Frame, Size, as_bytes, check_size, hash_files, resample, size_of
from vparse.io.video.pictures import (
    DamagedPictureError,
    is_stack,
    numbers_in,
    picture_series,
    pixels_of,
    read_picture,
)
from vparse.types import Array

_SHALLOW = "its 16-bit values stay below 4096, so it reads as nearly black; scale them to fill 0..65535"
_SUBFILE_TYPE, _PREVIEW_OR_MASK = 254, 0b101  # TIFF's tag NewSubfileType, and its bits for such pages


class _StillClip(Clip):
    """A clip whose pictures may be of any depth, and need not all be of one size."""

    def _misfit(self, picture: Array) -> str | None:
        """What is wrong with a picture of another size than the clip's."""
        if size_of(picture) == self.size:
            return None
        return "it is {}x{} pixels in a clip of {}x{}".format(*size_of(picture), *self.size)

    def _frame(self, number: int, time: float | None, picture: Array, form: Form, where: object) -> Frame:
        if picture.dtype.kind == "u" and picture.itemsize == 2 and 0 < picture.max() < 2**12:
            self._warn(_SHALLOW)  # 12 bits or fewer, stored unscaled
        try:
            return Frame.of(number, time, as_bytes(picture), form)
        except ValueError as error:
            raise InputError(f"cannot use {where}: {error}") from error


class FolderClip(_StillClip):
    """A folder of pictures. Frames are numbered by their position in natural order, and have no time."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.name, str(path))
        self._path = path

    @cached_property
    def _files(self) -> list[Path]:
        files, unnumbered = picture_series(self._path)
        if unnumbered:
            self._warn(f"pictures without a number, such as {unnumbered[0].name}, are not taken as frames")
        self._warn_of_gaps(files)
        self.length = len(files)
        return files

    def _warn_of_gaps(self, files: list[Path]) -> None:
        if not files or len({numbers_in(path)[:-1] for path in files}) > 1 or not numbers_in(files[0]):
            return
        steps = [after - before for before, after in pairwise(numbers_in(path)[-1] for path in files)]
        if len(steps) / 2 <= steps.count(1) < len(steps):
            gap = next(index for index, step in enumerate(steps) if step != 1)
            self._warn(
                f"files are missing after {files[gap].name}; "
                f"frames are numbered by position, so {files[gap + 1].name} is frame {gap + 2}"
            )

    @cached_property
    def size(self) -> Size:
        if self._files and is_stack(self._files[0]):
            raise InputError(
                f"{self._files[0]} holds several frames; name it as a clip if it is a TIFF, "
                "or save each as a file of its own"
            )
        # A vote, so that one odd picture at the start does not condemn all the others.
        sizes = Counter(size_of(picture) for picture in islice(self._sound_pictures(), 3))
        if not sizes:
            raise InputError(f"{self._path} holds no picture that can be read")
        return sizes.most_common(1)[0][0]

    def _sound_pictures(self) -> Iterator[Array]:
        for path in self._files:
            with suppress(DamagedPictureError):
                yield read_picture(path, colour=False)[0]

    def _estimate_length(self) -> int | None:
        return len(self._files)

    def _content_hash(self) -> str | None:
        return hash_files(self._files) if self.count else None

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, path in enumerate(self._files[first - 1 : last], first):
            try:
                picture, chroma = read_picture(path, form.colour, form.chroma)
                if misfit := self._misfit(picture):
                    raise DamagedPictureError(misfit)
            except DamagedPictureError as error:
                self._warn(f"frame {number} ({path.name}) is damaged: {error}")
                yield Frame(number, None, None, damaged=True)
            else:
                frame = self._frame(number, None, picture, form, path)
                yield frame if chroma is None else replace(frame, chroma=resample(chroma, form.chroma_size))


class StackClip(_StillClip):
    """A TIFF file of many pages. They are read one at a time, and have no time."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem, str(path))
        self._path = path

    @contextmanager
    def _opened(self) -> Iterator[TiffImagePlugin.TiffImageFile]:
        try:
            with warnings.catch_warnings(action="ignore"):
                file = TiffImagePlugin.TiffImageFile(self._path)
        except Exception as error:  # Pillow raises all kinds of errors on damaged files
            cause = getattr(error, "strerror", None) or "it is damaged, or no TIFF"
            raise InputError(f"cannot read {self._path}: {cause}; check that a viewer opens it") from error
        with file:
            yield file

    @cached_property
    def _pages(self) -> list[int]:
        pages = []
        with self._opened() as file, warnings.catch_warnings(action="ignore"):
            try:
                for page in count():
                    file.seek(page)
                    if not file.tag_v2.get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK:
                        pages.append(page)
                    if not file.tag_v2.next:
                        break
            except Exception:
                self._warn(f"it cannot be read past frame {len(pages)}; the file may be cut short")
        if len(pages) < 2:
            raise InputError(f"{self._path} is a single picture; name the folder that holds the frames")
        self.length = len(pages)
        return pages

    @cached_property
    def size(self) -> Size:
        with self._opened() as file:
            for page in self._pages:
                if (picture := self._picture(file, page)) is not None:
                    return size_of(picture)
        raise InputError(f"{self._path} has no page that can be read; check that a viewer shows it")

    def _estimate_length(self) -> int | None:
        return len(self._pages)

    def _content_hash(self) -> str | None:
        return hash_files([self._path])

    def _picture(self, file: Image.Image, page: int) -> Array | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                file.seek(page)
                check_size(file.size, self._path)
                return pixels_of(ImageOps.exif_transpose(file))
        except InputError:
            raise
        except Exception:
            return None

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        with self._opened() as file:
            for number, page in enumerate(self._pages[first - 1 : last], first):
                picture = self._picture(file, page)
                if picture is None or self._misfit(picture):
                    self._warn(f"frame {number} is damaged, or of another size than the first")
                    yield Frame(number, None, None, damaged=True)
                else:
                    yield self._frame(number, None, picture, form, f"frame {number} of {self._path}")


class _MemoryClip(_StillClip):
    """Frames that a Python program hands over.

    An item is an image, a `Frame` (whose time and pause are kept), or None for a frame that was lost.
    """

    def _convert(self, item: Any, number: int, form: Form) -> Frame:
        time, resumed = (item.time, item.resumed) if isinstance(item, Frame) else (None, False)
        image = self._image(item, number)
        if image is None:
            self._warn(f"frame {number} is damaged: it is empty or not finite")
            return Frame(number, time, None, damaged=True, resumed=resumed)
        where = f"frame {number} of {self._where}"
        if misfit := self._misfit(image):
            raise InputError(f"cannot use {where}: {misfit}")
        frame = self._frame(number, time, image, form, where)
        # The copy frees the caller to fill one buffer again and again.
        return replace(frame, image=np.array(frame.image), resumed=resumed)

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
