"""The Bayesian Interchange Format, as bnlearn, pgmpy, pyAgrum and JavaBayes write it."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.tables import Network, Table

log = logging.getLogger("vparse")

ON = {"true", "t", "yes", "y", "on", "present", "positive", "pos", "abnormal", "active"}
OFF = {"false", "f", "no", "n", "off", "absent", "negative", "neg", "normal", "inactive"}
OFF |= {"0", "-1", "s0", "state0"}
ONE = {"1", "s1", "state1"}  # on only beside a state that is off, since states may also count from 1
# A comment, a text in quotes, a mark, or a word. Commas and bars only part words.
_TOKEN = re.compile(r'//.*|/\*(?s:.*?)(?:\*/|\Z)|"[^"\n]*"|[{}()\[\];]|(?:(?!//|/\*)[^\s{}()\[\];,|"])+')
_MARKS = set("{}()[];")
_PROPERTY = re.compile(r"property\W+(observed|vparse_name)\b[\s=:]*(.*)", re.I)


@dataclass
class _Block:
    """`kind heading { statement; ... }`, as words."""

    line: int
    kind: str
    heading: list[str] = field(default_factory=list)
    statements: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True)
class _Variable:
    name: str  # the original one, if `write` had to change it
    states: tuple[str, ...]  # as the file lists them
    on: int  # which of those
    seen: bool | None


def read(path: Path) -> Network:
    """The network, with the observations that `write` keeps as properties."""
    text = unicodedata.normalize("NFC", tables.read_text(path))
    with naming_errors(path):
        if re.search("[\udc80-\udcff]", re.sub(r"//.*", "", text)):
            raise InputError("it is in an unknown code page; save it as UTF-8")
        if text.lstrip().startswith("<"):
            raise InputError("it is XML; save the network as plain BIF")
        blocks = list(_blocks(text))
        variables = _variables([block for block in blocks if block.kind == "variable"])
        given = [block for block in blocks if block.kind == "probability"]
        _require_one_table_each(given, variables)
        tables.require_size({block.heading[0]: len(block.heading) - 1 for block in given})
        by_child = {block.heading[0]: _table(block, variables) for block in given}
        seen = {entry.name: entry.seen for entry in variables.values() if entry.seen is not None}
        return tables.from_tables([by_child[name] for name in variables], seen)


def _blocks(text: str) -> Iterator[_Block]:
    block, depth = None, 0
    line, at = 1, 0  # where the latest block began, as a line and as a character
    for match in _TOKEN.finditer(text):
        if (token := match[0]).startswith(("//", "/*")) or (block is None and token == ";"):
            continue
        word = token.strip('"')
        if block is None:
            line, at = line + text.count("\n", at, match.start()), match.start()
            if word.lower() not in ("network", "variable", "probability"):
                raise InputError(
                    f"line {line} has {word[:30]!r}; begin with network, variable or probability"
                )
            block = _Block(line, word.lower())
        elif token in "{}" and not (block.statements and block.statements[-1][:1] == ["property"]):
            if (depth := depth + (1 if token == "{" else -1)) <= 0:
                yield block
                block, depth = None, 0
            elif not block.statements:
                block.statements.append([])
        elif not depth:
            if token not in _MARKS:
                block.heading.append(word)
        elif token == ";":
            block.statements.append([])
        elif token not in _MARKS or token == "(":
            block.statements[-1].append(word)
    if block:
        raise InputError(f"the {block.kind} of line {block.line} has no end; get the whole file")


def _variables(blocks: Sequence[_Block]) -> dict[str, _Variable]:
    variables: dict[str, _Variable] = {}
    for block in blocks:
        types = [words for words in block.statements if words[:2] == ["type", "discrete"]]
        if len(block.heading) != 1 or len(types) != 1 or block.heading[0] in variables:
            raise InputError(
                f"line {block.line} is no new variable; write "
                "variable NAME { type discrete [ 2 ] { no, yes }; }"
            )
        name, states = block.heading[0], tuple(types[0][3:])
        if len(set(states)) != 2 or len(states) != 2 or types[0][2] != "2":
            raise InputError(
                f"variable {name!r} does not have two states, and so is no noisy-OR; give it two"
            )
        properties = _properties(name, block)
        on = _on(name, states)
        seen = _place(name, states, properties["observed"]) == on if "observed" in properties else None
        original = unquote(properties["vparse_name"]) if "vparse_name" in properties else name
        variables[name] = _Variable(original, states, on, seen)
    if len({variable.name for variable in variables.values()}) < len(variables):
        raise InputError("two variables have the same vparse_name; remove that property from one")
    return variables


def _properties(name: str, block: _Block) -> dict[str, str]:
    """Those of a variable's properties that mean something here."""
    properties: dict[str, str] = {}
    for match in filter(None, (_PROPERTY.fullmatch(" ".join(words)) for words in block.statements)):
        if properties.setdefault(match[1].lower(), match[2]) != match[2]:
            raise InputError(f"variable {name!r} has the property {match[1]} twice; keep one")
    return properties


