"""Boxes as detectors and labelling tools write them: tables, COCO's JSON and YOLO's folders."""

import re
from array import array
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.io.text import Row, folded, is_number, open_text, read_cells, read_json, value_of
from vparse.types import Array

MAX_EXTENT = 1e6  # pixels; far beyond any picture, and small enough for exact areas
MAX_LABEL = 40  # characters of a label that are kept
_WHOLE = re.compile(r"^([0-9]+)[.,]0+$")  # a class's number, written as a fraction
# MOTChallenge's classes. The distractors are people on vehicles, static people, look-alikes and reflections.
MOT_CLASSES, PEDESTRIAN, DISTRACTORS = set(map(str, range(1, 14))), "1", ("2", "7", "8", "12")


class Box(NamedTuple):
    """What a reader finds in one row."""

    where: str  # for messages
    frame: int
    sides: list[float]  # left, top, width, height
    confidence: float = 1.0
    id: int = -1
    label: str = ""
    mot_class: bool = False  # whether the label is a bare number from the class column of MOTChallenge text


@dataclass(frozen=True, eq=False)
class Boxes:
    """One clip's boxes, whatever their format. A box may have no area, or reach beyond the picture."""

    source: Path
    frames: Array = field(repr=False)  # (N,) ascending, from 1
    rows: Array = field(repr=False)  # (N, 5): left, top, width, height, confidence on the file's own scale
    ids: Array = field(repr=False)  # (N,) of their tracks; negative where there is none
    labels: Array = field(repr=False)  # (N,) of their classes; empty where there is none
    relative: bool = False  # whether lengths are shares of the picture, and not pixels
    mot_classes: bool = False  # whether the labels are numbers of MOTChallenge's classes

    @classmethod
    def of(cls, source: Path, boxes: Iterable[Box], relative: bool = False) -> "Boxes":
        """Check the boxes, which may come in any order."""
        keys, values, codes, numbered = array("q"), array("d"), dict[str, int](), True
        for box in boxes:
            if box.frame < 1:
                raise InputError(f"{box.where}: frame is {box.frame}; count frames from 1")
            if not (min(box.sides[2:]) >= 0 and all(abs(side) <= MAX_EXTENT for side in box.sides)):
                sides = ",".join(f"{side:g}" for side in box.sides)
                raise InputError(
                    f"{box.where}: {sides} is no box; give left, top, width and height in pixels"
                )
            code = codes.setdefault(_WHOLE.sub(r"\1", box.label)[:MAX_LABEL], len(codes))
            keys.extend([box.frame, box.id, code])
            values.extend([*box.sides, box.confidence])
            numbered &= box.mot_class
        (frames, ids, label), rows = np.asarray(keys).reshape(-1, 3).T, np.asarray(values).reshape(-1, 5)
        if not relative and 0 < rows[:, 2:4].max(initial=0) <= 1:
            raise InputError(
                f"no box in {source} is larger than a pixel; give pixels, not shares of the picture"
            )
        labels = np.array([*codes], object)[label]
        mot_classes = numbered and PEDESTRIAN in codes and set(codes) <= MOT_CLASSES
        listed = cls(source, frames.copy(), rows, ids.copy(), labels, relative, mot_classes)
        # Most files are in order, and a copy would double the memory that they take.
        return listed if (frames[1:] >= frames[:-1]).all() else listed.where(frames.argsort(kind="stable"))

    @property
    def last(self) -> int:
        """The last frame that has a box; 0 if none has."""
        return int(self.frames.max(initial=0))

    @property
    def has_ids(self) -> bool:
        """Whether every box has an id, which no other in its frame has."""
        return bool(len(self.ids) and self.ids.min() >= 0 and not len(self.twins()))

    def twins(self) -> Array:
        """The indices of the boxes whose id an earlier one in their frame has too."""
        order = np.lexsort((self.ids, self.frames))
        return order[1:][(np.diff(self.frames) == 0) & (np.diff(self.ids[order]) == 0)]

    def at(self, frame: int) -> Array:
        """The rows of one frame, in the file's order."""
        return self.rows[self.span(frame)]

    def span(self, frame: int) -> slice:
        return slice(*np.searchsorted(self.frames, [frame, frame + 1]))

    def where(self, kept: Array) -> "Boxes":
        return replace(
            self, frames=self.frames[kept], rows=self.rows[kept], ids=self.ids[kept], labels=self.labels[kept]
        )

    def of_classes(self, classes: Sequence[str] | None) -> "Boxes":
        """Those with these labels, in any case. All, if no class is named or they have none."""
        if not (classes and any(self.labels)):
            return self
        wanted = {folded(label) for label in classes}
        return self.where(np.array([folded(label) in wanted for label in self.labels], bool))

    def in_pixels(self, size: tuple[int, int] | None) -> "Boxes":
        """With lengths in pixels, given the clip's width and height."""
        if not self.relative:
            return self
        if size is None:
            raise InputError(
                f"{self.source} has shares of a picture whose size is not known; give boxes in pixels"
            )
        return replace(self, rows=self.rows * (*size, *size, 1), relative=False)

    def counted(self) -> "Boxes":
        """The true boxes that are to be found: their flag, in the place of the confidence, is not 0.

        Of MOTChallenge's classes, only pedestrians are.
        """
        return self.where((self.rows[:, 4] != 0) & ((self.labels == PEDESTRIAN) | (not self.mot_classes)))

    def distractors(self, frame: int) -> Array:
        """Which of a frame's true boxes it is neither right nor wrong to report."""
        return np.isin(self.labels[self.span(frame)], DISTRACTORS) & self.mot_classes


