"""The conditional tables that UAI and BIF files hold, and the noisy-OR network that they may state."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.io.text import open_text
from vparse.types import Array

log = logging.getLogger("vparse")

USUAL_LEAK = 0.001  # of an effect that has none of its own: that of `models.alarm`
MAX_CHARACTERS = 2**25
MAX_VARIABLES = 2**18
MAX_PARENTS = 18  # of one table
MAX_ROWS = 2**21  # of all tables
WRITTEN_PARENTS = 8  # an effect with more is written as a chain
TOLERANCE = 2e-4  # of a table's entries, which may have been rounded to four digits
RELATIVE_TOLERANCE = 2e-3  # as a share of the entry, since evidence for a rare event magnifies its error
NOTED_DEVIATION = 2e-5  # the share above which a table gets a warning; six significant digits stay below

# The names of states that say which of two is on.
ON = {"true", "t", "yes", "y", "on", "present", "positive", "pos", "abnormal", "active"}
OFF = {"false", "f", "no", "n", "off", "absent", "negative", "neg", "normal", "inactive"}
OFF |= {"0", "-1", "s0", "state0"}
ONE = {"1", "s1", "state1"}  # on only beside a state that is off, since states may also count from 1


class Table(NamedTuple):
    """P(variable | parents), for variables with any number of states."""

    variable: str
    parents: tuple[str, ...]
    values: Array  # an axis for the states of each parent, and last that of the variable's own
    states: tuple[str, ...] = ("no", "yes")


class TwoLayers(NamedTuple):
    """A noisy-OR network of causes and effects: the arguments of `Evidence`."""

    priors: Mapping[str, float]
    strengths: Mapping[str, Mapping[str, float]]
    seen: Mapping[str, bool | None]
    leaks: Mapping[str, float]


class _Gate(NamedTuple):
    """One variable's noisy-OR. Without parents, its leak is its prior."""

    leak: float
    strengths: dict[str, float]


def read_text(path: Path, most: int = MAX_CHARACTERS, padding: str = "\x1a\0") -> str:
    """A network file's text without a byte order mark or `padding` at its end, unless it is too long."""
    with open_text(path, "plain text") as file:
        text = file.read(most + 1)
    if len(text) > most:
        raise InputError(f"{path} has over {most:,} characters, the limit; give a smaller network")
    return text.lstrip("\ufeff").rstrip(padding)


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


def is_conditional(values: Array) -> bool:
    """Whether the last axis holds probabilities that add up to 1."""
    return bool(((values >= 0) & (values <= 1)).all() and (abs(values.sum(axis=-1) - 1) <= TOLERANCE).all())


def from_tables(tables: Sequence[Table], seen: Mapping[str, int]) -> TwoLayers:
    """The noisy-OR network that tables state, one for each variable. The links of chains are summed out.

    `seen` has the index of each observed variable's state.
    """
    on = {table.variable: _on(table) for table in tables}
    gates = {table.variable: _gate(table, on) for table in tables}
    children = Counter(parent for table in tables for parent in table.parents)
    priors = {table.variable: gates[table.variable].leak for table in tables if not table.parents}
    try:
        order = list(TopologicalSorter({table.variable: table.parents for table in tables}).static_order())
    except CycleError as error:
        raise InputError(f"variable {error.args[1][0]!r} is its own ancestor; remove an arrow") from None
    if not priors:
        raise InputError("it has no variables; check the file")
    for name in order:
        for link in [parent for parent in gates[name].strengths if parent not in priors]:
            if link in seen or children[link] > 1:
                cause = "is observed" if link in seen else "has several children"
                raise InputError(
                    f"variable {link!r} has both parents and children, and {cause}, so it is no link of a "
                    "chain; give a network of two layers, causes and effects"
                )
            gates[name] = _without_link(name, gates[name], link, gates.pop(link))
    strengths = {name: gate.strengths for name, gate in gates.items() if name not in priors}
    observed = {name: state == on[name] for name, state in seen.items()}
    return TwoLayers(priors, strengths, observed, {name: gates[name].leak for name in strengths})


def _on(table: Table) -> int:
    """Which of a variable's two states means on. Unless both names say so, it is a guess, with a warning."""
    name, states = table.variable, [state.lower() for state in table.states]
    if len(states) != 2:
        raise InputError(f"variable {name!r} has {len(states)} states, and so is no noisy-OR; give it two")
    first, second = ((state in ON) - (state in OFF) for state in states)
    on = int(second >= first)
    if states[on] not in ON | ONE or states[1 - on] not in OFF:
        message = "variable %r has the states %r and %r, and the %s is taken as on"
        log.warning(message, name, *table.states, ("first", "second")[on])
    return on


