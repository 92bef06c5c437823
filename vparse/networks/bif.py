"""The Bayesian Interchange Format, as bnlearn, pgmpy, pyAgrum and JavaBayes write it."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, product
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.tables import Table, TwoLayers

# A comment, a text in quotes, a mark, or a word. Commas, bars and the other brackets only part words.
_TOKEN = re.compile(r'//.*|/\*(?s:.*?)(?:\*/|\Z)|"[^"\n]*"|[{}(;]|(?:(?!//|/\*)[^\s{}()\[\];,|"])+')
_PROPERTY = re.compile(r"property\W+(observed|vparse_name)\b[\s=:]*(.*)", re.I)


class _Block(NamedTuple):
    """`kind heading { statement; ... }`, as words."""

    line: int
    kind: str
    heading: list[str]
    statements: list[list[str]]


class _Variable(NamedTuple):
    name: str  # the original one, if it had to be changed for the file
    states: tuple[str, ...]
    seen: int | None  # the index of its state, if it is observed


def read(path: Path) -> tuple[list[Table], dict[str, int]]:
    """Each variable's table, and the states of those that our property `observed` marks."""
    text = unicodedata.normalize("NFC", tables.read_text(path))
    with naming_errors(path):
        if re.search("[\udc80-\udcff]", re.sub(r"//.*", "", text)):
            raise InputError("it is in an unknown code page; save it as UTF-8")
        if text.lstrip().startswith("<"):
            raise InputError("it is XML; save the network as plain BIF")
        blocks = list(_blocks(text))
        variables = _variables([block for block in blocks if block.kind == "variable"])
        given = _by_child([block for block in blocks if block.kind == "probability"], variables)
        sizes = {name: len(variable.states) for name, variable in variables.items()}
        tables.require_size({name: [*map(sizes.__getitem__, block.heading)] for name, block in given.items()})
        seen = {name: state for name, _, state in variables.values() if state is not None}
        return [_table(given[name], variables) for name in variables], seen


def _blocks(text: str) -> Iterator[_Block]:
    matches = (match for match in _TOKEN.finditer(text) if not match[0].startswith(("//", "/*")))
    line, at = 1, 0  # where the latest block began, as a line and as a character
    for first in (match for match in matches if match[0] != ";"):
        line, at = line + text.count("\n", at, first.start()), first.start()
        if (kind := first[0].strip('"').lower()) not in ("network", "variable", "probability"):
            raise InputError(f"line {line} has {kind[:30]!r}; begin with network, variable or probability")
        block, depth = _Block(line, kind, [], [[]]), 0
        for match in matches:
            token = match[0]
            # The text of a property may have braces of its own.
            if token in "{}" and block.statements[-1][:1] != ["property"]:
                if (depth := depth + (1 if token == "{" else -1)) <= 0:
                    break
            elif token == ";":
                block.statements.append([])
            elif depth or token != "(":
                (block.statements[-1] if depth else block.heading).append(token.strip('"'))
        else:
            raise InputError(f"the {kind} of line {line} has no end; get the whole file")
        yield block


def _variables(blocks: Sequence[_Block]) -> dict[str, _Variable]:
    """By their names in the file."""
    variables: dict[str, _Variable] = {}
    for line, _, heading, statements in blocks:
        types = [words[2:] for words in statements if words[:2] == ["type", "discrete"]]
        if len(heading) != 1 or len(types) != 1 or heading[0] in variables:
            example = "variable NAME { type discrete [ 2 ] { no, yes }; }"
            raise InputError(f"line {line} is no new variable; write {example}")
        name, states = heading[0], tuple(types[0][1:])
        if types[0][:1] != [str(len(states))] or not 0 < len(set(states)) == len(states):
            raise InputError(f"variable {name!r} does not have as many states as it says; name each once")
        properties: dict[str, str] = {}
        for match in filter(None, (_PROPERTY.fullmatch(" ".join(words)) for words in statements)):
            if properties.setdefault(match[1].lower(), match[2]) != match[2]:
                raise InputError(f"variable {name!r} has the property {match[1]} twice; keep one")
        seen = _index(name, states, properties["observed"]) if "observed" in properties else None
        original = unquote(properties["vparse_name"]) if "vparse_name" in properties else name
        variables[name] = _Variable(original, states, seen)
    if len({variable.name for variable in variables.values()}) < len(variables):
        raise InputError("two variables have the same vparse_name; remove that property from one")
    return variables


def _index(name: str, states: Sequence[str], observed: str) -> int:
    """Which of a variable's states was observed. Case counts only where it tells them apart."""
    alike = [n for n, state in enumerate(states) if state.casefold() == observed.casefold()]
    if observed not in states and len(alike) != 1:
        raise InputError(f"variable {name!r} is observed as {observed[:30]!r}; write {' or '.join(states)}")
    return states.index(observed) if observed in states else alike[0]


def _by_child(blocks: Sequence[_Block], variables: Mapping[str, _Variable]) -> dict[str, _Block]:
    """The one block that has each variable's table."""
    by_child: dict[str, _Block] = {}
    for block in blocks:
        if unknown := [name for name in block.heading or [""] if name not in variables]:
            raise InputError(f"line {block.line} has the unknown variable {unknown[0]!r}; declare it")
        if by_child.setdefault(child := block.heading[0], block) is not block:
            raise InputError(f"line {block.line} is a second table of variable {child!r}; keep one")
    if lacking := [name for name in variables if name not in by_child]:
        raise InputError(f"variable {lacking[0]!r} has no table; add its probability")
    return by_child


def _table(block: _Block, variables: Mapping[str, _Variable]) -> Table:
    child, *parents = (variables[name] for name in block.heading)
    where = f"the table of variable {child.name!r} in line {block.line}"
    values = np.full([len(variable.states) for variable in (*parents, child)], np.nan)
    default = np.full(len(child.states), np.nan)
    indices = [{state: n for n, state in enumerate(parent.states)} for parent in parents]

    def numbers(words: list[str], amount: int = len(child.states)) -> list[float]:
        with suppress(ValueError):
            if len(words) == amount:
                return [*map(float, words)]
        raise InputError(f"{where} has {' '.join(words)[:60]!r}; write {amount} numbers, with decimal points")

    for kind, *words in filter(None, block.statements):
        if kind == "table":  # the child's state changes slowest
            values = np.reshape(numbers(words, values.size), (len(default), -1)).T.reshape(values.shape)
        elif kind == "default":
            default[:] = numbers(words)
        elif kind == "(":
            row: tuple = tuple(map(dict.get, indices, words))
            if len(row) < len(parents) or None in row:
                raise InputError(f"{where} has the row {' '.join(words)[:60]!r}; name a state of each parent")
            if not math.isnan(values[row][0]):
                raise InputError(f"{where} has the row {', '.join(words[: len(parents)])} twice; keep one")
            values[row] = numbers(words[len(parents) :])
        elif kind != "property":
            raise InputError(f"{where} has {kind[:30]!r}; write table, default, or (the parents' states)")
    if np.isnan(values := np.where(np.isnan(values), default, values)).any():
        raise InputError(f"{where} lacks a row; give one for all states of its parents")
    return Table(child.name, tuple(parent.name for parent in parents), values, child.states)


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
    written = list(tables.to_tables(network, lambda effect: fresh(f"{effect}_link")))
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
        rows = product(("no", "yes"), repeat=len(table.parents))
        for states, (off, on) in zip(rows, table.values.reshape(-1, 2).tolist(), strict=True):
            yield f"  ({', '.join(states)}) {off}, {on};" if states else f"  table {off}, {on};"
        yield "}"
