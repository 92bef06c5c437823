"""Clips' results without a `run.json`, as another detector may write them to be measured the same way."""

from dataclasses import replace
from pathlib import Path

from vparse.errors import InputError
from vparse.files.text import read_rows
from vparse.results.maps import map_size
from vparse.results.reader import ClipResult


def loose_clips(directory: Path) -> list[ClipResult]:
    """Each folder with a `frames.csv`. Its last row is taken as the end of the clip."""
    tables = sorted(directory.glob("*/frames.csv"))
    return [_loose_clip(table) for table in tables if not table.parent.name.startswith(".")]


def _loose_clip(table: Path) -> ClipResult:
    numbers = [row.whole("frame") for row in read_rows(table, ["frame"])]
    if min(numbers, default=0) < 1:
        raise InputError(f"{table} needs a row for each frame; count frames from 1")
    folder, first, last = table.parent, min(numbers), max(numbers)
    clip = ClipResult(folder.name, folder, "finished", None, first=first, last=last, length=last)
    maps = folder / "pixels.npz"
    return replace(clip, has_pixels=True, size=map_size(maps, first)) if maps.exists() else clip