def _track_id(cell: str) -> int:
    """The id in a cell; -1 if it holds none."""
    number = value_of(cell)
    return int(number) if number.is_integer() and 0 <= number < 1e15 else -1


def _listed_classes(paths: Iterable[Path]) -> list[str]:
    """The names of the classes, one a line, in the first of these files that exists."""
    for path in filter(Path.is_file, paths):
        with open_text(path) as file:
            return [line.strip().encode(errors="replace").decode() for line in file]
    return []


SIDES = "left", "top", "width", "height"
MOT = "frame", "id", *SIDES, "confidence"
_MOT_PLACES = {name: place for place, name in enumerate(MOT[:6])}  # of the columns that every row has
_TABLE_FORM = f"write {','.join(MOT)}"
# What each column may be called, in lower-case letters and digits. The first of these that a header has wins.
_NAMES = {
    "frame": (
        r"frame",
        r"frame(id|n[or]?|num|number|idx|index)",
        r"image(id)?",
        r"frame(?!time|w|h|rate)\w*",
    ),
    "id": (r"track(er|ing)?id", r"(object|obj|target|instance|person)?id(entity)?", r"track"),
    "confidence": (r"\w*(conf|confidence)(score)?", r"\w*score", r"prob(ability)?|flag"),
    "label": (r"(class|category|label)?name", r"label|category|class|cls", r"(label|category|class)(id|idx)"),
    "clip": (r"(clip|video|sequence)(name|id)?",),
    "x centre": (r"cx|xc|xcent(er|re)|cent(er|re)x|xmid",),
    "y centre": (r"cy|yc|ycent(er|re)|cent(er|re)y|ymid",),
    "left": (r"x0", r"x?left|x1|xmin|minx|xtl|tlx|topleftx|leftx", r"x"),
    "top": (r"y0", r"y?top|y1|ymin|miny|ytl|tly|toplefty|topy", r"y"),
    "right": (r"x?right|x2|xmax|maxx|xbr|brx|bottomrightx|rightx", r"x1"),
    "bottom": (r"y?bottom|y2|ymax|maxy|ybr|bry|bottomrighty|bottomy", r"y1"),
    "width": (r"w|width",),
    "height": (r"h|height",),
}
# Corners come first: beside them, a width and a height are often the picture's.
_LAYOUTS = ("left", "top", "right", "bottom"), ("x centre", "y centre", "width", "height"), SIDES
_MOT_HEADER = re.compile(
    r"frame\w* \w*id\w* \w*(left|x|x1|xmin) \w*(top|y|y1|ymin) \w*(width|w) \w*(height|h)"
)


