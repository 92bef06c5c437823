"""The model: a declaration that can be derived from, checked and compiled."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from vparse.drawing import notebook
from vparse.errors import ModelError
from vparse.evidence.window import Window
from vparse.graph.compile import compile_terms
from vparse.graph.describe import describe, diagram, outline
from vparse.graph.kinds import Cost, Likelihood, Penalty
from vparse.graph.node import PLATES, Measure, Node, Plate
from vparse.graph.structure import check_declaration, graph_of, unroll
from vparse.graph.term import Term
from vparse.networks.evidence import Evidence
from vparse.settings import Value, suggest
from vparse.solve import Problem, side_by_side
from vparse.types import Array

if TYPE_CHECKING:
    import networkx as nx

FrameFunction = Callable[[Array], Any]


class Model:
    """Nodes on plates, and the terms that they hold.

    Declaring on a plate fills the model in. Every other method returns a new model and leaves this one be.
    `settings` are those of the stages, such as {"window.frames": 1}.
    """

    def __init__(self, name: str, settings: Mapping[str, Value] | None = None) -> None:
        self.name = name
        self.nodes: dict[str, Node] = {}
        self.settings: dict[str, Any] = dict(settings or {})
        self.functions: dict[str, FrameFunction] = {}  # those given to `propose` and `segment`

    def plate(self, name: str) -> Plate:
        """The plate "h" of hypotheses, the plate "pixel", or the plate "track"."""
        if name not in PLATES:
            raise ModelError(f"there is no plate {name!r}; {suggest(name, PLATES)}")
        return Plate(name, self._declare)

    @cached_property
    def graph(self) -> "nx.DiGraph":
        """The declared graph. Asking for it checks the declaration."""
        check_declaration([*self.nodes.values()])
        return graph_of([*self.nodes.values()])

    @property
    def terms(self) -> dict[str, Term]:
        """All terms by name, in the order declared."""
        return {term.name: term for node in self.nodes.values() for term in node.terms}

    @property
    def objective(self) -> list[Term]:
        """The terms of the energy: all but the read-outs."""
        return [term for term in self.terms.values() if isinstance(term, Cost | Likelihood | Penalty)]

    def compile(self, window: Window | Evidence | Sequence[Window | Evidence]) -> Problem:
        """The parsing problem.

        Args:
            window: a `Window` of video, `Evidence` typed by hand, or a list of consecutive windows. A list
                gives one problem, whose z has the first window's rows first. `Problem.add` can tie them.
        """
        check_declaration([*self.nodes.values()])
        if not isinstance(window, Sequence):
            return compile_terms(self.objective, window)
        if not (window and all(isinstance(each, Window | Evidence) for each in window)):
            raise ModelError("compile takes a window, or a list of one or more; get them from Scene.window")
        return side_by_side([compile_terms(self.objective, each) for each in window])

    def unroll(self, window: Window | Evidence) -> "nx.DiGraph":
        """The graph with a node (name, hypothesis or pixel) for each copy, to ask d-separation of."""
        problem = self.compile(window)
        count, prototypes = problem.cost.shape
        hypotheses = getattr(window, "names", range(count))
        pixels = getattr(window, "pixel_names", range(len(problem.foreground)))
        rows, columns = problem.cover.nonzero()
        pairs = sorted(set(zip((columns // prototypes).tolist(), rows.tolist(), strict=True)))
        return unroll(self.graph, hypotheses, pixels, [(hypotheses[h], pixels[j]) for h, j in pairs])

    def add(self, node: str, *terms: Term) -> "Model":
        """With more terms on a node."""
        if node not in self.nodes:
            raise ModelError(f"model {self.name!r} has no node {node!r}; {suggest(node, self.nodes)}")
        return self._derive({node: replace(self.nodes[node], terms=self.nodes[node].terms + terms)})

    def observe(self, name: str, measure: Measure) -> "Model":
        """With a new observed node: `measure(window, frames)` gives a row per hypothesis."""
        model = self._derive({})
        model.plate("h").observed(name, measure=measure)
        return model

    def propose(self, function: FrameFunction) -> "Model":
        """With a detector of your own: `function(frame)` gives an RGB frame's boxes as (N, 5).

        A row is left, top, width and height in pixels, and a confidence on any scale.
        """
        return self._with_function("propose", function)

    def segment(self, function: FrameFunction) -> "Model":
        """With a foreground of your own: `function(frame)` gives an RGB frame's P(f = 1) as (h, w)."""
        return self._with_function("segment", function)

    def without(self, *names: str) -> "Model":
        """With these terms removed, and their edges, costs, arrays and columns with them."""
        return self._change(names, lambda term: None)

    def replace(self, name: str, term: Term) -> "Model":
        """With `term` in the place of another, whose parents it takes if it names none."""

        def swap(old: Term) -> Term:
            new = copy.copy(term)
            if isinstance(new, Term):
                new.parents = new.parents or old.parents
            return new

        return self._change([name], swap)

    def reweight(self, name: str, weight: float) -> "Model":
        """With another weight on a term."""
        return self._change([name], lambda term: term.configured(weight=weight))

    def configure(self, settings: Mapping[str, object]) -> "Model":
        """With other settings, each named TERM.SETTING or STAGE.SETTING. Fitting checks the stages'."""
        model = self._derive({})
        for key, value in settings.items():
            owner, _, name = key.rpartition(".")
            if owner in model.terms:
                model = model.replace(owner, model.terms[owner].configured(**{name: value}))
            else:
                model.settings[key] = value
        return model

    def named(self, name: str) -> "Model":
        """Under another name."""
        model = self._derive({})
        model.name = name
        return model

    def _with_function(self, name: str, function: FrameFunction) -> "Model":
        if not callable(function):
            raise ModelError(
                f"{name} was given a {type(function).__name__}; give a function of one RGB frame"
            )
        model = self._derive({})
        model.functions[name] = function
        return model

    def _declare(self, node: Node) -> Node:
        if node.name in self.nodes:
            raise ModelError(f"node {node.name!r} is declared twice; give one another name")
        self.nodes[node.name] = node
        self.__dict__.pop("graph", None)
        return node

    def _derive(self, changed: Mapping[str, Node]) -> "Model":
        model = Model(self.name, self.settings)
        model.nodes, model.functions = {**self.nodes, **changed}, dict(self.functions)
        check_declaration([*model.nodes.values()])
        return model

    def _change(self, names: Iterable[str], change: Callable[[Term], Term | None]) -> "Model":
        for name in (names := list(names)):
            if name not in self.terms:
                raise ModelError(f"model {self.name!r} has no term {name!r}; {suggest(name, self.terms)}")
        nodes = {}
        for node in self.nodes.values():
            terms = (change(term) if term.name in names else term for term in node.terms)
            nodes[node.name] = replace(node, terms=tuple(term for term in terms if term is not None))
        return self._derive(nodes)

    def __repr__(self) -> str:
        return describe(outline(self.name, self.nodes), self.functions)

    def _repr_html_(self) -> str:
        try:
            drawn = diagram(self.graph, self.nodes).image("svg")
        except ModelError as error:  # it may be only half declared
            return notebook.text(f"{self!r}\n\n{error}")
        return notebook.picture(drawn, "svg", f"The graph of model {self.name}") + notebook.text(repr(self))
