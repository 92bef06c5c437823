"""Label files: a table of ranges, or the MATLAB script of the UCSD sets."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from vparse.errors import InputError
from vparse.text import Row, open_text, read_rows

Range = tuple[int, int]  # first and last frame, both included

MAX_SCRIPT = 2**22  # characters; a script of 100,000 clips
_STATEMENT = re.compile(r"\w+[{(](end\+1|[0-9]{1,6})[})]\.gt_frame")
_RANGE = re.compile(r"([0-9]{1,15})(?::([0-9]{1,15}))?")


@dataclass(frozen=True)
class Labels:
    """One clip's abnormal frames. A fault in them counts only if the clip is scored."""

    ranges: tuple[Range, ...] = ()
    fault: str | None = None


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