def read_table(path: Path) -> Iterator[Box]:
    """MOTChallenge text, or any columns that a header names. Titles and repeated headers are skipped."""
    places = _MOT_PLACES | {"confidence": 6}
    named = width = 0  # the number of cells in the header, and in the first row of boxes
    title, clip = None, None
    classes = _listed_classes([path.with_name("labels.txt")])  # as CVAT exports them
    for where, cells in read_cells(path, 6, lambda cells: _layout(_columns(cells)) is not None):
        numbers = sum(map(is_number, cells))
        if not numbers and ((len(cells) >= 6 and not named) or _layout(_columns(cells))):
            places, named, title = _header(where, cells), len(cells), None
        elif not width and numbers < 3:
            title = title or where  # or a row of units
        elif len(cells) < 6 and not named:
            raise InputError(f"{where}: it has {len(cells)} of the 6 values that a box needs; {_TABLE_FORM}")
        elif len(cells) != (width := width or len(cells)) and not len(cells) <= named >= width:
            raise InputError(
                f"{where}: it has {len(cells)} values, and the rows above have {width}; "
                "check for a decimal comma, or a line that was cut off"
            )
        elif len(cells) > named > 0 and not _is_mot(places):
            raise InputError(
                f"{where}: it has {len(cells)} values, and the header names {named}; name every column, "
                "and check for a decimal comma"
            )
        else:
            cells += [""] * (named - len(cells))
            row = Row(where, {name: cells[place] for name, place in places.items() if place < len(cells)})
            if row.cells.get("clip") != (clip := clip or row.cells.get("clip")):
                raise InputError(f"{where}: a second clip begins here; give each a file, <clip>.csv")
            box = _table_box(row)
            # MOTChallenge's rows of ten have a place in the world there, and its shorter ones a class.
            if not named and len(cells) in (8, 9) and (number := _track_id(cells[7])) >= 0:
                label = classes[number - 1] if 0 < number <= len(classes) else str(number)
                box = box._replace(label=label, mot_class=not classes)
            yield box
    if title and not width:
        raise InputError(f"{title}: this is no row of boxes; {_TABLE_FORM}")


def _plain(cells: list[str]) -> list[str]:
    """The names without units, punctuation and case."""
    return [re.sub(r"[(\[].*[)\]]|[\W_]", "", cell).lower() for cell in cells]


def _columns(cells: list[str]) -> dict[str, int]:
    """The place of each column that these cells name."""
    names = [re.sub(r"^(bounding)?(b?box|bb)|(px|pixels)$", "", cell) for cell in _plain(cells)]
    places = {}
    for column, patterns in _NAMES.items():
        matches = (n for pattern in patterns for n, name in enumerate(names) if re.fullmatch(pattern, name))
        if (place := next(matches, None)) is not None:
            places[column], names[place] = place, ""
    return places


def _layout(places: Container[str]) -> tuple[str, ...] | None:
    return next((layout for layout in _LAYOUTS if all(name in places for name in layout)), None)


def _is_mot(places: dict[str, int]) -> bool:
    return _MOT_PLACES.items() <= places.items()


def _header(where: str, cells: list[str]) -> dict[str, int]:
    places = _columns(cells)
    if not _layout(places) and _MOT_HEADER.fullmatch(" ".join(_plain(cells[:6]))):
        places |= _MOT_PLACES
    if not (layout := _layout(places)) or "frame" not in places:
        lack = "the frame" if layout else "a box, as left, top, width, height or as x1, y1, x2, y2"
        raise InputError(f"{where}: the columns are {','.join(cells)[:120]!r}; name those of {lack}")
    plain = _plain(cells)
    if twice := [cells[place] for place in places.values() if plain.count(plain[place]) > 1]:
        raise InputError(f"{where}: the column {twice[0]!r} is there twice; keep one")
    if _is_mot(places) and "confidence" not in places and 6 not in places.values():
        places["confidence"] = 6
    return places


