"""The Bayesian Interchange Format, as bnlearn, pgmpy, pyAgrum and JavaBayes write it."""

import math
import re
import unicodedata
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from itertools import count, product
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.noisy_or import TwoLayers, to_tables
from vparse.networks.tables import BINARY, Table, Variable

# Marks within quotes are swapped for private characters while the text is taken apart.
_HIDDEN = {ord(mark): 0x10FF00 + ord(mark) for mark in "{}()[];,| \t"}
_SHOWN = {private: mark for mark, private in _HIDDEN.items()}
_QUOTE_OR_COMMENT = re.compile(r'"([^"\n]*)"|(?<!:)//.*|/\*(?s:.*?)(?:\*/|\Z)')
_PROPERTY = re.compile(r"(?<=[{;])\s*+property\b(?! *[,}])[^;]*+", re.I)
_OURS = re.compile(r"\s*property\W+(observed|vparse_name)\b[\s=:]*(.*)", re.I | re.S)
_BLOCK = re.compile(r"[\s;]*+(\w+|\S)([^{}]*+)(?:\{((?:[^{}]++|\{[^{}]*+\})*+)\})?")
_TYPE = re.compile(r"\btype\s+discrete\s*\[?\s*([0-9]{1,15})\s*\]?\s*\{(.*?)\}", re.I | re.S)
_ENTRY = re.compile(r"\s*(?:\((.*)\)|(table|default|property)\b)?(.*)", re.I | re.S)


class _Block(NamedTuple):
    """`kind heading { body }`."""

    line: int
    kind: str
    heading: str
    body: str


def read(path: Path) -> tuple[list[Table], dict[str, str]]:
    """Each variable's table, and the states of those that our property `observed` marks."""
    text = unicodedata.normalize("NFC", tables.read_text(path))
    with naming_errors(path):
        if text.lstrip().startswith("<"):
            raise InputError("it is XML; save the network as plain BIF")
        blocks = list(_blocks(text))
        variables, seen = _variables([block for block in blocks if block.kind == "variable"])
        families = _families([block for block in blocks if block.kind == "probability"], variables)
        tables.require_size({name: [len(v[1]) for v in scope] for name, (_, scope) in families.items()})
        return [_table(*families[name]) for name in variables], seen


def _blocks(text: str) -> Iterator[_Block]:
    def plain(match: re.Match[str]) -> str:
        return " " + (match[1] or "").translate(_HIDDEN) + " " + "\n" * match[0].count("\n")

    # A property is free text, and may have braces of its own.
    text = _PROPERTY.sub(lambda match: re.sub("[{}]", " ", match[0]), _QUOTE_OR_COMMENT.sub(plain, text))
    line, at = 1, 0  # where the latest block began, as a line and as a character
    for match in _BLOCK.finditer(text.rstrip("; \t\n")):
        line, at = line + text.count("\n", at, match.start(1)), match.start(1)
        if (kind := match[1].lower()) not in ("network", "variable", "probability"):
            raise InputError(f"line {line} has {kind[:30]!r}; begin with network, variable or probability")
        if match[3] is None:
            raise InputError(f"the {kind} of line {line} has no end; get the whole file")
        yield _Block(line, kind, match[2], match[3])


def _shown(text: str) -> str:
    """A name as it is meant."""
    if re.search("[\udc80-\udcff]", text):
        raise InputError("it is in an unknown code page; save it as UTF-8")
    return text.strip().translate(_SHOWN)


def _names(text: str, amount: int | None = None, known: Container[str] = ()) -> list[str]:
    """Parted by commas, as pgmpy's with their spaces are, if that gives so many names or known ones."""
    names = [_shown(name) for name in re.split("[,|]", text) if name.strip()]
    fit = len(names) == amount or all(name in known for name in names)
    return names if fit else [*map(_shown, re.findall(r"[^\s,|]+", text))]


