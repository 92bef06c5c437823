"""Clips that are made of still pictures: a folder, a TIFF file of many pages, or frames in memory."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, count, islice, pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ImageOps
from PIL.TiffImagePlugin import TiffImageFile

from vparse.errors import InputError
from vparse.io.video import pictures
from vparse.io.video.clip import Clip, Form, Frame, Header, check_size, hash_files, resample, size_of
from vparse.io.video.pictures import DamagedPictureError, numbers_in
from vparse.io.video.streams import Planes
from vparse.types import Array

_SHALLOW = "its 16-bit values stay below 4096, so it reads as nearly black; scale them to fill 0..65535"
_SUBFILE_TYPE, _PREVIEW_OR_MASK = 254, 0b101  # TIFF's tag NewSubfileType, and its bits for such pages


class _StillClip(Clip):
    """A clip whose pictures may be of any depth, and need not all be of one size."""

    def _frame(self, number: int, picture: Array, form: Form) -> Frame:
        """Raises `DamagedPictureError` for a picture of another size than the clip's."""
        if size_of(picture) != self.size:
            sizes = *size_of(picture), *self.size
            raise DamagedPictureError("it is {}x{} pixels in a clip of {}x{}".format(*sizes))
        if picture.dtype.kind == "u" and picture.itemsize == 2 and 0 < picture.max() < 2**12:
            self._warn(_SHALLOW)  # 12 bits or fewer, stored unscaled
        try:
            return Frame.of(number, None, picture, form)
        except ValueError as error:
            raise InputError(f"cannot use frame {number} of {self._where}: {error}") from error


# A picture on disk: its name in warnings, and a function that takes `colour` and `chroma` and decodes it.
_Page = tuple[str, Callable[[bool, bool], Planes]]


class FolderClip(_StillClip):
    """A folder of pictures. Frames are numbered by their position in natural order, and have no time."""

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name, str(path))
        self._path = path

    @cached_property
    def _files(self) -> list[Path]:
        files, unnumbered = pictures.picture_series(self._path)
        if unnumbered:
            self._warn(f"pictures without a number, such as {unnumbered[0].name}, are not taken as frames")
        if files and pictures.is_stack(files[0]):
            raise InputError(
                f"{files[0]} holds several frames; name it as a clip if it is a TIFF, "
                "or save each as a file of its own"
            )
        # Files are missing if most, but not all, count up by one in their last number.
        if len({numbers_in(path)[:-1] for path in files}) == 1 and numbers_in(files[0]):
            steps = [after - before for before, after in pairwise(numbers_in(path)[-1] for path in files)]
            if len(steps) / 2 <= steps.count(1) < len(steps):
                gap = next(index for index, step in enumerate(steps) if step != 1)
                self._warn(
                    f"files are missing after {files[gap].name}; "
                    f"frames are numbered by position, so {files[gap + 1].name} is frame {gap + 2}"
                )
        self.length = len(files)
        return files

    def _pages(self, span: slice) -> Iterator[_Page]:
        return ((path.name, partial(pictures.read_picture, path)) for path in self._files[span])

    @cached_property
    def header(self) -> Header:
        # A vote, so that one odd picture at the start does not condemn all the others.
        sizes = Counter(map(size_of, islice(self._sound_pictures(), 3)))
        if not sizes:
            raise InputError(f"{self._path} holds no picture that can be read; check that a viewer shows one")
        return Header(sizes.most_common(1)[0][0], self.length)

    def _sound_pictures(self) -> Iterator[Array]:
        for _, decode in self._pages(slice(None)):
            with suppress(DamagedPictureError):
                yield decode(False, False)[0]

    def _content_hash(self) -> str | None:
        return hash_files(self._files) if self.count else None

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, (name, decode) in enumerate(self._pages(slice(first - 1, last)), first):
            try:
                picture, chroma = decode(form.colour, form.chroma)
                frame = self._frame(number, picture, form)
            except DamagedPictureError as error:
                self._warn(f"frame {number} ({name}) is damaged: {error}")
                yield Frame(number, None, None, damaged=True)
            else:
                yield frame if chroma is None else replace(frame, chroma=resample(chroma, form.chroma_size))