def _place(name: str, states: Sequence[str], observed: str) -> int:
    """Which of a variable's states was observed. Case counts only where it tells them apart."""
    if observed in states:
        return states.index(observed)
    folded = [state.casefold() for state in states]
    if folded.count(observed.casefold()) != 1:
        raise InputError(f"variable {name!r} is observed as {observed[:30]!r}; write {' or '.join(states)}")
    return folded.index(observed.casefold())


def _on(name: str, states: Sequence[str]) -> int:
    """Which of two states means on. Unless both names say so, it is a guess, and gets a warning."""
    first, second = (state.lower() for state in states)
    on = int((second in ON) - (second in OFF) >= (first in ON) - (first in OFF))
    if states[on].lower() not in ON | ONE or states[1 - on].lower() not in OFF:
        place = ("first", "second")[on]
        log.warning("variable %r has the states %r and %r, and the %s is taken as on", name, *states, place)
    return on


def _require_one_table_each(blocks: Sequence[_Block], variables: dict[str, _Variable]) -> None:
    left = dict(variables)
    for block in blocks:
        if unknown := [name for name in block.heading or [""] if name not in variables]:
            raise InputError(f"line {block.line} has the unknown variable {unknown[0]!r}; declare it")
        if left.pop(block.heading[0], None) is None:
            raise InputError(
                f"line {block.line} is a second table of variable {block.heading[0]!r}; keep one"
            )
    if left:
        raise InputError(f"variable {next(iter(left))!r} has no table; add its probability")


def _table(block: _Block, variables: dict[str, _Variable]) -> Table:
    child, *parents = (variables[name] for name in block.heading)
    where = f"the table of variable {child.name!r} in line {block.line}"
    values = np.full((2,) * len(block.heading), np.nan)
    default = np.full(2, np.nan)

    def numbers(words: list[str], amount: int) -> list[float]:
        try:
            if len(words) == amount:
                return [*map(float, words)]
        except ValueError:
            pass
        raise InputError(f"{where} has {' '.join(words)[:60]!r}; write {amount} numbers, with decimal points")

    for kind, *words in filter(None, block.statements):
        if kind == "table":  # the child's state changes slowest
            values = np.moveaxis(np.reshape(numbers(words, values.size), values.shape), 0, -1)
        elif kind == "default":
            default = np.array(numbers(words, 2))
        elif kind == "(":
            states = list(zip(parents, words, strict=False))
            if len(states) < len(parents) or any(word not in parent.states for parent, word in states):
                raise InputError(f"{where} has the row {' '.join(words)[:60]!r}; name a state of each parent")
            row = tuple(parent.states.index(word) for parent, word in states)
            if not np.isnan(values[row]).all():
                raise InputError(f"{where} has the row {', '.join(words[: len(parents)])} twice; keep one")
            values[row] = numbers(words[len(parents) :], 2)
        elif kind != "property":
            raise InputError(
                f"{where} has {kind[:30]!r}; write table, default, or the parents' states in brackets"
            )
    if np.isnan(values := np.where(np.isnan(values), default, values)).any():
        raise InputError(f"{where} lacks a row; give one for all states of its parents")
    flipped = tuple(axis for axis, variable in enumerate([*parents, child]) if variable.on == 0)
    return Table(child.name, tuple(variable.name for variable in parents), np.flip(values, flipped))


def contents(network: Network, path: Path) -> dict[Path, Iterator[str]]:
    """The lines of the file."""
    return {path: _lines(network)}


def _lines(network: Network) -> Iterator[str]:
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
