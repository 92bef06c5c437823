"""`Network`: any discrete Bayesian network, which is also what every network file is read as."""

import logging
import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from vparse.drawing.tables import aligned
from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import bif, tables, toml_file, uai
from vparse.networks.inference import JunctionTree
from vparse.networks.noisy_or import TOLERANCE
from vparse.networks.tables import ROUGH, EntryError, Gate, Table, require_known, state_index, which_on
from vparse.types import Array, PathLike

log = logging.getLogger("vparse")

FORMATS = {".toml": toml_file, ".uai": uai, ".bif": bif}
# The files of GeNIe, Hugin, Netica, MSBNx, Weka and bnlearn.
FOREIGN = {".xdsl", ".dsl", ".net", ".dne", ".dsc", ".xml", ".xmlbif", ".bifxml", ".rda", ".rds"}
_MEANS_ON = {"no": 0, "false": 0, "off": 0, "0": 0, "yes": 1, "true": 1, "on": 1, "1": 1}


@dataclass(frozen=True, repr=False, eq=False)
class Network:
    """A discrete Bayesian network with its observations, and exact answers about the other nodes.

    It may have any depth, tables and numbers of states. It cannot be changed: `given` returns a new one.
    Inference is refused at once past 2,000 nodes, or if it needs a table of over 2^25 entries or 2^27 in all.

    Parameters
    ----------
    tables : sequence of tuple
        `(node, parents, probabilities, states)` for each node. The probabilities have an axis for each
        parent, and last one for the node. A row that adds up to within 0.02 of 1 is scaled to 1. The states
        are "no" and "yes" if they are left out.
    seen : mapping of str to str, optional
        The state of each observed node.
    title, note : str, optional
        The heading of its page in `write_lesson`, and the text under that.

    Raises
    ------
    InputError
        If a name is unknown, a table does not fit, or the arrows form a circle.

    Examples
    --------
    An earthquake explains the alarm away:

    >>> from vparse import Network
    >>> ringing = Network([
    ...     ("burglary", [], [0.99, 0.01]),
    ...     ("earthquake", [], [0.99, 0.01]),
    ...     ("alarm", ["burglary", "earthquake"], [[[1, 0], [0.7, 0.3]], [[0.1, 0.9], [0.1, 0.9]]]),
    ... ]).given(alarm="yes")
    >>> for network in ringing, ringing.given(earthquake="yes"):
    ...     print(f"{network.posterior()['burglary']['yes']:.2f}", network.most_probable()["burglary"])
    0.75 yes
    0.03 no
    """

    tables: Sequence[Any]  # they become `Table`s
    seen: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    note: str = ""

    def __post_init__(self) -> None:
        try:
            given = [Table(*table) for table in self.tables]
            vars(self)["tables"] = [t._replace(variable=str(t[0]), parents=(*map(str, t[1]),)) for t in given]
            states, seen = self.states, dict(self.seen)
        except (TypeError, ValueError) as error:
            remedy = "give a list of (node, parents, probabilities, states) and a dict, or use Network.load"
            raise InputError(f"these are no tables and observations; {remedy}") from error
        if not 0 < len(states) == len(given):
            raise InputError(f"it has {'a name twice' if given else 'no variables'}; declare each once")
        vars(self)["tables"] = tuple(_checked(table, states) for table in self.tables)
        try:
            TopologicalSorter({table.variable: table.parents for table in self.tables}).prepare()
        except CycleError as error:
            message = f"variable {error.args[1][0]!r} is its own ancestor; remove an arrow"
            raise EntryError(message, "tables", error.args[1][0]) from None
        seen = dict(self._observation(str(name), state) for name, state in seen.items())
        vars(self)["seen"] = {name: state for name, state in seen.items() if state is not None}

    @classmethod
    def load(cls, path: PathLike) -> "Network":
        """Read a network and its observations from a file.

        Parameters
        ----------
        path : str or path-like
            A name that ends in .bif or .uai, perhaps with .gz after it; any other is read as TOML. The nodes
            of `net.uai` and their states are named "0", "1" and so on, and the observations are read from
            `net.uai.evid` or `net.evid`.

        Returns
        -------
        Network
            Every node of the file, in its order.

        Raises
        ------
        InputError
            If the file cannot be read or holds no network. The limits are 2^20 characters of TOML, and
            otherwise 2^25 characters, 2^18 variables, 18 parents in a table and 2^21 rows in all tables.
        """
        with opened(Path(path)) as network:
            return network

    def given(self, states: Mapping[str, object] | None = None, /, **named: object) -> "Network":
        """Add or withdraw observations.

        Parameters
        ----------
        states : mapping of str to str or None, optional
            By a node's name, its state, or None for unobserved. True and False will do for states such as
            "yes" and "no".
        **named : str or None
            The same, for names that can be keywords.

        Returns
        -------
        Network
            The same network. Observations that are not named here stay.

        Raises
        ------
        InputError
            If a node or a state is unknown, the observations are impossible, or the network is too large.
        """
        if not isinstance(states or {}, Mapping):
            raise InputError(f"cannot observe {states!r}; give a dict by name, such as {{'alarm': 'yes'}}")
        network = replace(self, seen={**self.seen, **(states or {}), **named})
        network.log_evidence()
        return network

    @cached_property
    def states(self) -> dict[str, tuple[str, ...]]:
        """The states of each node."""
        return {table.variable: tuple(map(str, table.states)) for table in self.tables}

    def posterior(self) -> dict[str, dict[str, float]]:
        """Compute the probability of each state of each unobserved node, given the observations.

        Returns
        -------
        dict of str to dict of str to float
            By the node, and then by the state.
        """
        chances = self._marginals[1]
        return {
            name: dict(zip(states, chances.get(n, np.ones(1)).clip(0, 1).tolist(), strict=True))
            for n, (name, states) in enumerate(self.states.items())
            if name not in self.seen
        }

    def log_evidence(self) -> float:
        """Compute the logarithm of the probability of the observations.

        Returns
        -------
        float
            In nats. It is right also where the probability itself is too small for a float.
        """
        return min(self._marginals[0], 0.0) if self.seen else 0.0

    def most_probable(self) -> dict[str, str]:
        """Find the states of all unobserved nodes that are most probable together.

        Returns
        -------
        dict of str to str
            Each unobserved node's state, which need not be its own most probable one. Of a tie, it is one.
        """
        self.log_evidence()
        best, nodes = self._tree.best(), enumerate(self.states.items())
        return {name: states[best.get(n, 0)] for n, (name, states) in nodes if name not in self.seen}

    def _observation(self, name: str, state: object) -> tuple[str, str | None]:
        """The node and the state that are meant. Files hold accents composed, and keyboards may not."""
        name = name if name in self.states else unicodedata.normalize("NFC", name)
        require_known(name, self.states, "there is no node", "observed", name)
        on, is_plain = which_on(states := self.states[name])
        if is_plain and (word := str(state).lower()) in _MEANS_ON:
            return name, states[on if _MEANS_ON[word] else 1 - on]
        if state is None:
            return name, None
        return name, states[state_index(name, states, str(state), "observed", name)]

    @cached_property
    def _tree(self) -> JunctionTree:
        # A node with one state is as good as observed, and would only use up one of an array's 64 axes.
        fixed = {
            n: states.index(self.seen.get(name, states[0]))
            for n, (name, states) in enumerate(self.states.items())
            if name in self.seen or len(states) == 1
        }
        return JunctionTree(self.tables, fixed)

    @cached_property
    def _marginals(self) -> tuple[float, dict[int, Array]]:
        if (found := self._tree.marginals())[0] == -math.inf:
            listed = ", ".join(f"{name}={state}" for name, state in self.seen.items())[:300]
            raise InputError(f"the observations are impossible ({listed}); withdraw or change one")
        return found

    def __repr__(self) -> str:
        rows = [("node", "states", "parents", "seen")]
        for name, parents, _, states in self.tables:
            rows.append((name, ", ".join(states), ", ".join(parents), self.seen.get(name, "")))
        return aligned(rows)


