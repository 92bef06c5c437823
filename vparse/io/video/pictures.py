"""Still pictures: which files of a folder are frames, how one is read, clips made of them, and masks."""

import hashlib
import io
import re
import warnings
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import chain, count, islice, pairwise, repeat
from pathlib import Path
from typing import Any

import av
import numpy as np
from PIL import ExifTags, Image, ImageOps
from PIL.TiffImagePlugin import TiffImageFile

from vparse.errors import InputError
from vparse.io.video import clip
from vparse.io.video.clip import Clip, Form, Frame, Header, Size, as_bytes, check_size, resample, size_of
from vparse.io.video.streams import Orientation, Planes, make_strict, render
from vparse.types import Array, PathLike

PICTURE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
VIDEO_SUFFIXES = {
    ".264", ".3gp", ".asf", ".avi", ".dav", ".flv", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mjpeg",
    ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts", ".vob", ".webm",
    ".wmv", ".y4m",
}  # fmt: skip
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information")
_DIGITS = re.compile(r"(\d+)")
_DECIMAL = re.compile(r"(.*\d\.)(\d+)\D*")


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts 2 before 10."""
    parts = _DIGITS.split(name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def entries(folder: Path) -> list[Path]:
    """The folder's content in natural order, without what operating systems leave there."""
    try:
        paths = [p for p in folder.iterdir() if not p.name.startswith(".") and p.name not in _SYSTEM_FOLDERS]
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}") from error
    return sorted(paths, key=lambda path: natural_key(path.stem + " " + path.suffix))


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURE_SUFFIXES


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and not path.is_dir()


def is_mask_folder(path: Path) -> bool:
    return path.name.lower().endswith("_gt") and path.is_dir()


def numbers_in(path: Path) -> tuple[int, ...]:
    return tuple(int(digits) for digits in _DIGITS.findall(path.stem))


def picture_series(folder: Path) -> tuple[list[Path], list[Path]]:
    """The folder's pictures in order, and the unnumbered ones among them, such as `background.png`."""
    numbers = {path: numbers_in(path) for path in entries(folder) if is_picture(path)}
    series, unnumbered = [p for p in numbers if numbers[p]], [p for p in numbers if not numbers[p]]
    if not series:
        return unnumbered, []
    pattern = _DIGITS.sub("#", series[0].stem.casefold())
    seen: dict[tuple[int, ...], Path] = {}
    for path in series:
        twin = seen.setdefault(numbers[path], path)
        if twin is not path or _DIGITS.sub("#", path.stem.casefold()) != pattern:
            rival = series[0] if twin is path else twin
            raise InputError(
                f"{folder} holds more than one series of pictures ({rival.name} and {path.name}), "
                "so their order is unclear; keep one series to a folder"
            )
    # 7.5 comes before 7.25 if both parts count, and after it if the names are times.
    for before, after in pairwise(series):
        one, other = _DECIMAL.fullmatch(before.stem), _DECIMAL.fullmatch(after.stem)
        if one and other and one[1] == other[1] and one[2] > other[2]:
            raise InputError(
                f"the order of {before.name} and {after.name} in {folder} is unclear; "
                "give all names the same number of digits after the point"
            )
    return series, unnumbered


_FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "PPM", "WEBP", "GIF")
_GREY_MODES = "L", "F", "I", "I;16", "I;16L", "I;16B", "I;16N"


