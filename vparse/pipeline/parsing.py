"""One window's way from frames to objects: a draft, the parse beside its neighbours, and its check."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.user_code import blame
from vparse.model.compile import compile_alone, compile_terms, transitions, with_transitions
from vparse.model.graph import Node, measured_nodes
from vparse.model.kinds import Cost, Likelihood, PixelReadout, Transition
from vparse.model.model import Model
from vparse.model.settings import Settings
from vparse.model.structure import Structure
from vparse.model.term import Term, per_row
from vparse.pipeline.cache import Cache
from vparse.pipeline.workers import Pool
from vparse.scoring.parsed import Parsed
from vparse.solve import Backend, Claim, Parse, Problem, check, rough_choice
from vparse.types import Array
from vparse.vision.background.registration import Registration
from vparse.vision.camera import Camera
from vparse.vision.frames import UNUSABLE, USUAL_RATE, Flag, Snippet
from vparse.vision.objects import SURPRISE, Objects
from vparse.vision.window import Window, gathered, stray_shares

log = logging.getLogger("vparse")


DRAFT_TOL = 0.02  # the solver's tolerance in the first pass; the second starts from its answer


def painters(model: Model) -> tuple[PixelReadout, ...]:
    """The terms that paint pixel maps."""
    return tuple(term for term in model.terms.values() if isinstance(term, PixelReadout))


def observer(camera: Camera, model: Model, cache: Cache | None = None) -> Callable[[Snippet], Window]:
    """The function from a snippet to its window, in which the model's measured nodes are features too."""
    observe = partial(cache.observe, camera) if cache else camera.observe
    nodes = measured_nodes(model.nodes)  # they are never cached, as their code may change
    return lambda snippet: _measured(observe(snippet), snippet, nodes)


def _measured(window: Window, snippet: Snippet, nodes: Sequence[Node]) -> Window:
    """The window with a column for each node, whose function sees its RGB frames in the scene's view."""
    for node in nodes if len(window) else ():
        assert node.measure
        images = [np.asarray(frame.colour) for frame in snippet.frames]
        if window.view and window.view.shift:
            images = [Registration(w).undo(image) for w, image in zip(window.view.warps, images, strict=True)]
        with blame(what := f"node {node.name!r}"):
            column = per_row(what, node.measure(window, np.stack(images)), len(window), dimensions=32)
        window = replace(window, columns={**window.columns, node.name: column})
    return window


