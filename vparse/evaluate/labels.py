"""Label files: a table of ranges, a list of them without a header, or a MATLAB script."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from vparse.errors import InputError
from vparse.evaluate.masks import Masks
from vparse.files.text import Row, is_number, open_text, read_cells, read_rows

Range = tuple[int, int]  # first and last frame, both included

MAX_SCRIPT = 2**22  # characters; a script of 100,000 clips
_STATEMENT = re.compile(r"\w+[{(](end\+1|[0-9]{1,6})[})]\.gt_frame")
_RANGE = re.compile(r"([0-9]{1,15})(?::([0-9]{1,15}))?")


@dataclass(frozen=True)
class Labels:
    """One clip's abnormal frames. A fault in them counts only if the clip is scored."""

    ranges: tuple[Range, ...] = ()
    fault: str | None = None
    length: int | None = None  # of the clip, where each frame has a label of its own
    masks: Masks | None = None  # where the labels are made from them


def read_table(path: Path) -> dict[str, Labels]:
    """A CSV with the columns `clip,first,last`, by clip as it is spelled there."""
    rows = defaultdict(list)
    for row in read_rows(path, ("clip", "first", "last")):
        if not row.text("clip") and (row.cells["first"] or row.cells["last"]):
            raise InputError(f"{row.where}: the clip is empty; name it in every row")
        if row.cells["clip"]:
            rows[row.cells["clip"]].append(row)
    if not rows:
        raise InputError(f"{path} has no rows; add one for each range, such as clip01,510,610")
    return {clip: _labels(own) for clip, own in rows.items()}


def is_list(path: Path) -> bool:
    """Whether the file begins as `read_list` expects."""
    return _is_listed(next(read_cells(path, 4), ("", []))[1])


def read_list(path: Path) -> dict[str, Labels]:
    """Lines of `name class first last first last ...`, in which -1 -1 stands for no range."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for where, cells in read_cells(path, 4):
        if not _is_listed(cells):
            raise InputError(
                f"{where}: cannot read {' '.join(cells)[:60]!r}; write a name, a class and pairs of frames, "
                "as in gate.mp4 Theft 165 240 -1 -1"
            )
        name = re.split(r"[/\\]", Row(where, {"name": cells[0]}).text("name"))[-1]
        pairs = [pair for pair in zip(cells[2::2], cells[3::2], strict=True) if pair != ("-1", "-1")]
        rows[name] += [Row(where, {"first": first, "last": last}) for first, last in pairs or [("", "")]]
    return {clip: _labels(own) for clip, own in rows.items()}


def _is_listed(cells: list[str]) -> bool:
    return (
        len(cells) >= 4 and not len(cells) % 2 and not is_number(cells[1]) and all(map(is_number, cells[2:]))
    )


def _labels(rows: list[Row]) -> Labels:
    filled = [row for row in rows if row.cells["first"] or row.cells["last"]]
    if 0 < len(filled) < len(rows):
        return Labels(fault=f"{filled[0].where}: another row calls this clip all normal; remove one of them")
    try:
        return Labels(tuple(_checked(row.whole("first"), row.whole("last"), row.where) for row in filled))
    except InputError as error:
        return Labels(fault=str(error))


def _checked(first: int, last: int, where: str) -> Range:
    if not 1 <= first <= last:
        raise InputError(
            f"{where}: frames {first} to {last} are no range; "
            "frames count from 1, and the last cannot come before the first"
        )
    return first, last


def read_script(path: Path) -> list[Labels]:
    """Lines such as `TestVideoFile{end+1}.gt_frame = [5:90, 140:200];`, in clip order. Nothing is run."""
    with open_text(path) as file:
        text = file.read(MAX_SCRIPT)
    if len(text) == MAX_SCRIPT:
        raise InputError(f"{path} is past the limit of {MAX_SCRIPT:,} characters; check the path")
    clips: list[Labels] = []
    for number, statement in _statements(text):
        where = f"{path}, line {number}"
        target, _, value = statement.partition("=")
        value = value.strip()
        if "gt_frame" not in statement and value.replace(" ", "") in ("{}", "[]") and not clips:
            continue
        match = _STATEMENT.fullmatch("".join(target.split()))
        if not match or match[1] not in ("end+1", str(len(clips) + 1)) or not value:
            raise InputError(
                f"{where}: cannot read {statement[:60]!r}; write one line per clip, in order, such as "
                "TestVideoFile{end+1}.gt_frame = [5:90, 140:200];"
            )
        clips.append(Labels(_ranges(value, where)))
    if not clips:
        raise InputError(f"{path} labels no clip; check that it is the right file")
    return clips


def _statements(text: str) -> list[tuple[int, str]]:
    statements, begun, in_comment = [], [], False
    for number, line in enumerate([*text.rstrip("\x1a").split("\n"), ""], 1):
        if line.strip() in ("%{", "%}"):
            in_comment = line.strip() == "%{"
        code, continued, _ = ("" if in_comment else line.partition("%")[0]).partition("...")
        begun.append(code)
        if not continued:
            statements += [(number, part.strip()) for part in " ".join(begun).split(";") if part.strip()]
            begun = []
    return statements


def _ranges(value: str, where: str) -> tuple[Range, ...]:
    if value[0] == "[" and value[-1] == "]":
        value = value[1:-1]
    ranges = []
    for piece in ":".join(part.strip() for part in value.split(":")).replace(",", " ").split():
        if not (match := _RANGE.fullmatch(piece)):
            raise InputError(f"{where}: {piece[:40]!r} is no range; write [5:90, 140:200]")
        ranges.append(_checked(int(match[1]), int(match[2] or match[1]), where))
    return tuple(ranges)
