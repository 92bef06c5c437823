"""Reading single image files: frames and masks."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av
import numpy as np
from PIL import ExifTags, Image, ImageOps

from vparse.errors import InputError
from vparse.types import Array, PathLike
from vparse.video.images import MAX_PIXELS, Form, check_size
from vparse.video.planes import Orientation, render

_FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "PPM", "WEBP", "GIF")
_RINGING = 16  # grey levels by which compression may move a mask's flat black or white


class DamagedPictureError(InputError):
    """An image file does not decode."""


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Image.Image, bytes]]:
    try:
        content = path.read_bytes()
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(content), "r", _FORMATS) as image,
        ):
            check_size(image.size, path)
            yield image, content
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is past the limit of {MAX_PIXELS:,} pixels; scale it down") from None
    except Image.UnidentifiedImageError:
        raise DamagedPictureError("it is empty or no image") from None
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        cause = getattr(error, "strerror", None) or error
        raise DamagedPictureError(f"it cannot be read ({cause})") from error


def read_picture(path: Path, colour: bool, chroma: bool = False) -> tuple[Array, Array | None]:
    """The picture the right way up, at its own depth, and on request the chroma planes of a JPEG.

    It is grey if it has no colour, and so is a JPEG unless `colour` is wanted.
    """
    if frame := _plain_jpeg(path):
        return render(
            frame, Orientation(), Form(check_size((frame.width, frame.height), path), colour, chroma)
        )
    with _opened(path) as (image, content):
        if image.format == "JPEG" and image.mode in ("L", "RGB"):
            orientation = Orientation.of_exif(image.getexif().get(ExifTags.Base.Orientation))
            form = Form(orientation.turn_size(image.size), colour, chroma)
            return render(_decode_jpeg(content), orientation, form)
        ImageOps.exif_transpose(image, in_place=True)
        return pixels_of(image), None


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
    decoder.thread_count = 1
    decoder.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}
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
