"""YOLO's folders: a file `<clip>_<frame>.txt` for each frame that has boxes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from vparse.box_files.boxes import Box, listed_classes, track_id
from vparse.errors import InputError
from vparse.files.text import Row, folded, is_number, read_cells

COLUMNS = ("class", "x", "y", "width", "height", "sixth", "seventh")
MAX_SHARE = 1.5  # of the picture; a box may reach a little beyond it
_FILE = re.compile(r"([^.].*?)[_-](?:frame_?)?([0-9]{1,15})\.txt")
_YOLO_FORM = "write class, centre x, centre y, width and height in shares of the picture, and then the confidence"


def frame_files(folder: Path) -> dict[str, list[tuple[int, Path]]]:
    """By the folded name of their clip: the frames and their files, here or in the folder `labels`."""
    found = defaultdict[str, list[tuple[int, Path]]](list)
    for place in folder, folder / "labels":
        for file in sorted(place.iterdir()) if place.is_dir() and not found else ():
            if match := _FILE.fullmatch(folded(file.name)):
                found[match[1]].append((int(match[2]), file))
    return dict(found)


def read_yolo(folder: Path, clip: str) -> Iterator[Box]:
    """One clip's boxes, in shares of the picture. Classes have the names in `classes.txt`, or numbers."""
    files = frame_files(folder).get(folded(clip), [])
    seen: dict[int, Path] = {}
    folders = [folder, *(file.parent for _, file in files[:1])]
    names = listed_classes(place / name for place in folders for name in ("classes.txt", "obj.names"))
    for frame, file in files:
        if frame == 0:  # even an empty file shows how the others are numbered
            raise InputError(f"{file} is of frame 0; count frames from 1, so add 1 to each file's number")
        if seen.setdefault(frame, file) != file:
            raise InputError(f"{file} and {seen[frame].name} are both of frame {frame}; keep one")
        for where, cells in read_cells(file, 5):
            if any(map(is_number, cells)):  # and so no header
                yield _yolo_box(where, frame, cells, names)


def _yolo_box(where: str, frame: int, cells: list[str], names: Sequence[str]) -> Box:
    if not 5 <= len(cells) <= len(COLUMNS):
        raise InputError(f"{where}: it has {len(cells)} values, and so is no YOLO box; {_YOLO_FORM}")
    row = Row(where, dict(zip(COLUMNS, cells, strict=False)))
    x, y, width, height, *rest = map(row.number, COLUMNS[1 : len(cells)])
    if min(width, height) < 0 or max(map(abs, (x, y, width, height))) > MAX_SHARE:
        raise InputError(f"{where}: {x:g} {y:g} {width:g} {height:g} are no shares of the picture; {_YOLO_FORM}")
    if is_number(cells[0]):
        number = row.whole("class")
        label = names[number] if 0 <= number < len(names) else str(number)
    else:
        label = row.text("class")
    # A tracker writes its id last, with or without a confidence before it.
    has_id = len(rest) == 2 or (len(rest) == 1 and (track_id(cells[-1]) > 0 or cells[-1] == "0"))
    confidence = rest[0] if len(rest) > has_id else 1.0
    sides = [x - width / 2, y - height / 2, width, height]
    return Box(where, frame, sides, confidence, track_id(cells[-1]) if has_id else -1, label)
