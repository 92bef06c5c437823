"""Which files of a folder are frames or videos, and in what order."""

import re
from itertools import pairwise
from pathlib import Path

from vparse.errors import InputError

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
        found = [p for p in folder.iterdir() if not p.name.startswith(".") and p.name not in _SYSTEM_FOLDERS]
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}") from error
    return sorted(found, key=lambda path: natural_key(path.stem + " " + path.suffix))


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURE_SUFFIXES


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and not path.is_dir()


def is_mask_folder(path: Path) -> bool:
    return path.name.lower().endswith("_gt") and path.is_dir()


def numbers_in(path: Path) -> tuple[int, ...]:
    return tuple(int(digits) for digits in _DIGITS.findall(path.stem))


def picture_series(folder: Path) -> tuple[list[Path], list[Path]]:
    """The folder's pictures in order, and the unnumbered strays among them, such as `background.png`."""
    pictures = [path for path in entries(folder) if is_picture(path)]
    series = [path for path in pictures if numbers_in(path)]
    if not series:
        return pictures, []
    pattern = _DIGITS.sub("#", series[0].stem.casefold())
    seen: dict[tuple[int, ...], Path] = {}
    for path in series:
        twin = seen.setdefault(numbers_in(path), path)
        if twin is not path or _DIGITS.sub("#", path.stem.casefold()) != pattern:
            other = series[0] if twin is path else twin
            raise InputError(
                f"{folder} holds more than one series of pictures ({other.name} and {path.name}), "
                "so their order is unclear; keep one series to a folder"
            )
    _check_decimals(series)
    return series, [path for path in pictures if not numbers_in(path)]


def _check_decimals(series: list[Path]) -> None:
    """7.5 comes before 7.25 if both parts count, and after it if the names are times."""
    for before, after in pairwise(series):
        one, other = _DECIMAL.fullmatch(before.stem), _DECIMAL.fullmatch(after.stem)
        if one and other and one[1] == other[1] and one[2] > other[2]:
            raise InputError(
                f"the order of {before.name} and {after.name} in {before.parent} is unclear; "
                "give all names the same number of digits after the point"
            )
