"""Text files and tables, also after an editor or a spreadsheet has saved them."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from vparse.errors import InputError

_DELIMITERS = ",;\t|"
_HEADER_LINES = 50  # how far down a header may stand, below titles and blank rows
_MAX_LINE = 2**20  # characters
_MAX_JSON = 2**28  # characters: some three million boxes, or an index of 200,000 clips
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# A separator before exactly three digits may be a decimal mark, so 1.000 and 1,000 are not accepted.
_WHOLE = re.compile(r"([+-]?[0-9]{1,15})([.,](0{1,2}|0{4,}))?")
_PADDED_QUOTE = re.compile(f'" +(?=[{_DELIMITERS}]|$)')
_UNDECODED = re.compile("[\udc80-\udcff]")
# Where the list separator is not a comma, a spreadsheet starts a cell after a semicolon or a tab.
_FORMULA = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def inert(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet would see the start of a formula."""
    return _FORMULA.sub(r"\1'", text)


def require_file(path: Path, name: object) -> None:
    """Refuse a folder, a device or a missing file. `name` is what the error calls it."""
    if not path.is_file():
        cause = "it is not a file" if path.exists() else "there is no such file"
        raise InputError(f"cannot read {name}: {cause}; check the path")


@contextmanager
def open_text(path: Path, form: str = "CSV") -> Iterator[TextIO]:
    """Open UTF-8, UTF-16 or UTF-32 text. Bytes of other code pages come through as lone surrogates.

    `form` is what to save a workbook or a document as.
    """
    require_file(path, path)
    try:
        with path.open("rb") as raw:
            head = raw.read(4)
        if head in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is a workbook or an archive, not text; save it as {form}")
        # JSON's rule (RFC 4627) serves any text: the byte-order mark, or else which of the first bytes are 0.
        with path.open(encoding=json.detect_encoding(head), errors="surrogateescape") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the file") from error
    except UnicodeError as error:
        raise InputError(f"{path} is damaged or is no text file; save it as UTF-8") from error


def read_json(path: Path, remedy: str) -> Any:
    """The content of a JSON file. `remedy` is the advice if it is damaged, or too long."""
    with open_text(path, "JSON") as file:
        text = file.read(_MAX_JSON)
    if len(text) == _MAX_JSON:
        raise InputError(f"{path} is past the limit of {_MAX_JSON:,} characters; {remedy}")
    try:
        return json.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, and no whole JSON file ({error}); {remedy}") from error


@dataclass(frozen=True)
class Row:
    """One row of a table. Its errors name the file, the line and the value."""

    where: str
    cells: dict[str, str]  # by column, stripped

    def text(self, column: str) -> str:
        if _UNDECODED.search(self.cells[column]):
            raise InputError(f"{self.where}: {column} is in an unknown code page; save the file as UTF-8")
        return self.cells[column]

    def whole(self, column: str) -> int:
        cell = self.cells[column]
        if match := _WHOLE.fullmatch(cell):
            return int(match[1])
        value = value_of(cell) if "e" in cell.lower() else math.nan  # as NumPy writes whole numbers
        if value.is_integer() and abs(value) < 1e15:
            return int(value)
        raise self._refusal(column, "a whole number without separators, such as 1250")

    def number(self, column: str) -> float:
        if math.isfinite(value := value_of(self.cells[column])):
            return value
        raise self._refusal(column, "a number, such as 1250.5")

    def flag(self, column: str) -> bool:
        cell = self.cells[column].casefold()
        if cell in ("true", "false"):
            return cell == "true"
        if _WHOLE.fullmatch(cell) and self.whole(column) in (0, 1):
            return self.whole(column) == 1
        raise self._refusal(column, "0 or 1")

    def _refusal(self, column: str, wanted: str) -> InputError:
        return InputError(f"{self.where}: {column} is {self.cells[column][:40]!r}; it must be {wanted}")


