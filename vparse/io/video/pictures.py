"""Image files: which of a folder are frames, how one is read, and masks and regions."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
from PIL import ExifTags, Image, ImageOps

from vparse.errors import InputError
from vparse.io.video.clip import MAX_PIXELS, Form, Size, check_size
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
    pictures = [path for path in entries(folder) if is_picture(path)]
    series = [path for path in pictures if numbers_in(path)]
    if not series:
        return pictures, []
    pattern = _DIGITS.sub("#", series[0].stem.casefold())
    seen: dict[tuple[int, ...], Path] = {}
    for path in series:
        twin = seen.setdefault(numbers_in(path), path)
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
    return series, [path for path in pictures if not numbers_in(path)]


_FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "PPM", "WEBP", "GIF")
_RINGING = 16  # grey levels by which compression may move a mask's flat black or white


class DamagedPictureError(InputError):
    """An image file does not decode."""


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into a `DamagedPictureError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is past the limit of {MAX_PIXELS:,} pixels; scale it down") from None
    except Image.UnidentifiedImageError:
        raise DamagedPictureError("it is empty or no image") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        raise DamagedPictureError(f"it cannot be read ({cause})") from error


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Image.Image, bytes]]:
    with decoding(path), Image.open(io.BytesIO(content := path.read_bytes()), "r", _FORMATS) as image:
        check_size(image.size, path)
        yield image, content


def read_picture(path: Path, colour: bool, chroma: bool) -> Planes:
    """The picture the right way up, at its own depth, and on request the chroma planes of a JPEG.

    It is grey if it has no colour, and so is a JPEG unless `colour` is wanted.
    """
    frame, orientation = _plain_jpeg(path), Orientation()
    if frame is None:
        with _opened(path) as (image, content):
            if image.format != "JPEG" or image.mode not in ("L", "RGB"):
                ImageOps.exif_transpose(image, in_place=True)
                return pixels_of(image), None
            frame = _decode_jpeg(content)
            orientation = Orientation.of_exif(image.getexif().get(ExifTags.Base.Orientation))
    size = orientation.turn_size(check_size((frame.width, frame.height), path))
    return render(frame, orientation, Form(size, colour, chroma), path)


def pixels_of(image: Image.Image) -> Array:
    """Grey at its own depth, or RGB."""
    if image.mode == "I" and image.format != "TIFF":  # Pillow widens 16-bit PGM
        return np.array(image).astype(np.uint16)
    if image.mode in ("L", "F") or image.mode.startswith("I"):
        return np.array(image)
    return np.array(image.convert("RGB"))


def is_stack(path: Path) -> bool:
    """Whether the file holds several frames, as an animation or a TIFF of many pages does."""
    with suppress(DamagedPictureError), _opened(path) as (image, _):
        size = image.size
        image.seek(1)
        return image.size == size and image.format != "MPO"  # a photo's further pictures are previews
    return False


def _plain_jpeg(path: Path) -> av.VideoFrame | None:
    """A sound JPEG that states no orientation. Pillow reads a header slower than FFmpeg the rest."""
    with suppress(OSError, ValueError, av.FFmpegError):
        content = path.read_bytes() if path.suffix.lower() in (".jpg", ".jpeg") else b""
        if content.startswith(b"\xff\xd8") and b"Exif" not in content and b"Orientation" not in content:
            frame = _decode_jpeg(content)
            return frame if frame.format.name.startswith(("gray", "yuvj")) else None
    return None


def _decode_jpeg(content: bytes) -> av.VideoFrame:
    """Pillow paints over damage within a JPEG without a word; FFmpeg can be told to report it."""
    decoder = av.CodecContext.create("mjpeg", "r")
    make_strict(decoder)
    (frame,) = decoder.decode(av.Packet(content))
    return frame


def read_mask(path: PathLike, labels: bool = False) -> Array:
    """A boolean (height, width) array of the pixels that are `marked`, and not transparent."""
    try:
        with _opened(Path(path)) as (image, content):
            lossy = _is_lossy(image, content)
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode in ("1", "L", "F") or image.mode.startswith("I"):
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
