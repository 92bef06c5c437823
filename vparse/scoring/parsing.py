"""One window's way from frames to objects. It keeps no state, so any process may take any window."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vparse.evidence.camera import Camera
from vparse.evidence.features.given import GivenFeatures
from vparse.evidence.frames import UNUSABLE, Flag
from vparse.evidence.objects import SURPRISE, Objects, selected
from vparse.evidence.snippets import Snippet
from vparse.evidence.unexplained import stray_shares
from vparse.evidence.window import Window
from vparse.graph.blame import blame, per_row
from vparse.graph.compile import compile_alone, compile_terms, transitions, with_transitions
from vparse.graph.edges import measured_nodes
from vparse.graph.kinds import Cost, Likelihood, Penalty, PixelReadout, Transition
from vparse.graph.model import Model
from vparse.graph.node import Node
from vparse.graph.settings import Settings
from vparse.graph.term import Term
from vparse.scoring.cache import Cache
from vparse.scoring.parsed import Parsed
from vparse.solve import Backend, Parse, Problem, Solution, rough_choice
from vparse.types import Array

log = logging.getLogger("vparse")

DRAFT_TOL = 0.02  # the second pass goes on from there


def needs_colour(model: Model) -> bool:
    """Whether a node is measured from the frames themselves."""
    return bool(measured_nodes(model.nodes))


def painters(model: Model) -> tuple[PixelReadout, ...]:
    """The terms that paint pixel maps."""
    return tuple(term for term in model.terms.values() if isinstance(term, PixelReadout))


def observer(camera: Camera, model: Model, cache: Cache | None = None) -> Callable[[Snippet], Window]:
    """The function from a snippet to its window, in which the model's measured nodes are features too."""
    measures = {node.name: partial(_measured, node) for node in measured_nodes(model.nodes)}
    if measures:
        camera = replace(camera, features=GivenFeatures(camera.features, measures))
    return partial(cache.observe, camera) if cache else camera.observe


def _measured(node: Node, window: Window, frames: Array) -> Array:
    assert node.measure
    with blame(what := f"node {node.name!r}"):
        return per_row(what, node.measure(window, frames), len(window), dimensions=32)


def warn_if_left_out(terms: Sequence[Term]) -> None:
    """Say so if a term on neighbouring windows cannot be part of the problem."""
    if transitions(terms):
        return
    for term in terms:
        if isinstance(term, Transition) and term.weight:
            log.warning(
                "the term %r is left out, as its rows are a noisy-OR's and the model has another likelihood; "
                "drop it with without(%r) to say that this is meant",
                term.name,
                term.name,
            )


@dataclass(frozen=True, eq=False, repr=False)
class Draft:
    """A window's parse under all terms but those that read its neighbours."""

    problem: Problem
    z: Array  # (H, K) of the relaxation, from which the second pass starts
    choice: Array  # (H,)


@dataclass(frozen=True)
class Parser:
    """Compiles, solves and rounds."""

    terms: Sequence[Term]  # of the energy
    settings: Settings
    backend: str | Backend = "auto"
    verify: bool = False  # every window
    failures: Path | None = None  # the folder for a problem that fails verification
    prove: bool = False

    @property
    def unsaveable(self) -> list[str]:
        """The terms that a problem file cannot express."""
        penalties = [term.name for term in self.terms if isinstance(term, Penalty) and term.weight]
        return [*filter(None, [self.own_loss]), *penalties]

    @property
    def own_loss(self) -> str | None:
        """The likelihood that is no noisy-OR, if there is one. Its parses cannot be proved."""
        own = (term for term in self.terms if isinstance(term, Likelihood) and term.has_own_loss)
        return next((term.name for term in own if term.weight), None)

    def problem(self, window: Window) -> Problem:
        return compile_terms(self.terms, window)

    @property
    def looks_around(self) -> bool:
        """Whether a window is parsed beside its neighbours' drafts."""
        return bool(transitions(self.terms)) and self.settings.parse.select

    def draft(self, window: Window) -> Draft:
        """The first pass. It only supplies evidence, so it is neither verified nor proved."""
        problem = compile_alone(self.terms, window)
        solution = problem.solve(tol=DRAFT_TOL)
        return Draft(problem, solution.z, rough_choice(problem, solution.z))

    def solve(self, window: Window, draft: Draft | None = None) -> Solution:
        """The relaxation of the window's whole problem. Its own draft saves time."""
        options: Any = {"tol": self.settings.parse.tol, "verify": self.verify, "save_to": self.failures}
        if not self.looks_around:
            return self.problem(window).solve(self.backend, **options)
        draft = draft or self.draft(window)
        problem = with_transitions(draft.problem, self.terms, window)
        return problem.solve(self.backend, start=draft.z, **options)

    def parse(self, window: Window, draft: Draft | None = None) -> Parse:
        solution = self.solve(window, draft)
        parse = solution.prove() if self.prove and not solution.problem.loss else solution.round()
        return replace(parse, claim=solution.claim)

    def choice(self, window: Window) -> Array:
        """What is scored: the parse or, to measure what that adds, every hypothesis at its best prototype."""
        if self.settings.parse.select:
            return self.parse(window).choice
        problem = self.problem(window)
        return problem.base_gradient(np.zeros(problem.cost.shape)).argmin(axis=1)

    def objects(self, window: Window, choice: Array) -> Objects:
        """The objects of a choice, with what each term of the energy makes of them."""
        objects = replace(selected(window, choice, self.settings.learning.prototypes), parses=())
        surprises = {}
        for term in self.terms:
            if len(objects) and isinstance(term, Cost | Likelihood):
                with blame(what := f"term {term.name!r}"):
                    found = term.surprise(window, choice)
                    row = "selected hypothesis, where choice >= 0"
                    values = per_row(f"surprise() of {what}", found, len(objects), row=row)
                surprises[SURPRISE + term.name] = values.astype(np.float32)
        return objects.extended(surprises)


def summary(snippet: Snippet, window: Window, objects: Objects, unexplained: Sequence[int] = ()) -> Parsed:
    """All that later stages need of a window. `unexplained` are the frames of which the parse misses much."""
    lost = window.view and window.view.shift == np.inf
    rows = []
    for frame in snippet.owned:
        found = Flag.LOST if lost else Flag.UNEXPLAINED if frame.number in unexplained else 0
        flags = frame.flags if frame.flags & UNUSABLE else frame.flags | found
        rows.append((frame.number, np.nan if frame.time is None else frame.time, flags))
    owned = np.array(rows, float).reshape(-1, 3)
    strays = stray_shares(window, objects.footprints)
    return Parsed(objects, snippet.numbers, snippet.times, owned, window.view, strays=strays)