def _table_box(row: Row) -> Box:
    layout = _layout(row.cells)
    assert layout
    x, y, width, height = map(row.number, layout)
    if "right" in layout:
        if width < x or height < y:
            raise InputError(f"{row.where}: its second corner lies before its first; check the header")
        width, height = width - x, height - y
    elif "x centre" in layout:
        x, y = x - width / 2, y - height / 2
    track = _track_id(row.cells.get("id", ""))
    confidence = row.number("confidence") if "confidence" in row.cells else 1.0
    label = row.text("label") if "label" in row.cells else ""
    return Box(row.where, row.whole("frame"), [x, y, width, height], confidence, track, label)


_COCO_FORM = 'write [{"image_id": FRAME, "bbox": [LEFT, TOP, WIDTH, HEIGHT], "score": CONFIDENCE}, ...]'
_SUFFIX = re.compile(r"(\.rf\.[0-9a-f]+)?\.[A-Za-z]\w*$")  # Roboflow puts a hash before it


def read_coco(path: Path) -> Iterator[Box]:
    """A list of COCO results, or a data set with `annotations`. Crowds are left out.

    Classes have the names in `categories`, or numbers. `image_id` is the frame, unless `images` names the
    frames' files.
    """
    content, names, frames = read_json(path, f"give a table of boxes, or {_COCO_FORM}"), {}, {}
    if isinstance(content, dict):
        names = _by_id(content.get("categories"), "name")
        frames = _frames(path, _by_id(content.get("images"), "file_name"))
        content = content.get("annotations")
    if not isinstance(content, list):
        raise InputError(f"{path} holds no list of COCO results; {_COCO_FORM}")
    for number, entry in enumerate(content, 1):
        if not (isinstance(entry, dict) and entry.get("iscrowd") in (1, "1")):
            yield _coco_box(f"{path}, entry {number}", entry, names, frames)


def _key(value: Any) -> str:
    """An id as it compares, whether it was written as 7, 7.0 or "7"."""
    return str(value).removesuffix(".0")


def _by_id(entries: Any, field: str) -> dict[str, str]:
    listed = entries if isinstance(entries, list) else ()
    return {_key(e.get("id")): str(e[field]) for e in listed if isinstance(e, dict) and e.get(field)}


def _frames(path: Path, files: Mapping[str, str]) -> dict[str, int]:
    """Each image's frame: the last number in its file's name that no two images share."""
    if not files:
        return {}
    numbers = [re.findall(r"[0-9]{1,15}", _SUFFIX.sub("", name))[::-1] for name in files.values()]
    for column in zip(*numbers, strict=False):
        frames = [*map(int, column)]
        if len(set(frames)) == len(frames):
            # Where there is a frame 0, as in CVAT's exports, it is the clip's first.
            return dict(zip(files, np.add(frames, 0 in frames).tolist(), strict=True))
    raise InputError(
        f"{path}: the names of its images, such as {next(iter(files.values()))[:80]!r}, do not number the "
        "frames of one clip; give each clip a file, and each image a file_name such as 000001.jpg"
    )


def _coco_box(where: str, entry: Any, names: Mapping[str, str], frames: Mapping[str, int]) -> Box:
    sides = entry.get("bbox") if isinstance(entry, dict) else None
    if not (isinstance(sides, list) and len(sides) == 4 and "image_id" in entry):
        raise InputError(f"{where} lacks an image_id, or a bbox of four numbers; {_COCO_FORM}")
    category = entry.get("category_id")
    label = entry.get("category_name") or names.get(_key(category), "" if category is None else category)
    if frames and _key(entry["image_id"]) not in frames:
        raise InputError(f"{where}: no image with a file_name has the id {entry['image_id']}; list it")
    frame = frames.get(_key(entry["image_id"]), entry["image_id"])
    # CVAT keeps the track among the attributes. An annotation's own `id` is no track.
    fields = entry | (entry["attributes"] if isinstance(entry.get("attributes"), dict) else {})
    track = _track_id(str(fields.get("track_id", fields.get("instance_id"))))
    values = {"image_id": frame, "score": entry.get("score", entry.get("confidence", 1))}
    values |= {"category": label, **dict(zip(SIDES, sides, strict=True))}
    row = Row(where, {name: str(value).strip() for name, value in values.items()})
    sides = [*map(row.number, SIDES)]
    return Box(where, row.whole("image_id"), sides, row.number("score"), track, row.text("category"))


