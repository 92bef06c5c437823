"""The model: a declaration that can be derived from, checked, compiled and described."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import vparse
from vparse.drawing.tables import aligned, html_picture, html_text
from vparse.errors import ModelError
from vparse.model.arrays import Arrays
from vparse.model.compile import compile_terms
from vparse.model.graph import Measure, Node, Plate, check_declaration, graph_of, parents_of, read_by
from vparse.model.kinds import Cost, Likelihood, Penalty, PixelReadout, Readout, TrackReadout
from vparse.model.settings import REMOVED, Settings
from vparse.model.structure import Structure
from vparse.model.term import Term
from vparse.networks.evidence import Evidence
from vparse.settings import Value, suggest
from vparse.solve import Problem, side_by_side
from vparse.types import Array
from vparse.vision.window import Window

if TYPE_CHECKING:
    import networkx as nx

    from vparse.drawing.diagram import Diagram


Outline = dict[str, Any]  # a declaration as plain data, which a scene file can hold
Observed = Window | Evidence | Mapping[str, Any]
FrameFunction = Callable[[Array], Any]

PLATES = {"h": "each hypothesis", "pixel": "each pixel", "track": "each track"}  # with their captions
STAGES = ("objects", "surprises", "nats", "frames", "alarms")  # what steps work on, in order
_KINDS = Cost, Likelihood, Penalty, Readout, TrackReadout, PixelReadout
KINDS: dict[str, type[Term]] = {kind.name.replace("_", " "): kind for kind in _KINDS}  # as scenes name them
_ROLES = {"observed": "observed", "switch": "inferred", "choice": "inferred", "readout": "read-out"}


def outline(model: "Model") -> Outline:
    """A model's name, nodes, terms and steps, fit for JSON."""
    listed = [
        {
            "name": node.name,
            "plate": node.plate,
            "kind": node.kind,
            "measured": node.measure is not None,
            "states": node.states and int(node.states),
            "terms": [outline_term(term, parents_of(term, model.nodes, node)) for term in node.terms],
        }
        for node in model.nodes.values()
    ]
    steps = [outline_term(step, step.parents) for step in model.steps]
    return {"name": model.name, "nodes": listed, "steps": steps, "functions": sorted(model.functions)}


def outline_term(term: Term, parents: Sequence[str]) -> Outline:
    return {
        "name": term.name,
        "class": type(term).__name__,
        "shipped": term.is_shipped,
        "kind": next((name for name, kind in KINDS.items() if isinstance(term, kind)), term.plate),
        "parents": list(parents),
        "formula": term.formula,
        "reason": term.reason,
        "settings": term.settings,
    }


def describe(model: "Model") -> str:
    """The nodes with their parents and terms, the objective, and the way from a parse to an alarm."""
    rows = [("node", "plate", "kind", "parents", "terms")]
    for node in model.nodes.values():
        parents, terms = ", ".join(read_by(node, model.nodes)), ", ".join(term.name for term in node.terms)
        kind = f"choice of {node.states}" if node.states else node.kind
        rows.append((node.name, node.plate, kind, parents, terms))
    lines = [f"model {model.name}", "", aligned(rows, indent=2), ""]
    if model.structure.further:
        lines += [f"with a column k of z for each state of {' × '.join(model.structure.states)}", ""]
    if model.functions:
        lines += [f"with your own function for {' and '.join(model.functions)}", ""]
    energy = [(term.name, term.weight, term.formula) for term in model.objective]
    reasons = [(term.name, term.weight * term.emphasis, term.formula) for term in model.reasons]
    steps = [(step.name, 1.0, step.formula) for step in model.steps]
    scoring = "score an object by 2 log mean p^−½, where p is the chance that a normal one has so much of"
    for title, parts in (
        ("minimise, over z ≥ 0 with Σ_k z[h, k] ≤ 1, the sum of", energy),
        (scoring, reasons),
        ("and go from a parse to an alarm by the steps", steps),
    ):
        table = [(name, f"{weight:g} × ".removeprefix("1 × ") + formula) for name, weight, formula in parts]
        lines += [title, aligned(table, indent=2), ""] if parts else []
    return "\n".join(lines).rstrip()


