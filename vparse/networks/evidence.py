"""A noisy-OR network and its observations, which a model compiles as it does a window."""

import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import numpy as np
from scipy import sparse

from vparse.drawing.tables import aligned, html_picture, html_table
from vparse.errors import InputError
from vparse.io.writing import atomic, naming_errors, require_replaceable
from vparse.networks.network import FORMATS, Network, opened
from vparse.networks.noisy_or import TwoLayers, from_tables, observations
from vparse.networks.tables import BINARY, MAX_CHARACTERS, EntryError
from vparse.types import Array, PathLike

log = logging.getLogger("vparse")

CERTAIN = 1 - 2**-53  # the last number below 1, whose weight is still finite
IMPOSSIBLE = 1e-300
MAX_DRAWN = 64  # nodes; more make a tangle, and are slow to lay out

_STATES = {True: "on", False: "off", None: ""}
_EXAMPLES = {
    "priors": "{'burglary': 0.001}",
    "strengths": "{'alarm': {'burglary': 0.99}}",
    "seen": "{'alarm': True}",
    "leaks": "{'alarm': 0.001}",
}


def possible_states(
    priors: Mapping[str, float],
    strengths: Mapping[str, Mapping[str, float]],
    seen: Mapping[str, bool | None],
    leaks: Mapping[str, float],
) -> Array:
    """(H, 2): whether each cause can be on, and off. Impossible observations raise `EntryError`.

    More causes only light more effects, so it is enough to test them with every possible cause on.
    """

    def impossible(name: str, reason: str) -> EntryError:
        state = "on" if seen[name] else "off"
        message = f"{name!r} is seen {state}, which is impossible: {reason}"
        return EntryError(f"{message}; change that, or leave it unobserved", "observed", name)

    states = {name: state for name, state in seen.items() if state is not None}
    why_on = {name: "it has the prior 1" for name, prior in priors.items() if prior == 1}
    why_off = {name: "it has the prior 0" for name, prior in priors.items() if prior == 0}
    for name in (name for name in priors if name in states):
        same, other = (why_on, why_off) if states[name] else (why_off, why_on)
        if name in other:
            raise impossible(name, other[name])
        same[name] = f"it is seen {'on' if states[name] else 'off'}"
    for effect in (effect for effect in strengths if not states.get(effect, True)):
        if leaks.get(effect) == 1:
            raise impossible(effect, "its leak is 1")
        for name in (name for name, strength in strengths[effect].items() if strength == 1):
            if name in why_on:
                raise impossible(effect, f"{name!r} never fails to light it, and is on, as {why_on[name]}")
            why_off.setdefault(name, f"it would light {effect!r}")
    for effect in (effect for effect in strengths if states.get(effect) and leaks.get(effect) == 0):
        causes = [name for name, strength in strengths[effect].items() if strength]
        if all(name in why_off for name in causes):
            reasons = "; ".join(f"{name!r} is off, as {why_off[name]}" for name in causes[:3])
            raise impossible(effect, f"its leak is 0, and no cause can light it ({reasons or 'it has none'})")
    return np.array([(name not in why_off, name not in why_on) for name in priors], bool).reshape(-1, 2)