def read_rows(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Row]:
    """Stream the named columns of a table, passing over titles, blank rows and other columns."""
    with open_text(path) as file:
        lines = _lines(file, path)
        above, delimiter, header = _find_header(lines, columns, path)
        places = {column: _place(column, header, path) for column in columns}
        places |= {column: header.index(column) for column in optional if column in header}
        # Unless it is strict, the reader lets one stray quote swallow the rows below.
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                where = f"{path}, line {above + reader.line_num}"
                if any(cells[len(header) :]):
                    raise InputError(
                        f"{where}: it has more cells than the header; put quotes around a value "
                        f"that holds {delimiter!r}"
                    )
                cells += [""] * (len(header) - len(cells))
                if any(cells) and cells != header:
                    yield Row(where, {column: cells[place] for column, place in places.items()})
        except csv.Error as error:
            raise InputError(f"{path}, line {above + reader.line_num}: {error}; check its quotes") from error


def read_cells(
    path: Path, least: int, is_header: Callable[[list[str]], bool] = lambda cells: False
) -> Iterator[tuple[str, list[str]]]:
    """Stream a table that needs no header, and whose rows have `least` cells or more.

    Yields each line's place and cells, without blank lines, `#` comments and empty cells at a line's end.
    Spaces may separate the cells too. A header counts in a comment as well, where NumPy writes it.
    """
    with open_text(path) as file:
        lines = _lines(file, path)
        head = list(islice(lines, _HEADER_LINES))

        def fitness(mark: str) -> tuple[bool, int, bool]:
            # A decimal comma can make as many cells as the true separator does, but fewer that are numbers.
            rows = [_split(line, mark) for line in head]
            numbers = sum((len(cells) >= least) + sum(map(is_number, cells[:least])) for cells in rows)
            named = any(map(is_header, rows))
            # Spaces would also part a table with tabs, and lose its empty cells.
            return named and mark != " " and numbers > len(rows), numbers, named

        delimiter = max(";\t|, ", key=fitness)
        for number, line in enumerate(chain(head, lines), 1):
            cells = _split(line, delimiter)
            if cells and cells[0].startswith("#"):
                forms = (_split(line.lstrip('"# '), mark) for mark in (delimiter, *";\t|, "))
                cells = next(filter(is_header, forms), [])
            if cells:
                yield f"{path}, line {number}", cells


def folded(name: str) -> str:
    """The name as it compares, whatever its case and the form of its accents."""
    return unicodedata.normalize("NFC", name).casefold()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def value_of(cell: str) -> float:
    """The number in a cell, which may have a decimal comma; NaN if it holds none."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line.strip()]


def _split(line: str, delimiter: str) -> list[str]:
    """The cells without empty ones at the end. A run of spaces is one delimiter."""
    cells = _cells(" ".join(line.split()) if delimiter == " " else line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(_MAX_LINE):
        if len(line) == _MAX_LINE:
            raise InputError(f"{path} has a line of over {_MAX_LINE:,} characters; check that it is a table")
        yield _PADDED_QUOTE.sub('"', line.lstrip("\ufeff").rstrip("\x1a"))


def _find_header(lines: Iterator[str], columns: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """The line number, the delimiter and the cells of the first line that has all the columns."""
    missing = list(columns)
    for number, line in enumerate(islice(lines, _HEADER_LINES), 1):
        for delimiter in _DELIMITERS:
            header = _cells(line, delimiter)
            names = {cell.casefold() for cell in header}
            absent = [column for column in columns if column.strip().casefold() not in names]
            if not absent:
                return number, delimiter, header
            missing = min(missing, absent, key=len)
    raise InputError(f"{path} has no column {missing[0]!r}; its first row must be {','.join(columns)}")


def _place(column: str, header: list[str], path: Path) -> int:
    name = column.strip()
    places = [place for place, cell in enumerate(header) if cell.casefold() == name.casefold()]
    if len(places) > 1:  # two terms' names may differ only in case
        places = [place for place in places if header[place] == name and header.count(name) == 1]
    if len(places) != 1:
        raise InputError(f"{path} has the column {column!r} twice; keep one")
    return places[0]
