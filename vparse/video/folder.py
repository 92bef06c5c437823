"""A clip that is a folder of numbered pictures."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.clip import Clip, Frame
from vparse.video.hashing import hash_files
from vparse.video.images import SHALLOW, Form, Size, as_bytes, is_shallow, resample, size_of
from vparse.video.listing import numbers_in, picture_series
from vparse.video.pictures import DamagedPictureError, is_stack, read_picture


class FolderClip(Clip):
    """Frames are numbered by their position in natural order, and have no time."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.name, str(path))
        self._path = path

    @cached_property
    def _files(self) -> list[Path]:
        files, strays = picture_series(self._path)
        if strays:
            self._warn(f"pictures without a number, such as {strays[0].name}, are not taken as frames")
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

    @property
    def count(self) -> int | None:
        with suppress(InputError):
            return len(self._files)
        return None

    def _content_hash(self) -> str | None:
        return hash_files(self._files) if self.count else None

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, path in enumerate(self._files[first - 1 : last], first):
            try:
                frame = self._frame(number, path, form)
            except DamagedPictureError as error:
                self._warn(f"frame {number} ({path.name}) is damaged: {error}")
                yield Frame(number, None, None, damaged=True)
            else:
                yield frame

    def _frame(self, number: int, path: Path, form: Form) -> Frame:
        picture, chroma = read_picture(path, form.colour, form.chroma)
        if size_of(picture) != self.size:
            sizes = (*size_of(picture), *self.size)
            raise DamagedPictureError("it is {}x{} pixels in a clip of {}x{}".format(*sizes))
        if is_shallow(picture):
            self._warn(SHALLOW)
        try:
            frame = Frame.of(number, None, as_bytes(picture), form)
        except ValueError as error:
            raise InputError(f"cannot use {path}: {error}") from error
        return frame if chroma is None else replace(frame, chroma=resample(chroma, form.chroma_size))
