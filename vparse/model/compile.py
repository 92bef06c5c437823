"""Compiling terms and evidence into a Problem: the only place where an objective is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.model.kinds import Cost, Likelihood, Penalty, Transition
from vparse.model.structure import UNNAMED, Structure
from vparse.model.term import Term, per_row, scalar
from vparse.networks.evidence import Evidence, possible_states
from vparse.solve import Problem, with_rows
from vparse.solve.problem.checks import require_room
from vparse.solve.problem.energy import read_only
from vparse.types import Array
from vparse.vision.pasting import Pixels
from vparse.vision.window import Window

ONE_CHOICE = Structure()  # the prototype, for terms that are compiled without their model


def compile_terms(terms: Sequence[Term], evidence: Any, structure: Structure = ONE_CHOICE) -> Problem:
    """The problem that `terms` state about a window, a network or arrays."""
    return with_transitions(compile_alone(terms, evidence, structure), terms, evidence)


def transitions(terms: Sequence[Term]) -> list[Transition]:
    """The terms that read neighbouring windows. Their rows cannot stand beside a loss of the user's."""
    if any(isinstance(term, Likelihood) and term.weight and term.has_own_loss for term in terms):
        return []
    return [term for term in terms if isinstance(term, Transition) and term.weight]


def with_transitions(problem: Problem, terms: Sequence[Term], window: Window) -> Problem:
    """What `compile_alone` gave, with the terms that read the window's neighbours."""
    nearby = getattr(window, "nearby", None)
    if nearby is None or not len(window):
        return problem
    no_rows = np.zeros((0, len(window))), 0.5, 0  # where the neighbours hold no object
    for term in transitions(terms):
        with blame(what := f"term {term.name!r}"):
            cost = per_row(f"cost() of {what}", term.cost(window), len(window))
            strengths, leak, weight = term.rows(window, nearby) if nearby else no_rows
            if not ((strengths >= 0) & (strengths < 1)).all():
                raise ModelError("its strengths must lie from 0 to under 1; return finite differences")
        cover = -np.log1p(-strengths)
        problem = with_rows(problem, term.name, term.weight * cost, cover, leak, term.weight * weight)
    return problem


def compile_alone(terms: Sequence[Term], window: Any, structure: Structure = ONE_CHOICE) -> Problem:
    """The problem of a window that has no neighbours."""
    count = len(window)
    costs: dict[Term, Array] = {}  # (H, the term's prototypes)
    prototypes: dict[str, int] = {}  # that each term tells apart
    extras = []
    constant = 0.0
    likelihood: tuple[Term, Pixels] | None = None
    for term in terms:
        # A window without hypotheses has nothing to price, so terms need not cope with one.
        if term.weight == 0 or isinstance(term, Transition) or not (count or isinstance(term, Likelihood)):
            continue
        with blame(what := f"term {term.name!r}"):
            if isinstance(term, Cost):
                cost = per_row(f"cost() of {what}", term.cost(window), count, 1 + len(structure.states))
                prototypes[term.name] = structure.prototypes_in(term, cost.shape, f"cost() of {what}")
                costs[term] = term.weight * cost.reshape(count, -1).astype(float)
                constant += term.weight * scalar(f"constant() of {what}", term.constant(window))
            elif isinstance(term, Likelihood):
                likelihood = term, (pixels := _pixels(term, window))
                prototypes[term.name] = structure.prototypes_in(
                    term, pixels.cost.shape, f"pixels() of {what}"
                )
            elif isinstance(term, Penalty):
                extras.append(term.extra(window))

    structure = structure.closed(_agreed(prototypes))
    shape = count, structure.columns
    require_room(*shape, likelihood[1].cover.nnz // likelihood[1].cost.shape[1] if likelihood else 0)

    def seen_by(term: Term, width: int) -> Array:
        """(K,): for each column of z, the term's own."""
        return np.minimum(structure.seen_by(term, np.arange(shape[1])), width - 1)

    parts = {term.name: cost[:, seen_by(term, cost.shape[1])] for term, cost in costs.items()}
    cost = sum(parts.values(), np.zeros(shape))
    names = getattr(window, "names", None)  # only a network names its hypotheses
    common: dict[str, Any] = {"extras": tuple(extras), "parts": parts, "names": names}
    common["choices"] = {name: states for name, states in structure.states.items() if name != UNNAMED}
    if isinstance(window, Evidence):
        common["allowed"] = _possible(window, likelihood and likelihood[1]).repeat((shape[1], 1), axis=1)
    if likelihood is None:
        cover = sparse.csr_array((0, cost.size), dtype=np.float32)  # as a window's, to share its kernels
        return Problem(cost, cover, np.zeros(0), 0.5, constant, **common)

    term, pixels = likelihood
    cover = read_only(pixels.cover) if isinstance(window, Window) else pixels.cover
    columns = seen_by(term, width := pixels.cost.shape[1])
    if not np.array_equal(columns, np.arange(width)):  # a shape serves several columns
        blocks, size = cover.tobsr((1, width)), (cover.shape[0], cost.size)
        cover = sparse.bsr_array((blocks.data[..., columns], blocks.indices, blocks.indptr), size).tocsr()
    parts[term.name] = term.weight * pixels.cost[:, columns]  # the background pixels' share
    return Problem(
        cost + parts[term.name],
        cover,
        pixels.foreground,
        pixels.leak,
        constant + term.weight * pixels.constant,
        term.weight * pixels.weight,
        likelihood=term.name,
        loss=pixels.loss,
        observed=pixels.observed,
        **common,
    )


def _possible(evidence: Evidence, pixels: Pixels | None) -> Array:
    """(H, 2): whether each hypothesis can be on, and off. Only the pixels of a noisy-OR can be certain."""
    effects, leaks = {}, {}
    if pixels and pixels.loss is None and len(pixels.weight) == len(evidence.strengths):
        pixel_leaks = np.broadcast_to(pixels.leak, pixels.weight.shape)
        counted = zip(evidence.pixel_names, pixels.weight, pixel_leaks, strict=True)
        leaks = {name: leak for name, weight, leak in counted if weight}
        effects = {name: evidence.strengths[name] for name in leaks}
    return possible_states(evidence.priors, effects, evidence.seen, leaks)


def _pixels(term: Likelihood, window: Any) -> Pixels:
    """The term's pixels, checked, since the solvers' kernels do not check their bounds."""
    pixels = term.pixels(window)
    if isinstance(pixels, Pixels) and np.ndim(pixels.cost) == 2 and len(pixels.cost) == len(window):
        rows = np.shape(pixels.foreground)
        sound = np.shape(pixels.weight) == rows and np.shape(pixels.leak) in ((), rows)
        if sound and np.shape(pixels.cover) == (*rows, pixels.cost.size):
            return pixels
    raise ModelError(
        f"pixels() of term {term.name!r} gave arrays of the wrong shape; define loss() in its place"
    )


def _agreed(prototypes: dict[str, int]) -> int:
    counts = {name: count for name, count in prototypes.items() if count != 1}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in counts.items())
        raise ModelError(f"terms disagree on the number of prototypes: {listed}; return (H,) or (H, K) costs")
    return max(counts.values(), default=1)
