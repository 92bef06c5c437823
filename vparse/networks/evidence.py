"""A noisy-OR network and its observations, which a model compiles as it does a window of video."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
from scipy import sparse

from vparse.drawing import notebook
from vparse.drawing.tables import aligned
from vparse.errors import InputError
from vparse.files.writing import naming_errors
from vparse.networks import bif, toml_file, uai
from vparse.networks.possible import possible_states
from vparse.networks.tables import Network
from vparse.networks.toml_file import EntryError, NetworkFile
from vparse.settings import suggest
from vparse.solve.problem.validation import SMALLEST_LEAK
from vparse.types import Array, PathLike

log = logging.getLogger("vparse")

FORMATS = {".toml": toml_file, ".uai": uai, ".bif": bif}
CERTAIN = 1 - 2**-53  # the last number below 1, whose weight is still finite
IMPOSSIBLE = 1e-300
MOST_DRAWN = 64  # nodes; more make a tangle, and are slow to lay out

_STATES = {True: "on", False: "off", None: ""}


@dataclass(frozen=True, repr=False)
class Evidence:
    """Named hypotheses and pixels, which a model compiles as it does a window of video.

    Any probability may be 0 or 1, and is then certain. Observations that cannot be are refused.

    Args:
        priors: P(o = 1) of each hypothesis.
        strengths: for each pixel, the probability that each hypothesis alone turns it on.
        seen: True or False for the pixels and hypotheses that were observed; others are left out, or None.
        leaks: the probability that a pixel turns on by itself; one that is left out has the model's leak.
    """

    priors: Mapping[str, float]
    strengths: Mapping[str, Mapping[str, float]]
    seen: Mapping[str, bool | None] = field(default_factory=dict)
    leaks: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Copies, so that changing the caller's dicts cannot get round the checks.
        strengths = _named("strengths", self.strengths, "{'alarm': {'burglary': 0.99}}")
        vars(self).update(
            priors=_named("priors", self.priors, "{'burglary': 0.001}"),
            strengths={
                pixel: _named(f"the strengths of {pixel!r}", causes, "{'burglary': 0.99}")
                for pixel, causes in strengths.items()
            },
            seen=_named("seen", self.seen, "{'alarm': True}"),
            leaks=_named("leaks", self.leaks, "{'alarm': 0.001}"),
        )
        self._check_network()
        self._check_leaks()
        self._check_seen()
        possible_states(self.priors, self.strengths, self.seen, self.leaks)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a network from a .uai or .bif file, or else from TOML.

        The observations of `net.uai` are read from `net.uai.evid`, if that is there.
        """
        if (form := FORMATS.get(Path(path).suffix.lower(), toml_file)) is toml_file:
            return NetworkFile.read(path).build(cls)
        network = form.read(Path(path))
        with naming_errors(path):
            return cls(*network)

    def save(self, path: PathLike) -> None:
        """Write the network and its observations, as .toml, .uai or .bif.

        The last two have no leak of the model's, so an effect without one gets 0.001. UAI has no names:
        the causes and then the effects are numbered from 0, and the observations go to `<path>.evid`.
        """
        if (form := FORMATS.get(Path(path).suffix.lower())) is None:
            raise InputError(f"cannot write a network as {path}; end the name in {' or '.join(FORMATS)}")
        form.write(self._network(), Path(path))

    def learn(self, cases: Iterable[Mapping[str, bool | None]]) -> "Evidence":
        """The same arrows, with the priors, strengths and leaks under which the cases are most likely.

        With causes hidden, the maximum is the one that is reached from the present numbers.

        Args:
            cases: for each, True or False by name. A name that it lacks is unobserved.
        """
        from vparse.networks.learning import learned

        network = learned(self._network(), cases)
        try:
            return Evidence(*network)
        except EntryError as error:
            log.warning("the learned network has no observations, since under it %s", error)
            return Evidence(*network._replace(seen={}))

    def given(self, states: Mapping[str, bool | None] | None = None, /, **named: bool | None) -> "Evidence":
        """With these pixels or hypotheses observed on (True), off (False), or not at all (None)."""
        return replace(self, seen={**self.seen, **_named("seen", states or {}, "{'alarm': True}"), **named})

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def names(self) -> tuple[str, ...]:
        """The hypotheses, in the order of the rows of z."""
        return tuple(self.priors)

    @property
    def pixel_names(self) -> tuple[str, ...]:
        return tuple(self.strengths)

    @property
    def objectness(self) -> Array:
        """(H,): the priors, strictly between 0 and 1. That of an observed hypothesis leaves no doubt."""
        known = [
            prior if self.seen.get(name) is None else self.seen[name] for name, prior in self.priors.items()
        ]
        return np.clip(np.array(known, float), IMPOSSIBLE, CERTAIN)

    @property
    def observed(self) -> Array:
        """(P,): whether each pixel was observed."""
        return np.array([self.seen.get(pixel) is not None for pixel in self.strengths], bool)

    @property
    def foreground(self) -> Array:
        """(P,): 1 where a pixel was seen on."""
        return np.array([bool(self.seen.get(pixel)) for pixel in self.strengths], float)

    @property
    def cover(self) -> sparse.csr_array:
        """(P, H): −log(1 − strength)."""
        column = {name: h for h, name in enumerate(self.priors)}
        entries = [
            (j, column[name], own)
            for j, causes in enumerate(self.strengths.values())
            for name, own in causes.items()
            if own
        ]
        rows, columns, strengths = np.array(entries, float).reshape(-1, 3).T
        nats, shape = -np.log1p(-np.minimum(strengths, CERTAIN)), (len(self.strengths), len(self))
        return sparse.csr_array((nats, (rows.astype(int), columns.astype(int))), shape=shape)

    def _network(self) -> Network:
        return Network(self.priors, self.strengths, self.seen, self.leaks)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"evidence typed by hand has no {name}; remove the terms that need video")

    def _check_network(self) -> None:
        for name, prior in self.priors.items():
            if not (isinstance(prior, Real) and 0 <= prior <= 1):
                message = f"the prior of {name!r} is {prior!r}; give 0 to 1"
                raise EntryError(message, "priors", name)
        for pixel, causes in self.strengths.items():
            if pixel in self.priors:
                message = (
                    f"{pixel!r} is both a hypothesis and a pixel; give the cause or the effect another name"
                )
                raise EntryError(message, "strengths", pixel)
            for name, strength in causes.items():
                if name not in self.priors:
                    message = f"{pixel!r} has an unknown cause {name!r}; {suggest(name, self.priors)}"
                    raise EntryError(message, "strengths", pixel, name)
                if not (isinstance(strength, Real) and 0 <= strength <= 1):
                    message = f"the strength of {name!r} on {pixel!r} is {strength!r}; give 0 to 1"
                    raise EntryError(message, "strengths", pixel, name)

    def _check_leaks(self) -> None:
        for pixel, leak in self.leaks.items():
            if pixel not in self.strengths:
                message = f"{pixel!r} has a leak but is no effect; {suggest(pixel, self.strengths)}"
                raise EntryError(message, "leaks", pixel)
            if not (isinstance(leak, Real) and (leak == 0 or SMALLEST_LEAK <= float(leak) <= 1)):
                remedy = f"give 0, or {SMALLEST_LEAK:g} to 1"
                raise EntryError(f"the leak of {pixel!r} is {leak!r}; {remedy}", "leaks", pixel)

    def _check_seen(self) -> None:
        known = {*self.priors, *self.strengths}
        for name, state in self.seen.items():
            if name not in known:
                message = f"there is no pixel or hypothesis {name!r}; {suggest(name, known)}"
                raise EntryError(message, "observed", name)
            if not (state is None or (isinstance(state, Real | np.bool_) and state in (0, 1))):
                raise EntryError(f"{name!r} is seen as {state!r}; give True, False or None", "observed", name)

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
        table = notebook.table(self._rows())
        if not 0 < len(self.priors) + len(self.strengths) <= MOST_DRAWN:
            return table
        return notebook.picture(self._drawn(), "svg", "Causes, and arrows to their effects") + table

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


def _named(what: str, table: object, example: str) -> dict:
    if not (isinstance(table, Mapping) and all(isinstance(name, str) for name in table)):
        raise InputError(f"{what} cannot be {table!r}; give a dict by name, such as {example}")
    return dict(table)
