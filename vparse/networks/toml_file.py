"""A network as a TOML file, whose mistakes are reported with their lines."""

import re
import tomllib
import unicodedata
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vparse.errors import InputError
from vparse.networks import tables
from vparse.networks.noisy_or import TwoLayers
from vparse.networks.tables import BINARY, EntryError, Table, require_known, which_on

MAX_CHARACTERS = 2**20  # tens of thousands of arrows
_MAX_VALUE_LINES = 30  # that are searched for the start of a value which spans several
_TEXTS = ("title", "note")
_LISTS = ("states", "parents")  # of a table, whose other keys are rows
_TABLES = {  # with an example of each
    "priors": "[priors] and under it burglary = 0.001",
    "strengths": "[strengths.alarm] and under it burglary = 0.95",
    "leaks": "[leaks] and under it alarm = 0.001",
    "tables": '[tables.wet] and under it parents = ["rain"], yes = 0.9 and no = 0.1',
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
    r"^[^\"'=]*,[^\"'=]*=": 'put the states of a row in double quotes, as in "yes, no" = 0.9',
    r"=\s*[^\W\d][\w ]*$": 'put a state in double quotes, as in sky = "grey"',
    r"^[^\"'=]*(\w +\w|[^\x00-\x7f])[^\"'=]*[=\]]": 'put a name with spaces or accents in "double quotes"',
}


@contextmanager
def entries(path: Path) -> Iterator[tuple[list[Table], dict[str, Any], str, str]]:
    """The tables, the observations, the title and the note. An error within the block gets its line."""
    # Systems differ in whether an accent is stored with its letter or after it.
    lines = unicodedata.normalize("NFC", tables.read_text(path, MAX_CHARACTERS, "\x1a")).split("\n")
    try:
        content = _parse(lines)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}{_syntax(str(error), lines)}") from error
    try:
        _check_form(content)
        yield _tables(content), content.get("observed", {}), content.get("title", ""), content.get("note", "")
    except EntryError as error:
        key = error.key
        if key[:1] == ("tables",) and not _holds(content, key[:2]):  # the node is declared in another way
            key = "strengths", key[1]
        raise InputError(f"{path}, line {_line(lines, key)}: {error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _tables(content: dict[str, Any]) -> list[Table]:
    gates = TwoLayers(content.get("priors", {}), content.get("strengths", {}), {}, content.get("leaks", {}))
    written, states = content.get("tables", {}), dict.fromkeys([*gates.priors, *gates.strengths], BINARY)
    for name, entry in written.items():
        if name in states:
            raise EntryError(f"{name!r} has a prior or strengths too; keep one of the two", "tables", name)
        states[name] = _names(name, entry, "states", BINARY)
    if not states:
        raise EntryError(f"the network has no cause; write {_TABLES['priors']}")
    gates.check(states)
    for effect, causes in gates.strengths.items():
        for cause in causes:
            if which_on(states[cause]) != (1, True):
                remedy = f'give it the states ["no", "yes"], or give {effect!r} a table'
                raise EntryError(f"{cause!r} is not just off or on; {remedy}", "strengths", effect, cause)
    scopes = {name: [*_names(name, entry, "parents", ()), name] for name, entry in written.items()}
    for name, node in ((name, node) for name, scope in scopes.items() for node in scope):
        require_known(node, states, f"{name!r} has an unknown parent", "tables", name, "parents")
    tables.require_size({name: [len(states[node]) for node in scope] for name, scope in scopes.items()})
    return gates.tables() + [_table(written[name], scope, states) for name, scope in scopes.items()]


def _names(node: str, entry: dict[str, Any], key: str, default: tuple[str, ...]) -> tuple[str, ...]:
    """A table's `states` or `parents`."""
    names = entry.get(key, [*default])
    listed = isinstance(names, list) and (names or not default)
    if not (listed and all(isinstance(name, str) and name.strip() for name in names)):
        raise EntryError(f'the {key} are no list of names; write {key} = ["a", "b"]', "tables", node, key)
    _check_text("".join(names), "tables", node, key)
    return tuple(names)


def _table(entry: dict[str, Any], scope: list[str], states: Mapping[str, tuple[str, ...]]) -> Table:
    """A row's key has the parents' states, parted by commas. `default` fills the other rows."""
    *parents, name = scope
    rows = {key: _row(name, key, entry[key], states[name]) for key in entry if key not in _LISTS}
    rest = np.array(rows.pop("default" if parents else "prior", np.nan))
    try:
        listed = ((re.split(" *, *", key.strip()), row) for key, row in rows.items())
        return tables.from_rows([(node, states[node]) for node in scope], listed, rest)
    except InputError as error:
        raise EntryError(f"the table of {name!r}: {error}", "tables", name) from error


def _row(node: str, key: str, typed: Any, states: tuple[str, ...]) -> list[float]:
    """The probability of each state. Where those are such as no and yes, that of yes alone will do."""
    on, is_plain = which_on(states)
    row = [1 - typed, typed][:: on or -1] if is_plain and type(typed) in (int, float) else typed
    fits = isinstance(row, list) and len(row) == len(states)
    if fits and all(type(p) in (int, float) and 0 <= p <= 1 for p in row):
        return row
    remedy = "a probability, such as 0.9" if is_plain else f"a list of probabilities, for {', '.join(states)}"
    raise EntryError(f"{key!r} is given as {typed!r}; write {remedy}", "tables", node, key)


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
        else:
            require_known(key, [*_TABLES, *_TEXTS], "a network has no part", key)
            _check_table(value, key)


def _check_table(table: object, *key: str) -> None:
    if not isinstance(table, dict):
        raise EntryError(f"{'.'.join(key)!r} is no table; write {_TABLES[key[0]]}", *key)
    for name, value in table.items():
        _check_text(name, *key, name)
        if not name.strip():
            raise EntryError("a name is blank; give one that can be read", *key, name)
        if key in (("strengths",), ("tables",)):
            _check_table(value, *key, name)
        elif isinstance(value, dict):
            remedy = 'give it one value, and put a name with a dot in "double quotes"'
            raise EntryError(f"{name!r} holds a table; {remedy}", *key, name)
        elif key[0] not in ("observed", "tables") and type(value) not in (int, float):
            remedy = "write a number such as 0.05, without quotes"
            raise EntryError(f"{name!r} is given as {value!r}; {remedy}", *key, name)


def _check_text(text: str, *key: str) -> None:
    if re.search(_UNDECODED, text):
        raise EntryError(_SLIPS[_UNDECODED], *key)
