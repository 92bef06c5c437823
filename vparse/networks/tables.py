"""The conditional tables of a network, and what the readers of its three formats share."""

import gzip
import math
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.io.text import folded, open_text, require_file
from vparse.settings import suggest
from vparse.types import Array

USUAL_LEAK = 0.001  # of an effect that has none of its own: that of `models.alarm`
MAX_CHARACTERS = 2**25
MAX_VARIABLES = 2**18
MAX_PARENTS = 18  # of one table
MAX_ROWS = 2**21  # of all tables
ROUGH = 0.0201  # how far from 1 a row may add up: six times 0.17 is 1.02

# The names of states that say which of two is on.
ON = {"true", "t", "yes", "y", "on", "present", "positive", "pos", "abnormal", "active"}
OFF = {"false", "f", "no", "n", "off", "absent", "negative", "neg", "normal", "inactive"}
OFF |= {"0", "-1", "s0", "state0"}
ONE = {"1", "s1", "state1"}  # on only beside a state that is off, since states may also count from 1
BINARY: tuple[str, ...] = ("no", "yes")

Variable = tuple[str, tuple[str, ...]]  # its name and its states
Row = tuple[Sequence[str], Sequence[float]]


class EntryError(InputError):
    """A mistake in one entry of a network. `key` is its place in a TOML file, such as ("priors", "flu")."""

    def __init__(self, message: str, *key: str) -> None:
        super().__init__(message)
        self.key = key


class Gate(NamedTuple):
    """A noisy-OR, which stands for a table that may be far too large to build. State 1 is on."""

    leak: float | None  # None leaves it to the model
    strengths: dict[str, float]

    @property
    def floor(self) -> float:
        """The leak, or else the usual one."""
        return USUAL_LEAK if self.leak is None else self.leak


class Table(NamedTuple):
    """P(variable | parents), for variables with any number of states."""

    variable: str
    parents: tuple[str, ...]
    values: Array | Gate  # an axis for the states of each parent, and last that of the variable's own
    states: tuple[str, ...] = BINARY

    @property
    def array(self) -> Array:
        """The values, with a gate's table built."""
        if not isinstance(gate := self.values, Gate):
            return gate
        with np.errstate(divide="ignore"):
            nats = ([0, -np.log1p(-p)] for p in gate.strengths.values())
            total = reduce(np.add.outer, nats, np.array(-np.log1p(-gate.floor)))
        return np.stack([np.exp(-total), -np.expm1(-total)], axis=-1) + 0.0  # turns -0.0 into 0.0


def read_text(path: Path, most: int = MAX_CHARACTERS, padding: str = "\x1a\0") -> str:
    """A network file's text without a byte order mark or `padding` at its end, unless it is too long."""
    require_file(path, path)
    try:
        with (
            gzip.open(path, "rt", encoding="utf-8", errors="surrogateescape")
            if path != unpacked(path)
            else open_text(path, "plain text")
        ) as file:
            text = file.read(most + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack {path}: {error}; get the whole file, or drop its .gz") from error
    if len(text) > most:
        raise InputError(f"{path} has over {most:,} characters, the limit; give a smaller network")
    return text.lstrip("\ufeff").rstrip(padding)


def unpacked(path: Path) -> Path:
    """A file's name without .gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def require_count(variables: int) -> None:
    """Refuse too many variables."""
    if variables > MAX_VARIABLES:
        raise InputError(f"it has {variables:,} variables, past the limit of {MAX_VARIABLES:,}; give fewer")


def require_size(shapes: Mapping[str, Sequence[int]]) -> None:
    """Refuse tables of these shapes before they are built. A row is two entries."""
    require_count(len(shapes))
    for variable, shape in shapes.items():
        if len(shape) - 1 > MAX_PARENTS:
            raise InputError(
                f"variable {variable!r} has {len(shape) - 1:,} parents, past the limit of {MAX_PARENTS}; "
                "write its table as a chain of smaller ones, or as TOML"
            )
    if (rows := sum(map(math.prod, shapes.values())) // 2) > MAX_ROWS:
        raise InputError(f"its tables have {rows:,} rows, past the limit of {MAX_ROWS:,}; make them chains")


def which_on(states: Sequence[str]) -> tuple[int, bool]:
    """Which state means on, and whether there are two whose names say so. Otherwise it is a guess."""
    if len(states) != 2:
        return 0, False
    names = [state.lower() for state in states]
    first, second = ((name in ON) - (name in OFF) for name in names)
    on = int(second >= first)
    return on, names[on] in ON | ONE and names[1 - on] in OFF


def require_known(name: str, known: Collection[str], fault: str, *key: str) -> None:
    """Refuse a mistyped name, with the nearest one. It may also be in the wrong case."""
    if name not in known:
        meant = next((each for each in known if folded(each) == folded(str(name))), str(name))
        raise EntryError(f"{fault} {name!r}; {suggest(meant, known) if known else 'declare it'}", *key)


def state_index(variable: str, states: Sequence[str], state: str, *key: str) -> int:
    """Which of a variable's states is meant. Case counts only where it tells two apart."""
    if state in states:
        return states.index(state)
    if len(alike := [n for n, name in enumerate(states) if folded(name) == folded(state)]) != 1:
        raise EntryError(f"{variable!r} has no state {state[:30]!r}; {suggest(state, states)}", *key)
    return alike[0]


def from_rows(scope: Sequence[Variable], rows: Iterable[Row], rest: Array) -> Table:
    """A table from its rows, each of which has a state of each parent and then the probabilities.

    `scope` has the parents, and last the variable. What no row gives comes from `rest`, which is NaN where it
    gives nothing either.
    """
    *parents, (name, states) = scope
    values = np.full([len(listed) for _, listed in scope], np.nan)
    for labels, numbers in rows:
        if len(labels) != len(parents):
            raise InputError(f"it has the row ({', '.join(labels)[:60]}); name one state of each parent")
        row = tuple(state_index(*parent, label) for parent, label in zip(parents, labels, strict=True))
        if not math.isnan(values[row][0]):
            raise InputError(f"it has the row ({', '.join(labels)}) twice; keep one")
        values[row] = numbers
    if len(gaps := np.argwhere(np.isnan(values := np.where(np.isnan(values), rest, values)))):
        case = ", ".join(f"{node} = {listed[n]}" for (node, listed), n in zip(parents, gaps[0], strict=False))
        raise InputError(f"it lacks a row; give {f'that for {case}' if parents else 'its prior'}")
    return Table(name, tuple(parent for parent, _ in parents), values, states)
