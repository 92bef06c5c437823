"""Tables of boxes: MOTChallenge text, or any columns that a header names."""

import re
from collections.abc import Container, Iterator
from pathlib import Path

from vparse.box_files.boxes import Box, listed_classes, track_id
from vparse.errors import InputError
from vparse.files.text import Row, is_number, read_cells

MOT = ("frame", "id", "left", "top", "width", "height", "confidence")
_TABLE_FORM = f"write {','.join(MOT)}"
# What each column may be called, in lower-case letters and digits. The first of these that a header has wins.
_NAMES = {
    "frame": (
        r"frame",
        r"frame(id|n|no|nr|num|number|idx|index)",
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
_LAYOUTS = (
    ("left", "top", "right", "bottom"),
    ("x centre", "y centre", "width", "height"),
    ("left", "top", "width", "height"),
)
_MOT_HEADER = re.compile(
    r"frame\w* \w*id\w* \w*(left|x|x1|xmin) \w*(top|y|y1|ymin) \w*(width|w) \w*(height|h)"
)


def read_table(path: Path) -> Iterator[Box]:
    """The boxes of a table, whose titles and repeated headers are passed over."""
    places, named = {name: place for place, name in enumerate(MOT)}, 0
    width, title, clip = 0, None, None
    classes = listed_classes([path.with_name("labels.txt")])  # as CVAT exports them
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
            present = {name: place for name, place in places.items() if place < max(len(cells), named)}
            row = Row(where, {name: "".join(cells[place : place + 1]) for name, place in present.items()})
            if row.cells.get("clip") != (clip := clip or row.cells.get("clip")):
                raise InputError(f"{where}: a second clip begins here; give each a file, <clip>.csv")
            box = _table_box(row)
            # MOTChallenge's rows of ten have a place in the world there, and its shorter ones a class.
            if not named and len(cells) in (8, 9) and (number := track_id(cells[7])) >= 0:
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
    names = [re.sub(r"^(bounding)?(b?box|bb)|(px|pixels)$", "", each) for each in _plain(cells)]
    places = {}
    for column, patterns in _NAMES.items():
        found = (n for pattern in patterns for n, name in enumerate(names) if re.fullmatch(pattern, name))
        if (place := next(found, None)) is not None:
            places[column], names[place] = place, ""
    return places


def _layout(places: Container[str]) -> tuple[str, ...] | None:
    return next((layout for layout in _LAYOUTS if all(name in places for name in layout)), None)


def _is_mot(places: dict[str, int]) -> bool:
    return all(places.get(name) == place for place, name in enumerate(MOT[:6]))


def _header(where: str, cells: list[str]) -> dict[str, int]:
    places = _columns(cells)
    if not _layout(places) and _MOT_HEADER.fullmatch(" ".join(_plain(cells[:6]))):
        places |= {name: place for place, name in enumerate(MOT[:6])}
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
    track = track_id(row.cells.get("id", ""))
    confidence = row.number("confidence") if "confidence" in row.cells else 1.0
    label = row.text("label") if "label" in row.cells else ""
    return Box(row.where, row.whole("frame"), [x, y, width, height], confidence, track, label)