def diagram(graph: "nx.DiGraph", nodes: Mapping[str, Node], compact: bool = False) -> "Diagram":
    """The plates, with each node's terms beneath it. A compact one, which fits a phone, has no terms."""
    from vparse.drawing.diagram import GAP, Card, Diagram

    def card(node: Node) -> Card:
        lines = [term.name if term.weight == 1 else f"{term.weight:g} × {term.name}" for term in node.terms]
        return Card(node.name, _ROLES[node.kind], [] if compact else lines)

    cards = [card(node) for node in nodes.values()]
    if compact:
        return Diagram(graph, cards, PLATES, "", 0.45 * GAP)
    return Diagram(graph, cards, PLATES, "a node's terms", GAP)


def _ordered_steps(steps: Sequence[Term], taken: Iterable[str]) -> tuple[Term, ...]:
    """Steps in the order in which they run. Raises ModelError for what is no step, or has a name twice."""
    names = set(taken)
    for step in steps:
        if not (isinstance(step, Term) and step.plate in STAGES):
            raise ModelError(f"{step!r} is no step; give one of vparse.steps, or subclass one of its kinds")
        if step.name in names:
            raise ModelError(f"the model has a part named {step.name!r} already; give one name=...")
        names.add(step.name)
    return tuple(sorted(steps, key=lambda step: STAGES.index(step.plate)))