def _gate(table: Table, on_states: Mapping[str, int]) -> _Gate:
    """The noisy-OR that a table is, given which state of each variable is on."""
    name, count = table.variable, len(table.parents)
    if len(set(table.parents)) < count:
        raise InputError(f"variable {name!r} has a parent twice; name each once")
    if not is_conditional(table.values):
        raise InputError(f"the probabilities of variable {name!r} do not add up to 1; correct its table")
    values = table.values[tuple(slice(None, None, on_states[axis] or -1) for axis in (*table.parents, name))]
    rows = (values / values.sum(axis=-1, keepdims=True)).reshape(-1, 2)  # each axis now runs from off to on
    # The leak and the strengths are read from the smaller of a row's two numbers, which has the more digits.
    spared, leak = rows[0].tolist()
    leak = leak if leak < 0.5 else 1 - spared
    off, on = rows[2 ** np.arange(count)[::-1]].T  # the rows in which one parent is on
    strengths = np.where(on < 0.5, (on - leak) / (spared or 1), 1 - off / spared if spared else 0).clip(0, 1)
    gate = _Gate(leak, dict(zip(table.parents, strengths.tolist(), strict=True)))

    expected = _values(gate).reshape(-1, 2)
    deviations, sizes = abs(expected - rows), np.maximum(expected, rows).clip(np.finfo(float).tiny)
    excess = deviations / np.minimum(TOLERANCE, RELATIVE_TOLERANCE * sizes)
    row, state = divmod(int(excess.argmax()), 2)
    if excess[row, state] > 1:
        lit = [parent for n, parent in enumerate(table.parents) if row >> (count - 1 - n) & 1]
        raise InputError(
            f"variable {name!r} is no noisy-OR: with {', '.join(lit) or 'nothing'} on, it is "
            f"{('off', 'on')[state]} with the probability {rows[row, state]:.6g}, where the nearest has "
            f"{expected[row, state]:.6g}; correct its table, give it more digits, or check which of its "
            "states means on"
        )
    if (shares := deviations / sizes).max() > NOTED_DEVIATION:
        message = "variable %r is taken as a noisy-OR, from which it differs by %.1g in a probability of %.4g"
        log.warning(message, name, deviations.flat[shares.argmax()], rows.flat[shares.argmax()])
    return gate


def _without_link(name: str, gate: _Gate, link: str, inner: _Gate) -> _Gate:
    """A gate that has the causes of one of its parents in that one's place. Both are used up."""
    through = gate.strengths.pop(link)
    if 0 < through < 1 and sum(map(bool, inner.strengths.values())) > 1:
        raise InputError(
            f"variable {name!r} is no noisy-OR of its causes, since several of them pass through {link!r}, "
            "which may fail; give a network of two layers, causes and effects"
        )
    if through < 1:
        share = through * (1 - inner.leak) / (1 - through * inner.leak)
        inner = _Gate(through * inner.leak, {cause: share * p for cause, p in inner.strengths.items()})
    # The link's dict is updated, and not the gate's, since in a long chain it is far the larger.
    for cause, strength in gate.strengths.items():
        inner.strengths[cause] = _either(name, strength, inner.strengths.get(cause, 0.0))
    return _Gate(_either(name, gate.leak, inner.leak), inner.strengths)


def _either(name: str, first: float, second: float) -> float:
    """The probability that one of two independent events turns the variable `name` on."""
    neither = (1 - first) * (1 - second)
    either = first + second - first * second if neither > 0.5 else 1 - neither
    if abs(1 - either - neither) > RELATIVE_TOLERANCE * neither:
        raise InputError(
            f"variable {name!r} stays off with the probability {neither:.3g}, which is lost when its chain "
            "is summed out; make that 0, or over 1e-13"
        )
    return either


def _values(gate: _Gate) -> Array:
    """The gate's table."""
    with np.errstate(divide="ignore"):
        nats = ([0, -np.log1p(-p)] for p in gate.strengths.values())
        total = reduce(np.add.outer, nats, np.array(-np.log1p(-gate.leak)))
    return np.stack([np.exp(-total), -np.expm1(-total)], axis=-1) + 0.0  # turns -0.0 into 0.0


def to_tables(network: TwoLayers, new_name: Callable[[str], str]) -> Iterator[Table]:
    """A table for each variable. `new_name(effect)` names a link of that effect's chain."""
    for cause, prior in network.priors.items():
        yield Table(cause, (), np.array([1 - float(prior), float(prior)]))
    for effect, causes in network.strengths.items():
        rest = [(cause, float(p)) for cause, p in causes.items()]
        if not rest and network.priors:  # without a parent, it would be read as a cause
            rest = [(next(iter(network.priors)), 0.0)]
        while len(rest) > WRITTEN_PARENTS:
            link, gate = new_name(effect), _Gate(0.0, dict(rest[:WRITTEN_PARENTS]))
            yield Table(link, tuple(gate.strengths), _values(gate))
            rest[:WRITTEN_PARENTS] = [(link, 1.0)]
        gate = _Gate(float(network.leaks.get(effect, USUAL_LEAK)), dict(rest))
        yield Table(effect, tuple(gate.strengths), _values(gate))
