"""Evidence typed by hand, for small noisy-OR networks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NoReturn, Self

import numpy as np
from scipy import sparse

from vparse.drawing import notebook
from vparse.drawing.tables import aligned
from vparse.errors import InputError
from vparse.evidence.network_file import EntryError, NetworkFile
from vparse.settings import suggest
from vparse.types import Array, PathLike

CERTAIN = 1 - 2**-53  # the last number below 1, whose weight is still finite
IMPOSSIBLE = 1e-300
CREDIBLE = 1e-9  # pixels less likely than this would begin to outweigh a prior of CERTAIN
FAINTEST = 1e-12  # leak; at 0, a lit pixel that nothing explains would have no finite energy
MOST_DRAWN = 64  # nodes; more make a tangle, and are slow to lay out

_STATES = {True: "on", False: "off", None: ""}


@dataclass(frozen=True, repr=False)
class Evidence:
    """Named hypotheses and pixels, which a model compiles as it does a window of video.

    Args:
        priors: P(o = 1) of each hypothesis.
        strengths: for each pixel, the probability that each hypothesis alone turns it on.
        seen: True or False for the pixels and hypotheses that were observed; others are left out, or None.
            A hypothesis is observed through its prior, so that needs `Objectness` with its default settings.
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

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a network file."""
        return NetworkFile.read(path).build(cls)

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
        """(H,): the priors. That of an observed hypothesis leaves no doubt."""
        known = {True: CERTAIN, False: IMPOSSIBLE, None: None}
        return np.array([known[self.seen.get(name)] or prior for name, prior in self.priors.items()], float)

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
        table = [[causes.get(name, 0.0) for name in self.priors] for causes in self.strengths.values()]
        return sparse.csr_array(-np.log1p(-np.minimum(table, CERTAIN)).reshape(len(table), len(self)))

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"evidence typed by hand has no {name}; remove the terms that need video")

    def _check_network(self) -> None:
        for name, prior in self.priors.items():
            if not (isinstance(prior, Real) and 0 < prior < 1):
                message = f"the prior of {name!r} is {prior!r}; give a number strictly between 0 and 1"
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
            if not (isinstance(leak, Real) and FAINTEST <= leak < 1):
                remedy = f"give a number below 1, and at least {FAINTEST:g}, which is as good as none"
                raise EntryError(f"the leak of {pixel!r} is {leak!r}; {remedy}", "leaks", pixel)

    def _check_seen(self) -> None:
        known = {*self.priors, *self.strengths}
        for name, state in self.seen.items():
            if name not in known:
                message = f"there is no pixel or hypothesis {name!r}; {suggest(name, known)}"
                raise EntryError(message, "observed", name)
            if not (state is None or (isinstance(state, Real | np.bool_) and state in (0, 1))):
                raise EntryError(f"{name!r} is seen as {state!r}; give True, False or None", "observed", name)
        dark = [causes for pixel, causes in self.strengths.items() if self.seen.get(pixel) == 0]
        for name in filter(self.seen.get, self.priors):
            if np.prod([1 - causes.get(name, 0) for causes in dark]) < CREDIBLE:
                message = f"{name!r} is seen on, which the pixels seen off all but rule out"
                raise EntryError(f"{message}; lower its strengths, or leave it unobserved", "observed", name)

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
