"""A clip that is one TIFF file of many pages."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import count
from pathlib import Path

from PIL import Image, ImageOps, TiffImagePlugin

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.clip import Clip, Frame
from vparse.video.hashing import hash_files
from vparse.video.images import SHALLOW, Form, Size, as_bytes, check_size, is_shallow, size_of
from vparse.video.pictures import pixels_of

_SUBFILE_TYPE, _PREVIEW_OR_MASK = 254, 0b101


class StackClip(Clip):
    """Pages are read one at a time, and have no time."""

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

    @property
    def count(self) -> int | None:
        with suppress(InputError):
            return len(self._pages)
        return None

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
                if picture is None or size_of(picture) != self.size:
                    self._warn(f"frame {number} is damaged, or of another size than the first")
                    yield Frame(number, None, None, damaged=True)
                    continue
                if is_shallow(picture):
                    self._warn(SHALLOW)
                try:
                    image = as_bytes(picture)
                except ValueError as error:
                    raise InputError(f"cannot use frame {number} of {self._path}: {error}") from error
                yield Frame.of(number, None, image, form)