class Model:
    """A probabilistic model: nodes on plates, and the terms that they hold.

    Declaring on a `plate` fills the model in. To derive from a model, use `add`, `observe`, `propose`,
    `segment`, `then`, `without`, `replace`, `reweight`, `configure` and `named`. Each of these returns a new
    model, leaves the old one as it was, and raises `ModelError` if the result is unsound. `vparse.models` has
    the shipped models to start from.

    Each of H hypotheses has a switch and any number of choices, which together are its row of the (H, K)
    variable z. A term can price or constrain z in any convex way, also with continuous variables of its own.

    Parameters
    ----------
    name : str
        The name under which scenes and results list it.
    settings : mapping, optional
        Its defaults for the settings of the stages, such as `{"window.frames": 1}`.
    steps : sequence of Step, optional
        Its way from a parse to an alarm. By default `vparse.steps.usual()`.

    Attributes
    ----------
    name : str
        Its name.
    nodes : dict of str to Node
        The nodes by name, in the order declared.
    settings : dict
        The settings of the stages. Each term holds its own.
    functions : dict of str to callable
        What was given to `propose` and `segment`, under those names.

    Examples
    --------
    Declare a model, and compile it with a network typed by hand:

    >>> from vparse import Evidence, Model, models, terms
    >>> model = Model("mine")
    >>> h, pixel = model.plate("h"), model.plate("pixel")
    >>> o = h.switch("o", terms.Objectness(h.observed("d")))
    >>> f = pixel.observed("f", terms.NoisyOr(o, leak=0.01))
    >>> evidence = Evidence({"rain": 0.2}, {"wet": {"rain": 0.9}}, seen={"wet": True})
    >>> print(f"{model.compile(evidence).posterior()['rain']:.3f}")
    0.957

    Derive one from a shipped model:

    >>> derived = models.stvp().without("location", "velocity").reweight("objectness", 2)
    >>> [term.name for term in derived.objective]
    ['objectness', 'size_prior', 'gibbs_match', 'noisy_or']
    """

    def __init__(
        self, name: str, settings: Mapping[str, Value] | None = None, steps: Sequence[Term] | None = None
    ) -> None:
        self.name = name
        self.nodes: dict[str, Node] = {}
        self._steps = None if steps is None else _ordered_steps(steps, ())
        self.settings: dict[str, Any] = dict(settings or {})
        self.functions: dict[str, FrameFunction] = {}

    def plate(self, name: str) -> Plate:
        """Return a plate, on which to declare nodes into this model.

        Parameters
        ----------
        name : {"h", "pixel", "track"}
            Whether its nodes have a copy for each hypothesis, pixel or track.

        Returns
        -------
        Plate
            Its methods change this model in place.
        """
        if name not in PLATES:
            raise ModelError(f"there is no plate {name!r}; {suggest(name, PLATES)}")
        return Plate(name, self._declare)

    @cached_property
    def graph(self) -> "nx.DiGraph":
        """The declared graph as a `networkx.DiGraph`, whose nodes have the attributes "plate" and "kind".

        Asking for it checks the declaration.
        """
        check_declaration([*self.nodes.values()])
        return graph_of(self.nodes)

    @property
    def terms(self) -> dict[str, Term]:
        """A dict of all terms by name, in the order declared."""
        return {term.name: term for node in self.nodes.values() for term in node.terms}

    @property
    def objective(self) -> list[Term]:
        """A list of the terms of the energy, which are all but the read-outs."""
        return [term for term in self.terms.values() if isinstance(term, Cost | Likelihood | Penalty)]

    @property
    def structure(self) -> Structure:
        """Its choices, and those on which each term depends.

        :meta private:
        """
        return Structure.of(self.nodes)

    @property
    def steps(self) -> tuple[Term, ...]:
        """The way from a parse to an alarm: a tuple of steps, in order."""
        if self._steps is None and any(node.kind == "readout" for node in self.nodes.values()):
            return vparse.steps.usual()
        return self._steps or ()

    @property
    def parts(self) -> dict[str, Term]:
        """A dict of all terms by name, and then the steps."""
        return self.terms | {step.name: step for step in self.steps}

    @property
    def reasons(self) -> list[Term]:
        """A list of the terms that can find an object abnormal. Those that read whole tracks come last."""
        terms = self.terms.values()
        readouts = [term for term in terms if isinstance(term, Readout) and term.weight]
        named = {term.name: term for readout in readouts for term in readout.sources(self.objective)}
        named |= {term.name: term for term in terms if isinstance(term, TrackReadout)}
        return [term for term in named.values() if term.weight * term.emphasis]

    def compile(self, window: Observed | Sequence[Observed]) -> Problem:
        """State the parsing problem of some evidence.

        Parameters
        ----------
        window : Window, Evidence, mapping, or a list of them
            A window of video from `Scene.window`, a network, or arrays by the names of observed nodes. A
            list gives one problem, whose energy is the sum of theirs and whose z has the first one's rows
            first. `Problem.add` can tie them.

        Returns
        -------
        Problem
            The convex energy of z.

        Raises
        ------
        ModelError
            If the declaration is unsound, or a term fails or has yet to learn. `Scene.model` is fitted.
        InputError
            If a node's array is missing, or has the wrong shape.
        """
        check_declaration([*self.nodes.values()])
        parts = window if isinstance(window, Sequence) else [window]
        if not (parts and all(isinstance(part, Window | Evidence | Mapping) for part in parts)):
            raise ModelError(
                "compile takes a window, or a list of one or more; get them from Scene.window, or give a "
                "dict of arrays by node"
            )
        read = (Arrays(part, self.nodes) if isinstance(part, Mapping) else part for part in parts)
        problems = [compile_terms(self.objective, part, self.structure) for part in read]
        return side_by_side(problems) if parts is window else problems[0]

    def unroll(self, window: Observed) -> "nx.DiGraph":
        """Build the graph with every copy of each node, of which d-separation can be asked.

        Parameters
        ----------
        window : Window, Evidence or mapping
            It gives the hypotheses, the pixels, and which of those cover which of these.

        Returns
        -------
        networkx.DiGraph
            Its nodes are pairs of a node's name and a hypothesis or pixel, such as `("o", "burglary")`.
            Those of a `Window` are numbered from 0. Each hypothesis stands for its own track.
        """
        problem = self.compile(window)
        count, prototypes = problem.cost.shape
        hypotheses = getattr(window, "names", range(count))
        pixels = getattr(window, "pixel_names", range(len(problem.foreground)))
        rows, columns = problem.cover.nonzero()
        links = sorted(set(zip((columns // prototypes).tolist(), rows.tolist(), strict=True)))
        copies = {"h": hypotheses, "pixel": pixels, "track": hypotheses}
        unrolled = type(self.graph)()
        for name, attributes in self.graph.nodes.items():
            unrolled.add_nodes_from(((name, index) for index in copies[attributes["plate"]]), **attributes)
        for parent, child in self.graph.edges:
            above, below = self.nodes[parent].plate, self.nodes[child].plate
            if (above == "pixel") == (below == "pixel"):
                pairs = [(index, index) for index in copies[above]]
            else:  # an edge crosses between the plates where a hypothesis covers a pixel
                pairs = [(hypotheses[h], pixels[j])[:: 1 if below == "pixel" else -1] for h, j in links]
            unrolled.add_edges_from(((parent, a), (child, b)) for a, b in pairs)
        return unrolled

    def add(self, node: str, *terms: Term) -> "Model":
        """Derive a model with more terms on a node.

        Parameters
        ----------
        node : str
            The node's name. The shipped video models have the switch "o", the choice "m", the observed
            "d", "l" and "f", and the read-outs "a" and "a_pixel"; `default` also has "a_track".
        *terms : Term
            Terms of a kind that the node can hold, under names that are new to the model.

        Returns
        -------
        Model
            A new model.
        """
        if node not in self.nodes:
            raise ModelError(f"model {self.name!r} has no node {node!r}; {suggest(node, self.nodes)}")
        return self._derive({node: replace(self.nodes[node], terms=self.nodes[node].terms + terms)})

    def observe(self, name: str, measure: Measure) -> "Model":
        """Derive a model with a new observed node, which has a row for each hypothesis.

        Parameters
        ----------
        name : str
            The node's name. Terms read it as `window[name]` or `objects[name]`.
        measure : callable
            `measure(window, frames)` gets a `Window` and its RGB frames (T, h, w, 3) at the working scale,
            and returns finite numbers (H, ...).

        Returns
        -------
        Model
            A new model.
        """
        model = self._derive({})
        model.plate("h").observed(name, measure=measure)
        return model

    def propose(self, function: FrameFunction) -> "Model":
        """Derive a model that takes hypotheses from a detector of your own.

        Parameters
        ----------
        function : callable
            `function(frame)` gets an RGB frame (h, w, 3) of the input's size, and returns boxes (N, 5). A
            row is left, top, width and height in the frame's pixels, and a confidence on any scale.

        Returns
        -------
        Model
            A new model.
        """
        return self._with_function("propose", function)

    def segment(self, function: FrameFunction) -> "Model":
        """Derive a model with a foreground of your own.

        Parameters
        ----------
        function : callable
            `function(frame)` gets an RGB frame (h, w, 3) of the input's size, and returns each pixel's
            probability of being foreground, (h, w), from 0 to 1.

        Returns
        -------
        Model
            A new model.
        """
        return self._with_function("segment", function)

    def then(self, *steps: Term) -> "Model":
        """Derive a model with more steps on the way from a parse to an alarm.

        Parameters
        ----------
        *steps : Step
            Those of `vparse.steps`, or your own. Each follows the model's other steps of its kind.

        Returns
        -------
        Model
            A new model.
        """
        return self._derive({}, (*self.steps, *steps))

    def without(self, *names: str) -> "Model":
        """Derive a model without some terms or steps. Their costs, edges, arrays and columns go with them.

        Parameters
        ----------
        *names : str
            Their names.

        Returns
        -------
        Model
            A new model.
        """
        return self._change(names, lambda term: None)

    def replace(self, name: str, term: Term) -> "Model":
        """Derive a model with one term or step in the place of another.

        Parameters
        ----------
        name : str
            The name of the term that goes.
        term : Term
            The new term. It keeps its own name, and takes the old one's parents if it has none.

        Returns
        -------
        Model
            A new model.
        """

        def swap(old: Term) -> Term:
            new = copy.copy(term)
            if isinstance(new, Term):
                new.parents = new.parents or old.parents
            return new

        return self._change([name], swap)

    def reweight(self, name: str, weight: float) -> "Model":
        """Derive a model with another weight on a term.

        Parameters
        ----------
        name : str
            The term's name.
        weight : float
            The factor on it, in the energy and in the score, from 0 to 1e6. It replaces the old weight, or
            the emphasis of a read-out that scores objects or tracks.

        Returns
        -------
        Model
            A new model.
        """
        return self._change([name], lambda term: term.configured(weight=weight))

    def configure(self, settings: Mapping[str, object]) -> "Model":
        """Derive a model with other settings, as `--set` does. Its terms keep what they have learned.

        Parameters
        ----------
        settings : mapping
            Values by TERM.SETTING, STEP.SETTING or STAGE.SETTING, such as `{"noisy_or.leak": 0.1}`.

        Returns
        -------
        Model
            A new model.
        """
        parts, of_stages = self.parts, dict(self.settings)
        of_parts: dict[str, dict[str, object]] = defaultdict(dict)
        for key, value in settings.items():
            owner, _, name = key.rpartition(".")
            if owner in parts and (key not in REMOVED or name in parts[owner].settings):
                of_parts[owner][name] = value
                of_stages.pop(key, None)
            else:
                Settings().changed({key: value}, self.flat_settings())  # which refuses what no stage has
                of_stages[key] = value
        model = self._change([*of_parts], lambda part: part.configured(**of_parts[part.name]))
        model.settings = of_stages
        return model

    def named(self, name: str) -> "Model":
        """Derive a model with another name.

        Parameters
        ----------
        name : str
            The new name.

        Returns
        -------
        Model
            A new model.
        """
        model = self._derive({})
        model.name = name
        return model

    def flat_settings(self) -> dict[str, Value]:
        """The settings of the terms and the steps, as in {"noisy_or.leak": 0.05}.

        :meta private:
        """
        parts = self.parts.items()
        return {f"{name}.{key}": value for name, part in parts for key, value in part.settings.items()}

    def _with_function(self, name: str, function: FrameFunction) -> "Model":
        if not callable(function):
            raise ModelError(f"{name} was given a {type(function).__name__}; give a function of an RGB frame")
        model = self._derive({})
        model.functions[name] = function
        return model

    def _declare(self, node: Node) -> Node:
        if node.name in self.nodes:
            raise ModelError(f"node {node.name!r} is declared twice; give one another name")
        Structure.of(self.nodes | {node.name: node})  # refuses too many columns
        self.nodes[node.name] = node
        self.__dict__.pop("graph", None)
        return node

    def _derive(self, changed: Mapping[str, Node], steps: Sequence[Term] | None = None) -> "Model":
        model = Model(self.name, self.settings)
        model.nodes, model.functions = {**self.nodes, **changed}, dict(self.functions)
        check_declaration([*model.nodes.values()])
        model._steps = self._steps if steps is None else _ordered_steps(steps, model.terms)
        return model

    def _change(self, names: Sequence[str], change: Callable[[Term], Term | None]) -> "Model":
        for name in names:
            if name not in self.parts:
                raise ModelError(f"model {self.name!r} has no term {name!r}; {suggest(name, self.parts)}")

        def changed(terms: Sequence[Term]) -> tuple[Term, ...]:
            new = (change(term) if term.name in names else term for term in terms)
            return tuple(term for term in new if term is not None)

        nodes = {name: replace(node, terms=changed(node.terms)) for name, node in self.nodes.items()}
        return self._derive(nodes, None if set(names) <= set(self.terms) else changed(self.steps))

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        try:
            drawn = diagram(self.graph, self.nodes).image("svg")
        except ModelError as error:  # it may be only half declared
            return html_text(f"{self!r}\n\n{error}")
        return html_picture(drawn, "svg", f"The graph of model {self.name}") + html_text(repr(self))
