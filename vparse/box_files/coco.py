"""COCO's JSON: a list of results, or a data set with `annotations`. `image_id` is the frame."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vparse.box_files.boxes import Box
from vparse.errors import InputError
from vparse.files.text import Row, open_text

MAX_CHARACTERS = 2**28  # some three million boxes
SIDES = "left", "top", "width", "height"
_FORM = 'write [{"image_id": FRAME, "bbox": [LEFT, TOP, WIDTH, HEIGHT], "score": CONFIDENCE}, ...]'


def is_json(path: Path) -> bool:
    with open_text(path) as file:
        head = "".join(file.read(1000).lstrip("\ufeff").split())
    return head.startswith(("[{", "[]", "[[", '{"', "{}")) or (bool(head) and path.suffix.lower() == ".json")


def read_coco(path: Path) -> Iterator[Box]:
    """The boxes. Classes have the names in `categories`, or numbers."""
    content, names = _content(path), {}
    if isinstance(content, dict):
        categories = content.get("categories")
        listed = categories if isinstance(categories, list) else ()
        names = {str(each.get("id")): each.get("name") for each in listed if isinstance(each, dict)}
        content = content.get("annotations")
    if not isinstance(content, list):
        raise InputError(f"{path} holds no list of COCO results; {_FORM}")
    for number, entry in enumerate(content, 1):
        yield _box(f"{path}, entry {number}", entry, names)


def _content(path: Path) -> Any:
    with open_text(path, "JSON") as file:
        text = file.read(MAX_CHARACTERS)
    if len(text) == MAX_CHARACTERS:
        raise InputError(f"{path} is past the limit of {MAX_CHARACTERS:,} characters; give a table of boxes")
    try:
        return json.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no whole JSON file ({error}); {_FORM}") from error


def _box(where: str, entry: Any, names: Mapping[str, Any]) -> Box:
    sides = entry.get("bbox") if isinstance(entry, dict) else None
    if not (isinstance(sides, list) and len(sides) == 4 and "image_id" in entry):
        raise InputError(f"{where} lacks an image_id, or a bbox of four numbers; {_FORM}")
    category = entry.get("category_id")
    label = (
        entry.get("category_name")
        or names.get(str(category).removesuffix(".0"))
        or ("" if category is None else category)
    )
    values = {"image_id": entry["image_id"], "score": entry.get("score", entry.get("confidence", 1))}
    values |= {"category": label, **dict(zip(SIDES, sides, strict=True))}
    row = Row(where, {name: str(value).strip() for name, value in values.items()})
    sides = [*map(row.number, SIDES)]
    return Box(where, row.whole("image_id"), sides, row.number("score"), -1, row.text("category"))