def warn_if_left_out(terms: Sequence[Term]) -> None:
    """Say so if a term on neighbouring windows cannot be part of the problem."""
    left_out = [term.name for term in terms if isinstance(term, Transition) and term.weight]
    for name in () if transitions(terms) else left_out:
        log.warning(
            "the term %r is left out, as its rows are a noisy-OR's and the model has another likelihood; "
            "drop it with without(%r) to say that this is meant",
            *(name, name),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Draft:
    """A window's parse under all terms but those that read its neighbours."""

    window: Window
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
    declared: Structure = field(default_factory=Structure)

    @classmethod
    def of(cls, model: Model, settings: Settings, *options: Any) -> "Parser":
        return replace(cls(model.objective, settings, *options), declared=model.structure)

    @cached_property
    def structure(self) -> Structure:
        """The choices, with as many prototypes as are learned."""
        return self.declared.closed(self.settings.learning.prototypes)

    def problem(self, window: Window) -> Problem:
        return compile_terms(self.terms, window, self.declared)

    @property
    def looks_around(self) -> bool:
        """Whether a window is parsed beside its neighbours' drafts."""
        return bool(transitions(self.terms)) and self.settings.parse.select

    def draft(self, window: Window) -> Draft:
        """The first pass. It only supplies evidence, so it is neither verified nor proved."""
        problem = compile_alone(self.terms, window, self.declared)
        solution = problem.solve(tol=DRAFT_TOL)
        return Draft(window, problem, solution.z, rough_choice(problem, solution.z))

    def parse(self, window: Window, draft: Draft | None = None) -> Parse:
        """Solve the window's whole problem, and round or prove the answer. Its own draft saves time."""
        options: Any = {"tol": self.settings.parse.tol, "verify": self.verify, "save_to": self.failures}
        if self.looks_around:
            draft = draft or self.draft(window)
            problem, options["start"] = with_transitions(draft.problem, self.terms, window), draft.z
        else:
            problem = self.problem(window)
        solution = problem.solve(self.backend, **options)
        parse = solution.prove() if self.prove and not problem.loss else solution.round()
        return replace(parse, claim=solution.claim)

    def choice(self, window: Window) -> Array:
        """What is scored: the parse or, to measure what that adds, every hypothesis at its best prototype."""
        if self.settings.parse.select:
            return self.parse(window).choice
        problem = self.problem(window)
        return problem.base_gradient(np.zeros(problem.cost.shape)).argmin(axis=1)

    def objects(self, window: Window, choice: Array) -> Objects:
        """The objects of a choice, with what each term of the energy makes of them."""
        objects = replace(self.structure.objects(window, choice), parses=())
        surprises = {}
        for term in self.terms:
            if len(objects) and isinstance(term, Cost | Likelihood):
                with blame(what := f"term {term.name!r}"):
                    surprise = term.surprise(window, self.structure.seen_by(term, choice))
                    row = "selected hypothesis, where choice >= 0"
                    values = per_row(f"surprise() of {what}", surprise, len(objects), row=row)
                surprises[SURPRISE + term.name] = values.astype(np.float32)
        return objects.extended(surprises)


def summary(
    snippet: Snippet, window: Window, objects: Objects, rate: float = USUAL_RATE, missed: Sequence[int] = ()
) -> Parsed:
    """All that later stages need of a window. `missed` are the frames of which the parse misses much."""
    lost = window.view and window.view.shift == np.inf
    rows = []
    for frame in snippet.owned:
        state = Flag.LOST if lost else Flag.UNEXPLAINED if frame.number in missed else 0
        flags = frame.flags if frame.flags & UNUSABLE else frame.flags | state
        rows.append((frame.number, np.nan if frame.time is None else frame.time, flags))
    owned = np.array(rows, float).reshape(-1, 3)
    strays = stray_shares(window, objects.footprints)
    return Parsed(objects, snippet.numbers, snippet.times, owned, window.view, strays=strays, rate=rate)


# The two passes over a window: a draft of it alone, and then a parse beside its neighbours' drafts.


@dataclass(frozen=True, eq=False)
class Drafter:
    """Observes snippets, and drafts their neighbours. It keeps the latest for the next snippet."""

    observer: Callable[[Snippet], Window]
    parser: Parser
    _kept: dict[Snippet, Draft] = field(default_factory=dict, init=False)

    def __call__(self, snippet: Snippet, near: Sequence[Snippet]) -> tuple[Window, Draft | None]:
        """The snippet's window, with the objects of those `near`, which hold it too; and its own draft."""
        if not self.parser.looks_around:
            return self.observer(snippet), None
        drafts = {other: self._kept.get(other) or self.parser.draft(self.observer(other)) for other in near}
        self._kept.clear()
        self._kept.update(drafts)
        parses = [(other, draft.window, draft.choice) for other, draft in drafts.items()]
        return among_neighbours(snippet, parses), drafts[snippet]


def among_neighbours(centre: Snippet, parses: Sequence[tuple[Snippet, Window, Array]]) -> Window:
    """The window of one of some consecutive snippets, with the objects that the others' choices select.

    Windows on the other side of a pause, and those without pictures, are no neighbours.
    """
    snippets = [snippet for snippet, _, _ in parses]
    pauses = np.cumsum([any(frame.flags & Flag.RESUMED for frame in s.owned) for s in snippets])
    here = parses[at := snippets.index(centre)][1]
    tables, lags = [], []
    for snippet, window, choice in compress(parses, pauses == pauses[at]):
        if window.middle != here.middle and snippet.pictures:
            tables.append(window.where(choice >= 0))
            lags.append((window.middle - here.middle) * here.step)
    return replace(here, nearby=gathered(tables, lags)) if tables else here


# Checking a run's answers against CVXPY, and saying what was checked.

MODES = ("sample", "all", "none")
SAMPLES = 3  # under two seconds, with CVXPY's import


class Checker:
    """Is offered a run's windows in order, and checks the answers of a few that lie ever further apart."""

    def __init__(self, mode: str, pool: Pool) -> None:
        if mode not in MODES:
            raise InputError(f"verify is {mode!r}; choose from {', '.join(MODES)}")
        self._mode, self._pool = mode, pool
        self._checks: list[Any] = []  # futures
        self._solved = 0
        self._due = 0.0  # windows solved before the next try
        self._rerouted = False

    def offer(
        self, parser: Parser, solved: int, claim: Claim | None, problem: Callable[[], Problem], where: str
    ) -> None:
        """Note that `solved` more windows were solved. `problem` compiles the one of `claim` again."""
        if claim is None:
            return
        self._solved += solved
        self.wait(finished=True)
        if claim.backend == "cvxpy" and parser.backend == "auto" and not self._rerouted:
            self._rerouted = True
            log.info("solving with CVXPY: %s", problem().obstacle or "the fast path did not converge")
        due = len(self._checks) < SAMPLES and self._solved >= self._due
        if self._mode == "sample" and due and claim.z.size:
            self._checks.append(self._pool.later(partial(_check, problem(), claim, parser.failures, where)))
            self._due = 5 * self._solved

    def wait(self, finished: bool = False) -> list[dict[str, Any] | None]:
        """The outcomes of the checks, or only of those that are `finished`. Raises what they raise."""
        return [future.result() for future in self._checks if future.done() or not finished]

    def conclude(self) -> list[dict[str, Any]]:
        """Log what was verified, and return it as JSON."""
        if self._mode == "all" and self._solved:
            log.info("verified against CVXPY: all %d windows agree", self._solved)
            return [{"where": "every window", "windows": self._solved}]
        outcomes = self.wait()
        checks = [outcome for outcome in outcomes if outcome]
        for outcome in checks:
            log.info(
                "verified against CVXPY ({solver}): {where}, {hypotheses} hypotheses and {pixels} pixels, "
                "energies {energy:.7g} and {witness_energy:.7g}".format_map(outcome)
            )
        if len(checks) < len(outcomes):
            log.warning(
                "a window could not be verified, as its problem came out otherwise when compiled again; "
                "make the model's terms and nodes repeatable, or use --verify all"
            )
        elif self._mode != "none" and not checks:
            idle = "this run solved no window, and stored parses are not checked again"
            cause = "no window has a hypothesis" if self._solved else idle
            log.info("nothing was verified against CVXPY: %s", cause)
        return checks


def _check(problem: Problem, claim: Claim, failures: Path | None, where: str) -> dict[str, Any] | None:
    answer = claim.about(problem)
    return {"where": where} | asdict(check(answer, failures, sampled=True)) if answer else None