def _variables(blocks: list[_Block]) -> tuple[dict[str, Variable], dict[str, str]]:
    """By their names in the file, which may not be the original ones; and the observations."""
    variables, seen = dict[str, Variable](), {}
    for line, _, heading, body in blocks:
        if not (name := _shown(heading)) or name in variables or len(types := _TYPE.findall(body)) != 1:
            example = "variable NAME { type discrete [ 2 ] { no, yes }; }"
            raise InputError(f"line {line} is no new variable; write {example}")
        states = tuple(_names(types[0][1], size := int(types[0][0])))
        if not 0 < len(set(states)) == len(states) == size:
            raise InputError(f"variable {name!r} does not have as many states as it says; name each once")
        ours: dict[str, str] = {}
        for match in filter(None, (_OURS.match(part.translate(_SHOWN)) for part in re.split("[;}]", body))):
            if ours.setdefault(match[1].lower(), value := match[2].strip()) != value:
                raise InputError(f"variable {name!r} has the property {match[1]} twice; keep one")
        variables[name] = unquote(ours["vparse_name"]) if "vparse_name" in ours else name, states
        seen[variables[name][0]] = ours.get("observed")
    return variables, {name: state for name, state in seen.items() if state is not None}


def _families(blocks: list[_Block], variables: Mapping[str, Variable]) -> dict[str, tuple[_Block, list]]:
    """The one block that has each variable's table, with the parents and last the variable."""
    families = {}
    for block in blocks:
        names = _names(block.heading.strip().removeprefix("(").removesuffix(")"), known=variables) or [""]
        for name in names:
            tables.require_known(name, variables, f"line {block.line} has the unknown variable")
        if names[0] in families:
            raise InputError(f"line {block.line} is a second table of variable {names[0]!r}; keep one")
        families[names[0]] = block, [variables[name] for name in (*names[1:], names[0])]
    if lacking := [name for name in variables if name not in families]:
        raise InputError(f"variable {lacking[0]!r} has no table; add its probability")
    return families


def _table(block: _Block, scope: list[Variable]) -> Table:
    shape, rows, given = [len(states) for _, states in scope], [], {}
    with naming_errors(f"the table of variable {scope[-1][0]!r} in line {block.line}"):
        for statement in filter(str.strip, block.body.split(";")):
            labels, word, rest = _ENTRY.findall(statement)[0]
            if labels or not word:
                rows.append((_names(labels, len(scope) - 1), _numbers(rest, shape[-1])))
            elif (word := word.lower()) in given:
                raise InputError(f"it has {word} twice; keep one")
            elif word == "table":  # the child's state changes slowest
                given[word] = np.reshape(_numbers(rest, math.prod(shape)), (shape[-1], -1)).T.reshape(shape)
            elif word == "default":
                given[word] = np.array(_numbers(rest, shape[-1]))
        return tables.from_rows(scope, rows, given.get("table", given.get("default", np.array(np.nan))))


def _numbers(text: str, amount: int) -> list[float]:
    with suppress(ValueError):
        numbers = [*map(float, text.replace(",", " ").split())]
        if len(numbers) == amount and math.isfinite(sum(numbers)):
            return numbers
    raise InputError(f"it has {text.strip()[:60]!r}; write {amount} numbers, with decimal points")


def contents(network: TwoLayers, path: Path) -> dict[Path, Iterator[str]]:
    """The lines of the file."""
    return {path: _lines(network)}


def _lines(network: TwoLayers) -> Iterator[str]:
    """Names that other readers would refuse become plainer ones, and are kept as properties."""
    named = [*network.priors, *network.strengths]
    taken = set(named)

    def fresh(name: str) -> str:
        base = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"[^A-Za-z0-9_]", "_", name)[:60])
        unused = next(option for n in count() if (option := f"{base}_{n}" if n else base) not in taken)
        taken.add(unused)
        return unused

    plain = {name: name if re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) else fresh(name) for name in named}
    written = list(to_tables(network, lambda effect: fresh(f"{effect}_link")))
    yield "network vparse {\n}"
    for name in (table.variable for table in written):
        yield f"variable {plain.setdefault(name, name)} {{\n  type discrete [ 2 ] {{ no, yes }};"
        if plain[name] != name:
            yield f"  property vparse_name = {quote(name, safe='')} ;"
        if network.seen.get(name) is not None:
            yield f"  property observed = {'yes' if network.seen[name] else 'no'} ;"
        yield "}"
    for table in written:
        parents = ", ".join(plain[name] for name in table.parents)
        heading = f"{plain[table.variable]} | {parents}" if parents else plain[table.variable]
        yield f"probability ( {heading} ) {{"
        rows = product(BINARY, repeat=len(table.parents))
        for states, (off, on) in zip(rows, table.array.reshape(-1, 2).tolist(), strict=True):
            yield f"  ({', '.join(states)}) {off}, {on};" if states else f"  table {off}, {on};"
        yield "}"
