"""COCO's JSON: a list of results, or a data set with `annotations`."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vparse.box_files.boxes import Box, track_id
from vparse.errors import InputError
from vparse.files.text import Row, open_text

MAX_CHARACTERS = 2**28  # some three million boxes
SIDES = "left", "top", "width", "height"
_COCO_FORM = 'write [{"image_id": FRAME, "bbox": [LEFT, TOP, WIDTH, HEIGHT], "score": CONFIDENCE}, ...]'
_SUFFIX = re.compile(r"(\.rf\.[0-9a-f]+)?\.[A-Za-z]\w*$")  # Roboflow puts a hash before it


def read_coco(path: Path) -> Iterator[Box]:
    """The boxes, without crowds. Classes have the names in `categories`, or numbers.

    `image_id` is the frame, unless `images` names the frames' files.
    """
    content, names, frames = _content(path), {}, {}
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


def _content(path: Path) -> Any:
    with open_text(path, "JSON") as file:
        text = file.read(MAX_CHARACTERS)
    if len(text) == MAX_CHARACTERS:
        raise InputError(f"{path} is past the limit of {MAX_CHARACTERS:,} characters; give a table of boxes")
    try:
        return json.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no whole JSON file ({error}); {_COCO_FORM}") from error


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
    track = track_id(str(fields.get("track_id", fields.get("instance_id"))))
    values = {"image_id": frame, "score": entry.get("score", entry.get("confidence", 1))}
    values |= {"category": label, **dict(zip(SIDES, sides, strict=True))}
    row = Row(where, {name: str(value).strip() for name, value in values.items()})
    sides = [*map(row.number, SIDES)]
    return Box(where, row.whole("image_id"), sides, row.number("score"), track, row.text("category"))