class DamagedPictureError(InputError):
    """An image file does not decode."""


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into a `DamagedPictureError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is past the limit of {clip.MAX_PIXELS:,} pixels; scale it down") from None
    except Image.UnidentifiedImageError:
        raise DamagedPictureError("it is empty or no image") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        raise DamagedPictureError(f"it cannot be read ({cause})") from error


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Image.Image, bytes]]:
    with _decoding(path), Image.open(io.BytesIO(content := path.read_bytes()), "r", _FORMATS) as image:
        check_size(image.size, path)
        yield image, content


def _read_picture(path: Path, colour: bool, chroma: bool) -> Planes:
    """The picture the right way up, at its own depth, and on request the chroma planes of a JPEG.

    It is grey if it has no colour, and so is a JPEG unless `colour` is wanted.
    """
    frame, orientation = _plain_jpeg(path), Orientation()
    if frame is None:
        with _opened(path) as (image, content):
            if image.format != "JPEG" or image.mode not in ("L", "RGB"):
                return _pixels(image), None
            frame = _decode_jpeg(content)
            orientation = Orientation.of_exif(image.getexif().get(ExifTags.Base.Orientation))
    size = orientation.turn_size(check_size((frame.width, frame.height), path))
    return render(frame, orientation, Form(size, colour, chroma), path)


def _plain_jpeg(path: Path) -> av.VideoFrame | None:
    """A JPEG that states no orientation. Pillow reads a header slowly, and refuses some usable ones."""
    with suppress(OSError, ValueError, av.FFmpegError):
        content = path.read_bytes() if path.suffix.lower() in (".jpg", ".jpeg") else b""
        if content.startswith(b"\xff\xd8") and b"Exif" not in content and b"Orientation" not in content:
            frame = _decode_jpeg(content)
            return frame if frame.format.name.startswith(("gray", "yuvj")) else None
    return None


def _decode_jpeg(content: bytes) -> av.VideoFrame:
    """Pillow paints over damage within a JPEG without a word; FFmpeg can be told to report it."""
    make_strict(decoder := av.CodecContext.create("mjpeg", "r"))
    (frame,) = decoder.decode(av.Packet(content))
    return frame


def _pixels(image: Image.Image) -> Array:
    """The right way up: grey at its own depth, or RGB."""
    upright = ImageOps.exif_transpose(image)
    if image.mode == "I" and image.format != "TIFF":  # Pillow widens 16-bit PGM
        return np.array(upright).astype(np.uint16)
    return np.array(upright if image.mode in _GREY_MODES else upright.convert("RGB"))


def _is_stack(path: Path) -> bool:
    """Whether the file holds several frames, as an animation or a TIFF of many pages does."""
    with suppress(DamagedPictureError), _opened(path) as (image, _):
        size = image.size
        image.seek(1)
        return image.size == size and image.format != "MPO"  # a photo's further pictures are previews
    return False


# Clips of still pictures: a folder, a TIFF file of many pages, or frames in memory.

_SHALLOW = "its 16-bit values stay below 4096, so it reads as nearly black; scale them to fill 0..65535"
_SUBFILE_TYPE, _PREVIEW_OR_MASK = 254, 0b101  # TIFF's tag NewSubfileType, and its bits for such pages


# A picture: what warnings add to its number, and a function that takes `colour` and `chroma` and decodes it.
_Page = tuple[str, Callable[[bool, bool], Planes]]


class _StillClip(Clip):
    """A clip of pictures of any depth. Frames are numbered by their position, and have no time."""

    @abstractmethod
    def _pages(self, first: int, last: int | None) -> Iterator[_Page]:
        """The range's pictures. Decoding one raises `DamagedPictureError` if that frame is lost."""

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        for number, (name, decode) in enumerate(self._pages(first, last), first):
            try:
                yield self._frame(number, *decode(form.colour, form.chroma), form)
            except DamagedPictureError as error:
                self._warn(f"frame {number}{name} is damaged: {error}")
                yield Frame(number, None, None, damaged=True)

    def _frame(self, number: int, picture: Array, chroma: Array | None, form: Form) -> Frame:
        refusal = f"cannot use frame {number} of {self._where}"
        if size_of(picture) != self.size:  # on disk that is damage, and in memory the program's slip
            cause = "it is {}x{} pixels in a clip of {}x{}".format(*size_of(picture), *self.size)
            raise DamagedPictureError(cause) if self.source else InputError(f"{refusal}: {cause}")
        if picture.dtype.kind == "u" and picture.itemsize == 2 and 0 < picture.max() < 2**12:
            self._warn(_SHALLOW)  # 12 bits or fewer, stored unscaled
        try:
            picture = as_bytes(picture)
        except ValueError as error:
            raise InputError(f"{refusal}: {error}") from error
        chroma = form.chroma_of(picture) if chroma is None else resample(chroma, form.chroma_size)
        # The copy frees a program to fill one buffer again and again.
        return Frame(number, None, form.image_of(picture).copy(), chroma=chroma)


class FolderClip(_StillClip):
    """A folder of pictures, in natural order."""

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name, str(path))
        self._path = path

    @cached_property
    def _files(self) -> list[Path]:
        files, unnumbered = picture_series(self._path)
        if unnumbered:
            self._warn(f"pictures without a number, such as {unnumbered[0].name}, are not taken as frames")
        if files and _is_stack(files[0]):
            raise InputError(
                f"{files[0]} holds several frames; name it as a clip if it is a TIFF, "
                "or save each as a file of its own"
            )
        # Files are missing if most, but not all, count up by one in their last number.
        numbers = [*map(numbers_in, files)]
        if len({number[:-1] for number in numbers}) == 1 and numbers[0]:
            steps = [after[-1] - before[-1] for before, after in pairwise(numbers)]
            if len(steps) / 2 <= steps.count(1) < len(steps):
                gap = next(index for index, step in enumerate(steps) if step != 1)
                self._warn(
                    f"files are missing after {files[gap].name}; "
                    f"frames are numbered by position, so {files[gap + 1].name} is frame {gap + 2}"
                )
        self.length = len(files)
        return files

    def _pages(self, first: int, last: int | None) -> Iterator[_Page]:
        return ((f" ({path.name})", partial(_read_picture, path)) for path in self._files[first - 1 : last])

    @cached_property
    def header(self) -> Header:
        # A vote, so that one odd picture at the start does not condemn all the others.
        sizes = Counter(map(size_of, islice(self._sound_pictures(), 3)))
        if not sizes:
            raise InputError(f"{self._path} holds no picture that can be read; check that a viewer shows one")
        return Header(sizes.most_common(1)[0][0], self.length)

    def _sound_pictures(self) -> Iterator[Array]:
        for _, decode in self._pages(1, None):
            with suppress(DamagedPictureError):
                yield decode(False, False)[0]

    def _content_hash(self) -> str | None:
        return clip.hash_files(self._files) if self.count else None


class StackClip(FolderClip):
    """A TIFF file of many pages, which is read like a folder of them."""

    def _content_hash(self) -> str | None:
        return clip.hash_files([self._path])

    def _open(self) -> TiffImageFile:
        try:
            with _decoding(self._path):
                return TiffImageFile(self._path)
        except DamagedPictureError as error:
            raise InputError(f"{self._path}: {error}; check that it is a TIFF that a viewer opens") from error

    @cached_property
    def _places(self) -> list[int]:
        """Of the pages that are frames."""
        places = []
        with self._open() as file:
            try:
                with _decoding(self._path):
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

    def _pages(self, first: int, last: int | None) -> Iterator[_Page]:
        def decode(place: int, colour: bool, chroma: bool) -> Planes:
            with _decoding(self._path):
                file.seek(place)
                check_size(file.size, self._path)
                return _pixels(file), None

        with self._open() as file:
            for place in self._places[first - 1 : last]:
                yield f" (page {place + 1})", partial(decode, place)


class MemoryClip(_StillClip):
    """Frames that a Python program hands over, with None for one that was lost.

    An iterator is read once, as a camera is, and only its current frame is held. A memory-mapped array is
    read a frame at a time.
    """

    def __init__(self, frames: Iterable[Any]) -> None:
        super().__init__("clip")
        self._items = frames
        self._taken = 0  # of an iterator's items
        self.length = len(frames) if isinstance(frames, Sized) else None
        self.repeatable = self.length is not None

    @cached_property
    def header(self) -> Header:
        for lost, item in enumerate(self._items):
            with suppress(DamagedPictureError):
                size = check_size(size_of(self._decode(item, lost + 1)[0]), self._where)
                if not self.repeatable:  # put back what was taken
                    self._items = chain(repeat(None, lost), [item], self._items)
                return Header(size, self.length)
        raise InputError(f"{self._where} has no frame that can be read")

    def _content_hash(self) -> str | None:
        if not self.repeatable:
            return None
        digest = hashlib.sha256()
        for image in map(_array_of, self._items):
            digest.update(f"{image.dtype}{image.shape}".encode() + image.tobytes())
        return digest.hexdigest()[:32]

    def _pages(self, first: int, last: int | None) -> Iterator[_Page]:
        if first <= (number := self._taken):
            raise InputError(
                f"{self._where} is an iterator, and its frame {first} was read already; "
                "give an array or a file where frames are needed twice"
            )
        for item in islice(self._items, last and last - number):
            number += 1
            self._taken = 0 if self.repeatable else number
            if number >= first:
                yield "", partial(self._decode, item, number)
        if number != last:
            self.length = number

    def _decode(self, item: Any, number: int, *_: bool) -> Planes:
        """Grey or RGB, as it was given."""
        image = _array_of(item)
        if image.size == 0 or (image.dtype.kind == "f" and not np.isfinite(image).all()):
            raise DamagedPictureError("it is empty or not finite")
        if image.ndim == 3 and image.shape[2] in (1, 3, 4):
            return image[..., 0] if image.shape[2] == 1 else image[..., :3], None
        if image.ndim != 2 or image.shape[1] <= 4:  # so narrow a frame is a row of one colour image
            raise InputError(
                f"frame {number} of {self._where} has the shape {image.shape}; a frame is (height, width) "
                "or (height, width, 3), and a clip has time as a further axis in front"
            )
        return image, None


def _array_of(item: Any) -> Array:
    """Empty for a frame that was lost."""
    return np.asarray(() if item is None else item)


# Masks, and the regions that users give as masks or boxes.

_RINGING = 16  # grey levels by which compression may move a mask's flat black or white


def read_mask(path: PathLike, labels: bool = False) -> Array:
    """A boolean (height, width) array of the pixels that are `marked`, and not transparent."""
    try:
        with _opened(Path(path)) as (image, content):
            lossy = _is_lossy(image, content)
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode in ("1", *_GREY_MODES):
                levels = np.asarray(image)
            else:
                rgba = np.asarray(image.convert("RGBA"))
                levels = np.maximum(np.maximum(rgba[..., 0], rgba[..., 1]), rgba[..., 2]) * (rgba[..., 3] > 0)
    except DamagedPictureError as error:
        raise InputError(f"cannot read the mask {path}: {error}; give a black and white PNG") from error
    return marked(levels, labels, lossy)


def marked(levels: Array, labels: bool = False, lossy: bool = False) -> Array:
    """Where a mask is bright. Its black need not be 0, since any mask may once have been a JPEG.

    Small whole numbers are no greys but labels, all of which count except the background's. With `labels`
    so are larger ones, unless the mask has both white and a black that is not quite black.
    """
    darkest, peak = levels.min(), levels.max()
    if labels:
        grey = 255 - _RINGING <= peak <= 255 and ((levels > 1) & (levels <= _RINGING)).any()
    else:
        grey = peak > _RINGING or levels.dtype.kind == "f"
    if not (grey or lossy):
        return levels > (darkest if darkest <= _RINGING and peak > 1 else 0)
    # Compression rings around every edge, so the brightest pixel overshoots the mask's white.
    white = np.median(levels[levels >= peak / 2])
    return levels > max(white / 2, _RINGING if lossy else 0)


def _is_lossy(image: Image.Image, content: bytes) -> bool:
    if image.format == "WEBP":
        return b"VP8L" not in content  # the name of the lossless chunk
    return image.format in ("JPEG", "MPO") or image.info.get("compression") in ("jpeg", "tiff_jpeg", "webp")


Region = Sequence[int] | PathLike | Array
"""A box (x, y, width, height), the same as text, or a mask that is bright within the region."""

Box = tuple[int, int, int, int]


def read_regions(regions: Iterable[Region] | Region, verb: str) -> tuple[list[Box], dict[str, Array]]:
    """The boxes, and the masks by name. `verb` is what errors say cannot be done with one."""
    boxes, masks = [], {}
    for n, region in enumerate([regions] if _is_one(regions) else regions, 1):  # type: ignore[arg-type]
        if isinstance(region, str) and "," in region and not Path(region).is_file():
            boxes.append(_box(region, re.split(r"\s*,\s*", region.strip()), verb))
        elif isinstance(region, str | Path):
            masks[str(region)] = read_mask(region)
        elif np.ndim(region) == 2 and np.size(region):  # type: ignore[arg-type]
            masks[f"{n} to {verb}"] = marked(np.asarray(region))
        else:
            boxes.append(_box(region, np.ravel(region).tolist(), verb))  # type: ignore[arg-type]
    return boxes, masks


def covered(boxes: Iterable[Box], size: Size, verb: str) -> Array:
    """(height, width): the pixels of a frame that the boxes hold."""
    pixels = np.zeros(size[::-1], bool)
    for x, y, width, height in boxes:
        if min(x, y) < 0 or min(width, height) < 1 or x >= size[0] or y >= size[1]:
            raise InputError(
                f"cannot {verb} {x},{y},{width},{height}; give a corner inside the {size[0]}x{size[1]} "
                "frame, and a size"
            )
        pixels[y : y + height, x : x + width] = True
    return pixels


def _is_one(regions: object) -> bool:
    """Whether it is a region, and no collection of them."""
    if isinstance(regions, np.ndarray):
        return regions.ndim == 1 or (regions.ndim == 2 and regions.shape[1] != 4)
    numbers = isinstance(regions, tuple | list) and regions and isinstance(regions[0], int | np.integer)
    return isinstance(regions, str | Path) or bool(numbers)


def _box(region: object, numbers: Sequence[object], verb: str) -> Box:
    try:
        x, y, width, height = (int(float(number)) for number in numbers)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"cannot {verb} {region!r}; give four numbers X,Y,W,H, or a mask") from None
    return x, y, width, height
