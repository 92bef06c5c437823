"""The noisy-OR of two layers that a network's tables may state, and the tables that state one."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.networks.tables import EntryError, Gate, Table, require_known, which_on

log = logging.getLogger("vparse")

SMALLEST_LEAK = 1e-30  # a `Problem`'s, whose module would bring numba with it
WRITTEN_PARENTS = 8  # an effect with more is written as a chain
TOLERANCE = 2e-4  # of a table's entries, which may have been rounded to four digits
RELATIVE_TOLERANCE = 2e-3  # as a share of the entry, since evidence for a rare event magnifies its error
NOTED_DEVIATION = 2e-5  # the share above which a table gets a warning; six significant digits stay below
_REMEDY = "use `vparse.Network`, which takes any network"


class TwoLayers(NamedTuple):
    """A noisy-OR network of causes and effects: the arguments of `Evidence`."""

    priors: Mapping[str, float]
    strengths: Mapping[str, Mapping[str, float]]
    seen: Mapping[str, bool | None]
    leaks: Mapping[str, float]

    def check(self, causes: Collection[str]) -> None:
        """Refuse numbers that are no probabilities, and arrows that come from none of `causes`."""
        for name, prior in self.priors.items():
            _require_probability(prior, f"the prior of {name!r}", "priors", name)
        for pixel, strengths in self.strengths.items():
            if pixel in self.priors:
                remedy = "give the cause or the effect another name"
                raise EntryError(f"{pixel!r} is both a hypothesis and a pixel; {remedy}", "strengths", pixel)
            for name, p in strengths.items():
                require_known(name, causes, f"{pixel!r} has an unknown cause", "strengths", pixel, name)
                _require_probability(p, f"the strength of {name!r} on {pixel!r}", "strengths", pixel, name)
        for pixel, leak in self.leaks.items():
            require_known(pixel, self.strengths, "this has a leak but is no effect:", "leaks", pixel)
            if not (isinstance(leak, Real) and (leak == 0 or SMALLEST_LEAK <= float(leak) <= 1)):
                remedy = f"give 0, or {SMALLEST_LEAK:g} to 1"
                raise EntryError(f"the leak of {pixel!r} is {leak!r}; {remedy}", "leaks", pixel)

    def tables(self) -> list[Table]:
        """A table for each cause, and then a gate for each effect."""
        tables = [Table(name, (), np.array([1 - float(p), float(p)])) for name, p in self.priors.items()]
        for name, causes in self.strengths.items():
            gate = Gate(self.leaks.get(name), {cause: float(p) for cause, p in causes.items()})
            tables.append(Table(name, tuple(causes), gate))
        return tables


def _require_probability(value: float, what: str, *key: str) -> None:
    if not (isinstance(value, Real) and 0 <= value <= 1):
        raise EntryError(f"{what} is {value!r}; give 0 to 1", *key)


def observations(seen: Mapping[str, Any], known: Collection[str]) -> dict[str, bool]:
    """Those that are not None. It refuses unknown names, and states other than True and False."""
    for name, state in seen.items():
        require_known(name, known, "there is no cause or effect", "observed", name)
        if not (state is None or (isinstance(state, Real | np.bool_) and state in (0, 1))):
            raise EntryError(f"{name!r} is seen as {state!r}; give True, False or None", "observed", name)
    return {name: bool(state) for name, state in seen.items() if state is not None}


def from_tables(tables: Sequence[Table], seen: Mapping[str, str]) -> TwoLayers:
    """The noisy-OR that a `Network`'s tables state, with the links of its chains summed out.

    It raises `InputError` if they state none. Only if they do are guesses and roundings reported.
    """
    notes: list[str] = []
    on = {table.variable: _on(table, notes) for table in tables}
    gates = {table.variable: _gate(table, on, notes) for table in tables}
    children = Counter(parent for table in tables for parent in table.parents)
    typed = {table.variable for table in tables if isinstance(table.values, Gate)}
    priors = {name: gate.floor for name, gate in gates.items() if not (gate.strengths or name in typed)}
    for name in TopologicalSorter({table.variable: table.parents for table in tables}).static_order():
        for link in [parent for parent in gates[name].strengths if parent not in priors]:
            if link in seen or link in typed or children[link] > 1:
                cause = ", and is observed" if link in seen else ""
                message = f"variable {link!r} has both parents and children{cause}, so there are three layers"
                raise EntryError(f"{message}; {_REMEDY}", "tables", link)
            gates[name] = _without_link(name, gates[name], link, gates.pop(link))
    strengths = {name: gate.strengths for name, gate in gates.items() if name not in priors}
    lit = {table.variable: table.states[on[table.variable]] for table in tables}
    leaks = {name: leak for name in strengths if (leak := gates[name].leak) is not None}
    network = TwoLayers(priors, strengths, {name: state == lit[name] for name, state in seen.items()}, leaks)
    network.check(priors)
    for note in notes:
        log.warning("%s", note)
    return network


def _on(table: Table, notes: list[str]) -> int:
    """Which of a variable's two states means on. A guess gets a note."""
    name, states = table.variable, table.states
    if len(states) != 2:
        message = f"variable {name!r} has {len(states)} states, and so is no noisy-OR; {_REMEDY}"
        raise EntryError(message, "tables", name)
    on, is_plain = which_on(states)
    if not is_plain:
        guess = f"the {('first', 'second')[on]} is taken as on"
        notes.append(f"variable {name!r} has the states {states[0]!r} and {states[1]!r}, and {guess}")
    return on


