"""A noisy-OR network as a TOML file, whose mistakes are reported with their lines."""

import re
import tomllib
import unicodedata
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from vparse.errors import InputError
from vparse.networks.tables import TwoLayers, read_text
from vparse.settings import suggest

MAX_CHARACTERS = 2**20  # tens of thousands of arrows
_MAX_VALUE_LINES = 30  # that are searched for the start of a value which spans several
_TEXTS = ("title", "note")
_TABLES = {  # with an example of each
    "priors": "[priors] and under it burglary = 0.001",
    "strengths": "[strengths.alarm] and under it burglary = 0.95",
    "leaks": "[leaks] and under it alarm = 0.001",
    "observed": "[observed] and under it alarm = true",
}
_UNDECODED = "[\udc80-\udcff]"
# What a line that is no TOML may look like, and the remedy. The first match counts.
_SLIPS = {
    _UNDECODED: "it is in an unknown code page; save the file as UTF-8",
    r"^\{\\rtf": "this is rich text; save the file as plain text",
    "[“”„‘’«»]": 'it has curly quotes; type straight ones, as in "sore throat"',
    r"[^\S \t]|[\u200b\ufeff]": "it has a no-break or invisible space; type that line again",
    r"=\s*(\d*,\d|\.\d|[\d.]+\s*%|\d+\s*/)": "write a number with a point and a digit before it, as in 0.05",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "write a state as true or false, in lower case",
    r"^[^\"'=]*(\w +\w|[^\x00-\x7f])[^\"'=]*[=\]]": 'put a name with spaces or accents in "double quotes"',
}


class EntryError(InputError):
    """A mistake in one entry of a network. `key` is its place in a file, such as ("priors", "flu")."""

    def __init__(self, message: str, *key: str) -> None:
        super().__init__(message)
        self.key = key


@contextmanager
def entries(path: Path) -> Iterator[dict[str, Any]]:
    """The file's content, whose form is checked. An `EntryError` within the block gets its line."""
    # Systems differ in whether an accent is stored with its letter or after it.
    lines = unicodedata.normalize("NFC", read_text(path, MAX_CHARACTERS, padding="\x1a")).split("\n")
    try:
        content = _parse(lines)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}{_syntax(str(error), lines)}") from error
    try:
        _check_form(content)
        yield content
    except EntryError as error:
        raise InputError(f"{path}, line {_line(lines, error.key)}: {error}") from error


def _line(lines: list[str], key: tuple[str, ...]) -> int:
    """tomllib keeps no positions, so find the shortest start of the file that has the key."""

    def has_key(count: int) -> bool:
        for whole in range(count, max(count - _MAX_VALUE_LINES, 0), -1):
            with suppress(tomllib.TOMLDecodeError):
                return _holds(_parse(lines[:whole]), key)
        return False

    return 1 + bisect_left(range(1, len(lines)), True, key=has_key)


def contents(network: TwoLayers, path: Path) -> dict[Path, list[str]]:
    """The text of the file."""

    def numbers(table: Mapping[str, float]) -> dict[str, float]:
        return {name: float(number) for name, number in table.items()}

    content = {
        "priors": numbers(network.priors),
        "strengths": {effect: numbers(causes) for effect, causes in network.strengths.items()},
        "leaks": numbers(network.leaks),
        "observed": {name: bool(state) for name, state in network.seen.items() if state is not None},
    }
    return {path: [tomli_w.dumps(content).rstrip()]}


def _parse(lines: list[str]) -> dict[str, Any]:
    return tomllib.loads("\n".join([*lines, ""]))


def _holds(table: Any, key: tuple[str, ...]) -> bool:
    return not key or (key[0] in table and _holds(table[key[0]], key[1:]))


def _syntax(message: str, lines: list[str]) -> str:
    """What follows the file's name in the refusal of text that is no TOML."""
    match = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message, re.DOTALL)
    if not match:
        return " has a value too long or too deeply nested to read; give each name one number"
    number = int(match[2] or len(lines))
    line = lines[number - 1].split(" #")[0]
    if re.search("overwrite|twice|Duplicate", match[1]):
        remedy = "it repeats a name from above; keep one of the two"
    else:
        usual = f"{match[1]}; write a heading such as [priors], or an entry such as flu = 0.05"
        remedy = next((remedy for slip, remedy in _SLIPS.items() if re.search(slip, line)), usual)
    return f", line {number}: cannot read {line.strip()[:60]!r}: {remedy}"


def _check_form(content: dict[str, Any]) -> None:
    for key, value in content.items():
        if key in _TEXTS:
            if not isinstance(value, str):
                raise EntryError(f'the {key} must be text; write {key} = "..."', key)
            _check_text(value, key)
        elif key not in _TABLES:
            raise EntryError(f"a network has no part {key!r}; {suggest(key, [*_TABLES, *_TEXTS])}", key)
        else:
            _check_table(value, key)
    if not content.get("priors"):
        raise EntryError(f"the network has no cause; write {_TABLES['priors']}")


def _check_table(table: object, *key: str) -> None:
    if not isinstance(table, dict):
        raise EntryError(f"{'.'.join(key)!r} is no table; write {_TABLES[key[0]]}", *key)
    for name, value in table.items():
        _check_text(name, *key, name)
        if not name.strip():
            raise EntryError("a name is blank; give one that can be read", *key, name)
        if key == ("strengths",):
            _check_table(value, *key, name)
        elif isinstance(value, dict):
            remedy = 'give it one value, and put a name with a dot in "double quotes"'
            raise EntryError(f"{name!r} holds a table; {remedy}", *key, name)
        elif key == ("observed",) and value not in (True, False):
            raise EntryError(f"{name!r} is observed as {value!r}; write true or false", *key, name)
        elif key != ("observed",) and type(value) not in (int, float):
            remedy = "write a number such as 0.05, without quotes"
            raise EntryError(f"{name!r} is given as {value!r}; {remedy}", *key, name)


def _check_text(text: str, *key: str) -> None:
    if re.search(_UNDECODED, text):
        raise EntryError(_SLIPS[_UNDECODED], *key)