class StackClip(FolderClip):
    """A TIFF file of many pages, which is read like a folder of them."""

    def _content_hash(self) -> str | None:
        return hash_files([self._path])

    def _open(self) -> TiffImageFile:
        try:
            with pictures.decoding(self._path):
                return TiffImageFile(self._path)
        except DamagedPictureError as error:
            raise InputError(f"{self._path}: {error}; check that it is a TIFF that a viewer opens") from error

    @cached_property
    def _places(self) -> list[int]:
        """Of the pages that are frames."""
        places = []
        with self._open() as file:
            try:
                with pictures.decoding(self._path):
                    for place in count():
                        file.seek(place)
                        if not file.tag_v2.get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK:
                            places.append(place)
                        if not file.tag_v2.next:
                            break
            except DamagedPictureError:
                self._warn(f"it cannot be read past frame {len(places)}; the file may be cut short")
        if len(places) < 2:
            raise InputError(f"{self._path} is a single picture; name the folder that holds the frames")
        self.length = len(places)
        return places

    def _pages(self, span: slice) -> Iterator[_Page]:
        def decode(place: int, colour: bool, chroma: bool) -> Planes:
            with pictures.decoding(self._path):
                file.seek(place)
                check_size(file.size, self._path)
                return pictures.pixels_of(ImageOps.exif_transpose(file)), None

        with self._open() as file:
            yield from ((f"page {place + 1}", partial(decode, place)) for place in self._places[span])


class StreamClip(_StillClip):
    """Frames that a Python program hands over once, as a camera does. Only the current one is held.

    An item is an image, a `Frame` (whose time and pause are kept), or None for a frame that was lost.
    """

    repeatable = False

    def __init__(self, name: str, frames: Iterable[Any]) -> None:
        super().__init__(name)
        self._items = frames
        self._taken = 0  # of an iterator's items

    @cached_property
    def header(self) -> Header:
        for lost, item in enumerate(self._items):
            if (image := self._image(item, lost + 1)) is not None:
                if not self.repeatable:  # put back what was taken
                    self._items = chain(repeat(None, lost), [item], self._items)
                return Header(check_size(size_of(image), self._where), self.length)
        raise InputError(f"{self._where} has no frame that can be read")

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        if first <= self._taken:
            raise InputError(
                f"{self._where} is an iterator, and its frame {first} was read already; "
                "give an array or a file where frames are needed twice"
            )
        for item in islice(self._items, None if last is None else last - self._taken):
            self._taken += 1
            if self._taken >= first:
                yield self._convert(item, self._taken, form)
        if self._taken != last:
            self.length = self._taken

    def _convert(self, item: Any, number: int, form: Form) -> Frame:
        time, resumed = (item.time, item.resumed) if isinstance(item, Frame) else (None, False)
        if (image := self._image(item, number)) is None:
            self._warn(f"frame {number} is damaged: it is empty or not finite")
            return Frame(number, time, None, damaged=True, resumed=resumed)
        try:
            frame = self._frame(number, image, form)
        except DamagedPictureError as error:  # in memory, that is the program's slip
            raise InputError(f"cannot use frame {number} of {self._where}: {error}") from None
        # The copy frees the caller to fill one buffer again and again.
        return replace(frame, time=time, image=np.array(frame.image), resumed=resumed)

    def _image(self, item: Any, number: int) -> Array | None:
        """Grey or RGB; None if the frame was lost."""
        image = _array_of(item)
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


class ArrayClip(StreamClip):
    """Frames in memory that can be indexed. A memory-mapped array is read a frame at a time."""

    repeatable = True

    def __init__(self, name: str, frames: Array | Sequence[Any]) -> None:
        super().__init__(name, frames)
        self._frames, self.length = frames, len(frames)

    def _content_hash(self) -> str:
        digest = hashlib.sha256()
        for image in map(_array_of, self._frames):
            digest.update(f"{image.dtype}{image.shape}".encode() + image.tobytes())
        return digest.hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, item in enumerate(self._frames[first - 1 : last], first):
            yield self._convert(item, number, form)


def _array_of(item: Any) -> Array:
    """Empty for a frame that was lost."""
    image = item.image if isinstance(item, Frame) else item
    return np.asarray(() if image is None else image)