def _gate(table: Table, on_states: Mapping[str, int], notes: list[str]) -> Gate:
    """The noisy-OR that a table is, given which state of each variable is on."""
    if isinstance(table.values, Gate):
        return Gate(table.values.leak, dict(table.values.strengths))
    name, count = table.variable, len(table.parents)
    values = table.array[tuple(slice(None, None, on_states[axis] or -1) for axis in (*table.parents, name))]
    rows = values.reshape(-1, 2)  # each axis now runs from off to on
    # The leak and the strengths are read from the smaller of a row's two numbers, which has the more digits.
    spared, leak = rows[0].tolist()
    leak = leak if leak < 0.5 else 1 - spared
    if not count:
        return Gate(leak, {})
    off, on = rows[2 ** np.arange(count)[::-1]].T  # the rows in which one parent is on
    strengths = np.where(on < 0.5, (on - leak) / (spared or 1), 1 - off / spared if spared else 0).clip(0, 1)
    gate = Gate(leak, dict(zip(table.parents, strengths.tolist(), strict=True)))

    expected = table._replace(values=gate).array.reshape(-1, 2)
    deviations, sizes = abs(expected - rows), np.maximum(expected, rows).clip(np.finfo(float).tiny)
    excess = deviations / np.minimum(TOLERANCE, RELATIVE_TOLERANCE * sizes)
    row, state = divmod(int(excess.argmax()), 2)
    if excess[row, state] > 1:
        lit = [parent for n, parent in enumerate(table.parents) if row >> (count - 1 - n) & 1]
        raise InputError(
            f"variable {name!r} is no noisy-OR: with {', '.join(lit) or 'nothing'} on, it is "
            f"{('off', 'on')[state]} with the probability {rows[row, state]:.6g}, where the nearest has "
            f"{expected[row, state]:.6g}; {_REMEDY}"
        )
    if (shares := deviations / sizes).max() > NOTED_DEVIATION:
        notes.append(
            f"variable {name!r} is taken as a noisy-OR, from which it differs by "
            f"{deviations.flat[shares.argmax()]:.1g} in a probability of {rows.flat[shares.argmax()]:.4g}"
        )
    return gate


def _without_link(name: str, gate: Gate, link: str, inner: Gate) -> Gate:
    """A gate that has the causes of one of its parents in that one's place. Both are used up."""
    through = gate.strengths.pop(link)
    if 0 < through < 1 and sum(map(bool, inner.strengths.values())) > 1:
        raise InputError(
            f"variable {name!r} is no noisy-OR of its causes, since several of them pass through {link!r}, "
            f"which may fail; {_REMEDY}"
        )
    if through < 1:
        share = through * (1 - inner.floor) / (1 - through * inner.floor)
        inner = Gate(through * inner.floor, {cause: share * p for cause, p in inner.strengths.items()})
    # The link's dict is updated, and not the gate's, since in a long chain it is far the larger.
    for cause, strength in gate.strengths.items():
        inner.strengths[cause] = _either(name, strength, inner.strengths.get(cause, 0.0))
    return Gate(_either(name, gate.floor, inner.floor), inner.strengths)


def _either(name: str, first: float, second: float) -> float:
    """The probability that one of two independent events turns the variable `name` on."""
    neither = (1 - first) * (1 - second)
    either = first + second - first * second if neither > 0.5 else 1 - neither
    if abs(1 - either - neither) > RELATIVE_TOLERANCE * neither:
        raise InputError(
            f"variable {name!r} stays off with the probability {neither:.3g}, which is lost when its chain "
            f"is summed out; make that 0 or over 1e-13, or {_REMEDY}"
        )
    return either


def to_tables(network: TwoLayers, new_name: Callable[[str], str]) -> Iterator[Table]:
    """Tables that are small enough to write. `new_name(effect)` names a link of that effect's chain."""
    for table in network.tables():
        if not isinstance(gate := table.values, Gate):
            yield table
            continue
        # Without a parent, an effect would be read as a cause.
        rest = list(gate.strengths.items()) or [(next(iter(network.priors)), 0.0)]
        while len(rest) > WRITTEN_PARENTS:
            link, first = new_name(table.variable), dict(rest[:WRITTEN_PARENTS])
            yield Table(link, tuple(first), Gate(0.0, first))
            rest[:WRITTEN_PARENTS] = [(link, 1.0)]
        yield Table(table.variable, tuple(dict(rest)), Gate(float(gate.floor), dict(rest)))