@contextmanager
def opened(path: Path) -> Iterator[Network]:
    """The network in a file. An error within the block gets the file's name, and in TOML its line."""
    if (suffix := tables.unpacked(path).suffix.lower()) in FOREIGN:
        raise InputError(
            f"cannot read {path}: {suffix} is another program's format; export the network as BIF, as with "
            "pyagrum.saveBN(pyagrum.loadBN(FILE), 'net.bif') or bnlearn's write.bif"
        )
    if (form := FORMATS.get(suffix, toml_file)) is toml_file:
        with toml_file.entries(path) as parts:
            yield Network(*parts)
    else:
        parts = form.read(path)
        with naming_errors(path):
            yield Network(*parts)


def _checked(table: Table, states: Mapping[str, tuple[str, ...]]) -> Table:
    """A copy that cannot be changed, whose rows add up to 1."""
    name, parents, key = table.variable, table.parents, ("tables", table.variable)
    for parent in parents:
        require_known(parent, states, f"{name!r} has an unknown parent", *key)
    if len({*parents}) < len(parents) or len({*states[name]}) < len(states[name]):
        raise EntryError(f"variable {name!r} has a parent or a state twice; name each once", *key)
    if isinstance(table.values, Gate):
        return table
    shape = tuple(len(states[node]) for node in (*parents, name))
    try:
        values = np.array(table.values, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != shape or not values.size:
        raise EntryError(f"the table of {name!r} does not fit; give numbers in the shape {shape}", *key)
    sums = values.sum(axis=-1, keepdims=True)
    if len(faulty := values[~((values >= 0) & (abs(sums - 1) <= ROUGH)).all(axis=-1)]):
        message = f"the probabilities of variable {name!r} do not add up to 1; correct the row {faulty[0]}"
        raise EntryError(message, *key)
    if (error := abs(sums - 1).max()) > TOLERANCE:
        log.warning("a row of variable %r misses 1 by %.1g, and is scaled to it", name, error)
    values /= sums
    values.flags.writeable = False
    return Table(name, parents, values, states[name])