@dataclass(frozen=True, repr=False)
class Evidence:
    """A noisy-OR network with its observations, which a model compiles as it does a window of video.

    Its H causes are the hypotheses, and its P effects are the pixels. Any probability may be 0 or 1, and is
    then certain. `len` gives H. It cannot be changed: `given` and `learn` return new ones.

    Parameters
    ----------
    priors : mapping of str to float
        Each cause's probability of being on.
    strengths : mapping of str to mapping of str to float
        For each effect, the probability that each of its causes alone turns it on. No effect may have the
        name of a cause.
    seen : mapping of str to bool or None, optional
        True or False for the effects and causes that were observed. Others are left out, or None.
    leaks : mapping of str to float, optional
        The probability that an effect turns on by itself: 0, or from 1e-30 to 1. One that is left out has
        the model's leak, which is 0.001 in `models.alarm`.

    Raises
    ------
    InputError
        If a name is unknown, a number is no probability, or the observations are impossible.

    Examples
    --------
    An earthquake explains the alarm away:

    >>> from vparse import Evidence, models
    >>> ringing = Evidence(
    ...     priors={"burglary": 0.01, "earthquake": 0.01},
    ...     strengths={"alarm": {"burglary": 0.95, "earthquake": 0.3}},
    ...     seen={"alarm": True},
    ... )
    >>> for evidence in ringing, ringing.given(earthquake=True):
    ...     print(f"{models.alarm().compile(evidence).posterior()['burglary']:.2f}")
    0.71
    0.03
    """

    priors: Mapping[str, float]
    strengths: Mapping[str, Mapping[str, float]]
    seen: Mapping[str, bool | None] = field(default_factory=dict)
    leaks: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Copies, so that changing the caller's dicts cannot get round the checks.
        for part, example in _EXAMPLES.items():
            vars(self)[part] = _named(part, getattr(self, part), example)
        for pixel, causes in (strengths := vars(self)["strengths"]).items():
            strengths[pixel] = _named(f"the strengths of {pixel!r}", causes, "{'burglary': 0.99}")
        self._network().check(self.priors)
        observations(self.seen, {*self.priors, *self.strengths})
        possible_states(self.priors, self.strengths, self.seen, self.leaks)

    @classmethod
    def load(cls, path: PathLike) -> "Evidence":
        """Read a network and its observations from a file.

        In UAI and BIF files each variable has two states, and one without parents is a cause. Every other
        table must be a noisy-OR, each entry to within both 0.0002 and 0.2% of itself. A variable with parents
        and one child is a link of a chain: it is summed out, and cannot be observed. `Network.load`
        reads any other network, and keeps every node.

        Parameters
        ----------
        path : str or path-like
            A file that `Network.load` reads. In UAI, state 1 is on. In BIF, states such as no and yes or 0
            and 1 say which is on; otherwise the second is, with a warning.

        Returns
        -------
        Evidence
            The network.

        Raises
        ------
        InputError
            If `Network.load` refuses the file, or it holds no such network.
        """
        with opened(Path(path)) as network:
            return cls(*from_tables(network.tables, network.seen))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the network and its observations to a file.

        In UAI and BIF, an effect without a leak of its own gets 0.001, and one with over 8 causes becomes a
        chain. UAI has no names: the causes and then the effects are numbered from 0, unless they are named
        by such numbers already, and the observations go to `<path>.evid`, or replace those that lie beside
        it. In BIF, a name such as "hay fever" or "0" becomes "hay_fever" or "v0" for other tools, and a
        property keeps it for `load`.

        Parameters
        ----------
        path : str or path-like
            A name that ends in .toml, .uai or .bif, which chooses the format.
        force : bool, optional
            Replace a file of another kind too. By default only a network and its observations are replaced.

        Raises
        ------
        InputError
            If it ends otherwise or cannot be written, if a file of another kind is there, or if `load`
            would refuse the network, as one without a cause or past its limits. Nothing is written then.
        """
        if (form := FORMATS.get(Path(path).suffix.lower())) is None:
            raise InputError(f"cannot write a network as {path}; end the name in {' or '.join(FORMATS)}")
        if not self.priors:
            raise InputError(f"cannot save {path}: the network has no cause; give it one")
        lines = form.contents(self._network(), path := Path(path))
        for file in lines:
            require_replaceable(file, "network" if file == path else "list of observations", force=force)
        with naming_errors(f"cannot save {path}"), TemporaryDirectory() as folder:
            files = {file: _encoded(lines[file]) for file in lines}
            # The readers alone know all that a format cannot hold, so a copy is loaded on trial.
            for file, content in files.items():
                Path(folder, file.name).write_bytes(content)
            try:
                self.load(Path(folder, path.name))
            except InputError as error:
                cause = str(error).replace(folder + os.sep, "")
                raise InputError(f"it would not load again ({cause})") from error
        with ExitStack() as stack:  # no file takes its place until all are written
            for file, content in files.items():
                stack.enter_context(atomic(file)).write(content)

    def learn(self, cases: Iterable[Mapping[str, bool | None]]) -> "Evidence":
        """Find the priors, strengths and leaks under which some cases are most likely.

        It runs EM on exact posteriors, and a quasi-Newton method finishes. With the causes observed, it finds
        the maximum. With causes hidden, it finds the one that is reached from the present numbers. There is
        no smoothing, so what never happened gets a probability of about 0.

        Parameters
        ----------
        cases : iterable of mapping
            For each case, True or False by the name of a cause or an effect. A name that it lacks, or has as
            None or NaN, is unobserved.

        Returns
        -------
        Evidence
            The same arrows with new numbers; those on which no case bears stay as they were. It keeps the
            observations, unless they have become impossible.

        Raises
        ------
        InputError
            If there is no case, or one has an unknown name or is too large for an exact posterior, as it is
            with both over 20 hidden causes and over 20 effects on.

        Examples
        --------
        >>> from vparse import Evidence
        >>> guess = Evidence({"flu": 0.5}, {"fever": {"flu": 0.5}})
        >>> cases = [{"flu": True, "fever": n < 8} for n in range(10)]
        >>> cases += [{"flu": False, "fever": False}] * 30
        >>> found = guess.learn(cases)
        >>> found.priors["flu"], round(found.strengths["fever"]["flu"], 3)
        (0.25, 0.8)
        """
        from vparse.networks.learning import learned

        network = learned(self._network(), cases)
        try:
            return Evidence(*network)
        except EntryError as error:
            log.warning("the learned network has no observations, since under it %s", error)
            return Evidence(*network._replace(seen={}))

    def given(self, states: Mapping[str, bool | None] | None = None, /, **named: bool | None) -> "Evidence":
        """Add or withdraw observations.

        Parameters
        ----------
        states : mapping of str to bool or None, optional
            By the name of an effect or a cause: True for on, False for off, or None for unobserved.
        **named : bool or None
            The same, for names that can be keywords.

        Returns
        -------
        Evidence
            The same network. Observations that are not named here stay.

        Raises
        ------
        InputError
            If a name is unknown, or the observations are impossible.
        """
        return replace(self, seen={**self.seen, **_named("seen", states or {}, _EXAMPLES["seen"]), **named})

    def to_network(self) -> Network:
        """Make the same network as a `Network`, which also gives the posteriors of unobserved effects.

        Returns
        -------
        Network
            Its nodes have the states "no" and "yes". An effect without a leak of its own has 0.001.
        """
        seen = {name: BINARY[bool(state)] for name, state in self.seen.items() if state is not None}
        return Network(self._network().tables(), seen)

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the H causes, in the order of the rows of z."""
        return tuple(self.priors)

    @property
    def pixel_names(self) -> tuple[str, ...]:
        """The names of the P effects, in order."""
        return tuple(self.strengths)

    @property
    def objectness(self) -> Array:
        """(H,): the priors, or the state of an observed cause, kept strictly between 0 and 1."""
        known = [p if self.seen.get(name) is None else self.seen[name] for name, p in self.priors.items()]
        return np.clip(np.array(known, float), IMPOSSIBLE, CERTAIN)

    @property
    def observed(self) -> Array:
        """(P,): whether each effect was observed."""
        return np.array([self.seen.get(pixel) is not None for pixel in self.strengths], bool)

    @property
    def foreground(self) -> Array:
        """(P,): 1 where an effect was seen on, and otherwise 0."""
        return np.array([bool(self.seen.get(pixel)) for pixel in self.strengths], float)

    @property
    def cover(self) -> sparse.csr_array:
        """(P, H), sparse: each arrow's weight `−log(1 − strength)`, in nats."""
        column = {name: h for h, name in enumerate(self.priors)}
        entries = [
            (j, column[name], strength)
            for j, causes in enumerate(self.strengths.values())
            for name, strength in causes.items()
            if strength
        ]
        rows, columns, strengths = np.array(entries, float).reshape(-1, 3).T
        nats = -np.log1p(-np.minimum(strengths, CERTAIN))
        shape = len(self.strengths), len(self)
        return sparse.csr_array((nats, (rows.astype(int), columns.astype(int))), shape=shape)

    def _network(self) -> TwoLayers:
        return TwoLayers(self.priors, self.strengths, self.seen, self.leaks)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"evidence typed by hand has no {name}; remove the terms that need video")

    def _rows(self) -> list[list[str]]:
        def cell(table: Mapping[str, float], name: str) -> str:
            return f"{float(table[name]):g}" if name in table else "-"

        rows = [
            ["", *self.names, "leak", "seen"],
            ["prior", *(cell(self.priors, h) for h in self.names), "", ""],
        ]
        for pixel, causes in self.strengths.items():
            strengths = (cell(causes, name) for name in self.names)
            rows.append([pixel, *strengths, cell(self.leaks, pixel), _STATES[self.seen.get(pixel)]])
        if any(states := [_STATES[self.seen.get(name)] for name in self.names]):
            rows.append(["seen", *states, "", ""])
        return rows if self.leaks else [row[:-2] + row[-1:] for row in rows]

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        table = html_table(self._rows())
        if not 0 < len(self.priors) + len(self.strengths) <= MAX_DRAWN:
            return table
        return html_picture(self._drawn(), "svg", "Causes, and arrows to their effects") + table

    def _drawn(self) -> bytes:
        import networkx as nx

        from vparse.drawing.diagram import GAP, Card, Diagram

        graph, cards = nx.DiGraph(), []
        graph.add_nodes_from(self.priors, plate="h")
        graph.add_nodes_from(self.strengths, plate="pixel")
        for pixel, causes in self.strengths.items():
            graph.add_edges_from((h, pixel, {"width": 0.4 + 1.6 * float(p)}) for h, p in causes.items() if p)
        for name in graph:
            state = _STATES[self.seen.get(name)]
            cards.append(Card(name, "observed", [f"seen {state}"]) if state else Card(name, "inferred"))
        captions = {"h": "causes", "pixel": "effects"}
        return Diagram(graph, cards, captions, "a thicker arrow is stronger", 3 * GAP).image("svg")


def _encoded(lines: Iterable[str]) -> bytes:
    """Lines as UTF-8. It stops at the readers' limit, since tables can take gigabytes."""
    content = bytearray()
    try:
        for line in lines:
            content += f"{line}\n".encode()
            if len(content) > MAX_CHARACTERS:
                raise InputError(
                    f"it would have over {MAX_CHARACTERS:,} characters, the limit; save it as .toml, which "
                    "needs no tables, or give a smaller network"
                )
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object[:60]!r} is in an unknown code page; give it another name") from error
    return bytes(content)


def _named(what: str, table: object, example: str) -> dict:
    if not (isinstance(table, Mapping) and all(isinstance(name, str) for name in table)):
        raise InputError(f"{what} cannot be {table!r}; give a dict by name, such as {example}")
    return dict(table)