_YOLO_COLUMNS = ("class", "x", "y", "width", "height", "sixth", "seventh")
MAX_SHARE = 1.5  # of the picture; a box may reach a little beyond it
_YOLO_FILE = re.compile(r"([^.].*?)[_-](?:frame_?)?([0-9]{1,15})\.txt")
_YOLO_FORM = "write class, centre x, centre y, width and height in shares of the picture, then the confidence"


def frame_files(folder: Path) -> dict[str, list[tuple[int, Path]]]:
    """By the folded name of their clip: the frames and their files, here or in the folder `labels`."""
    by_clip = defaultdict[str, list[tuple[int, Path]]](list)
    for place in folder, folder / "labels":
        for file in sorted(place.iterdir()) if place.is_dir() and not by_clip else ():
            if match := _YOLO_FILE.fullmatch(folded(file.name)):
                by_clip[match[1]].append((int(match[2]), file))
    return dict(by_clip)


def read_yolo(folder: Path, clip: str) -> Iterator[Box]:
    """One clip's boxes, in shares of the picture, from a file `<clip>_<frame>.txt` for each frame with any.

    Classes have the names in `classes.txt`, or numbers.
    """
    files = frame_files(folder).get(folded(clip), [])
    seen: dict[int, Path] = {}
    folders = [folder, *(file.parent for _, file in files[:1])]
    names = _listed_classes(place / name for place in folders for name in ("classes.txt", "obj.names"))
    for frame, file in files:
        if frame == 0:  # even an empty file shows how the others are numbered
            raise InputError(f"{file} is of frame 0; count frames from 1, so add 1 to each file's number")
        if seen.setdefault(frame, file) != file:
            raise InputError(f"{file} and {seen[frame].name} are both of frame {frame}; keep one")
        for where, cells in read_cells(file, 5):
            if any(map(is_number, cells)):  # and so no header
                yield _yolo_box(where, frame, cells, names)


def _yolo_box(where: str, frame: int, cells: list[str], names: Sequence[str]) -> Box:
    if not 5 <= len(cells) <= len(_YOLO_COLUMNS):
        raise InputError(f"{where}: it has {len(cells)} values, and so is no YOLO box; {_YOLO_FORM}")
    row = Row(where, dict(zip(_YOLO_COLUMNS, cells, strict=False)))
    x, y, width, height, *rest = map(row.number, _YOLO_COLUMNS[1 : len(cells)])
    if min(width, height) < 0 or max(map(abs, (x, y, width, height))) > MAX_SHARE:
        raise InputError(
            f"{where}: {x:g} {y:g} {width:g} {height:g} are no shares of the picture; {_YOLO_FORM}"
        )
    if is_number(cells[0]):
        number = row.whole("class")
        label = names[number] if 0 <= number < len(names) else str(number)
    else:
        label = row.text("class")
    # A tracker writes its id last, with or without a confidence before it.
    has_id = len(rest) == 2 or (len(rest) == 1 and (_track_id(cells[-1]) > 0 or cells[-1] == "0"))
    confidence = rest[0] if len(rest) > has_id else 1.0
    sides = [x - width / 2, y - height / 2, width, height]
    return Box(where, frame, sides, confidence, _track_id(cells[-1]) if has_id else -1, label)


CVAT_EXPORT = 'in CVAT, export as "MOT 1.1" and give its gt/gt.txt, or as "COCO 1.0" and give its JSON file'


def _refuse_xml(path: Path) -> Iterator[Box]:
    raise InputError(f"{path} is XML, which is not read; {CVAT_EXPORT}")


# Each format of files: its reader, its suffixes, and a pattern for its start without white space, if it has
# one. A file is known by its start, or else by its suffix. A new format is a reader and a line here.
FORMATS = [
    (read_table, (".txt", ".csv", ".tsv"), None),
    (read_coco, (".json",), r'\[[\[{\]]|\{["}]'),
    (_refuse_xml, (), r"<\?xml|<annotation"),
]
