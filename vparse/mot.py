"""Boxes as MOTChallenge text: `frame,id,left,top,width,height,confidence,...`, a row per box."""

import hashlib
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.text import Row, is_number, read_cells
from vparse.types import Array, PathLike

COLUMNS = ("frame", "id", "left", "top", "width", "height", "confidence")
MAX_EXTENT = 1e6  # pixels; far beyond any picture, and small enough for exact areas
_FORM = f"write {','.join(COLUMNS)}"
# What the columns may be called in a header, once all but letters and digits is removed.
_HEADER = re.compile(r"frame\w* \w*id\w* \w*(left|x|x1|xmin) \w*(top|y|y1|ymin) \w*(width|w) \w*(height|h)")


@dataclass(frozen=True, eq=False)
class Boxes:
    """One clip's boxes, in pixels of its frames. A box may have no area, or reach beyond the picture."""

    source: Path
    frames: Array = field(repr=False)  # (N,) ascending, from 1
    rows: Array = field(repr=False)  # (N, 5): left, top, width, height, confidence on the file's own scale
    ids: Array = field(repr=False)  # (N,) of their tracks; negative where there is none

    @property
    def last(self) -> int:
        """The last frame that has a box; 0 if none has."""
        return int(self.frames.max(initial=0))

    @property
    def has_ids(self) -> bool:
        """Whether every box has an id, which no other in its frame has."""
        pairs = np.column_stack([self.frames, self.ids])
        return 0 < len(pairs) == len(np.unique(pairs[self.ids >= 0], axis=0))

    def at(self, frame: int) -> Array:
        """The rows of one frame, in the file's order."""
        return self.rows[self.span(frame)]

    def span(self, frame: int) -> slice:
        return slice(*np.searchsorted(self.frames, [frame, frame + 1]))

    def counted(self) -> "Boxes":
        """True boxes without those whose flag, in the place of the confidence, is 0."""
        kept = self.rows[:, 4] != 0
        return Boxes(self.source, self.frames[kept], self.rows[kept], self.ids[kept])


class BoxFile:
    """A detector's boxes for one clip. Given their `stamp`, they are read only when they are needed."""

    def __init__(self, path: PathLike, stamp: str | None = None) -> None:
        self.path = str(Path(path).absolute())
        self._boxes = None if stamp else read_boxes(path)
        self.stamp = stamp or _stamp(self.boxes)  # a hash of them

    @property
    def boxes(self) -> Boxes:
        if self._boxes is None:
            if not Path(self.path).is_file() or _stamp(boxes := read_boxes(self.path)) != self.stamp:
                raise InputError(f"the detections in {self.path} have gone or changed since the run")
            self._boxes = boxes
        return self._boxes

    def doubts(self, size: tuple[int, int], length: int | None) -> Iterator[str]:
        """Signs that they are not those of a clip with this size and number of frames."""
        centres = self.boxes.rows[:, :2] + self.boxes.rows[:, 2:4] / 2
        if 5 * ((centres < 0) | (centres > size)).any(axis=1).sum() > len(centres):
            yield f"many boxes in {self.path} lie outside its {size[0]}x{size[1]} pixels; check their scale"
        if length and self.boxes.last > length:
            yield f"it has {length} frames, but {self.path} goes on to {self.boxes.last}; check the file"


def box_files(path: PathLike, clips: Sequence[str]) -> dict[str, Path]:
    """The file of each clip: `path` itself if there is one clip, or `<clip>.txt` in the folder `path`."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"cannot read boxes from {path}: there is no such file or folder; check the path")
    if not path.is_dir():
        if len(clips) > 1:
            raise InputError(
                f"{path} has the boxes of one clip, but there are {len(clips)}; "
                "name a folder that holds <clip>.txt for each"
            )
        return dict.fromkeys(clips, path)
    files = {_folded(file.name): file for file in sorted(path.iterdir())}
    found = {}
    for clip in clips:
        exact = path / f"{clip}.txt"
        found[clip] = exact if exact.exists() else files.get(_folded(exact.name), exact)
        if not found[clip].exists():
            raise InputError(
                f"{path} holds no {exact.name}; add it, empty if clip {clip} has no boxes, "
                "or name the file itself"
            )
    return found


def read_boxes(path: PathLike) -> Boxes:
    """Read one clip's file. Rows may come in any order, and without a confidence each has 1."""
    values = array("d")
    for row in _rows(Path(path)):
        frame = row.whole("frame")
        box = [row.number(column) for column in COLUMNS[2:]]
        if frame < 1:
            raise InputError(f"{row.where}: frame is {frame}; count frames from 1")
        if min(box[2:4]) < 0 or max(map(abs, box[:4])) > MAX_EXTENT:
            raise InputError(
                "{}: {:g},{:g},{:g},{:g} is no box; give left, top, width and height in pixels".format(
                    row.where, *box[:4]
                )
            )
        own = row.cells["id"]
        values.extend([frame, *box, row.number("id") if re.fullmatch(r"\d{1,15}(\.0*)?", own) else -1])
    table = np.array(values).reshape(-1, 7)
    table = table[np.argsort(table[:, 0], kind="stable")]
    if len(table) and 0 < table[:, 3:5].max() <= 1:
        raise InputError(f"no box in {path} is larger than a pixel; give pixels, not shares of the picture")
    return Boxes(Path(path), table[:, 0].astype(np.int64), table[:, 1:6], table[:, 6].astype(np.int64))


def _rows(path: Path) -> Iterator[Row]:
    """The rows of boxes, without titles and headers above them."""
    width, title = 0, None
    for where, cells in read_cells(path, 6):
        numbers = sum(map(is_number, cells))
        if len(cells) >= 6 and not numbers:
            if not _HEADER.fullmatch(" ".join(re.sub(r"[\W_]", "", cell) for cell in cells[:6]).lower()):
                raise InputError(f"{where}: the columns are {','.join(cells[:6])[:80]!r}; {_FORM}")
            title = None
        elif not width and numbers < 3:
            title = title or where
        elif len(cells) < 6:
            raise InputError(f"{where}: it has {len(cells)} of the 6 values that a box needs; {_FORM}")
        elif len(cells) != (width := width or len(cells)):
            raise InputError(
                f"{where}: it has {len(cells)} values, and the rows above have {width}; "
                "check for a decimal comma, or a line that was cut off"
            )
        else:
            yield Row(where, dict(zip(COLUMNS, [*cells, "1"], strict=False)))
    if title and not width:
        raise InputError(f"{title}: this is no row of boxes; {_FORM}")


def _stamp(boxes: Boxes) -> str:
    return hashlib.sha256(boxes.frames.tobytes() + boxes.rows.tobytes()).hexdigest()[:32]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
