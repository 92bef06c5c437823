"""Compiling terms and evidence into a Problem: the only place where an objective is made."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from vparse.errors import ModelError
from vparse.evidence.typed import Evidence
from vparse.evidence.window import Window
from vparse.graph.blame import blame, per_row, scalar
from vparse.graph.kinds import Cost, Likelihood, Penalty, Pixels
from vparse.graph.term import Term
from vparse.solve import Extra, Problem
from vparse.types import Array


def compile_terms(terms: Sequence[Term], evidence: Window | Evidence) -> Problem:
    """The problem that `terms` state about `window`. K is as many prototypes as they tell apart."""
    window = cast(Window, evidence)  # terms read typed evidence in the same way
    count = len(window)
    parts: dict[str, Array] = {}
    extras, constant = [], 0.0
    likelihood: tuple[Term, Pixels] | None = None
    for term in terms:
        # A window without hypotheses has nothing to price, so terms need not cope with one.
        if term.weight == 0 or not (count or isinstance(term, Likelihood)):
            continue
        with blame(what := f"term {term.name!r}"):
            if isinstance(term, Cost):
                cost = per_row(f"cost() of {what}", term.cost(window), count, 2)
                parts[term.name] = term.weight * cost.reshape(count, -1).astype(float)
                constant += term.weight * scalar(f"constant() of {what}", term.constant(window))
            elif isinstance(term, Likelihood):
                likelihood = term, _pixels(term, window)
            elif isinstance(term, Penalty):
                extras.append(_extra(term, window))

    shape = count, _prototypes(parts | ({likelihood[0].name: likelihood[1].cost} if likelihood else {}))
    parts = {name: np.broadcast_to(part, shape) for name, part in parts.items()}
    cost = sum(parts.values(), np.zeros(shape))
    common: dict[str, Any] = {
        "extras": tuple(extras),
        "parts": parts,
        "names": getattr(window, "names", None),
    }
    if likelihood is None:
        return Problem(cost, sparse.csr_array((0, cost.size)), np.zeros(0), 0.5, constant, **common)

    term, pixels = likelihood
    cover = pixels.cover
    if pixels.cost.shape != shape:  # one shape serves all prototypes
        cover = sparse.kron(cover, np.ones((1, shape[1])), format="csr")
    return Problem(
        cost + term.weight * pixels.cost,
        cover,
        pixels.foreground,
        pixels.leak,
        constant + term.weight * pixels.constant,
        term.weight * pixels.weight,
        likelihood=term.name,
        loss=pixels.loss,
        **common,
    )


def _pixels(term: Likelihood, window: Any) -> Pixels:
    pixels = term.pixels(window)
    if isinstance(pixels, Pixels) and np.ndim(pixels.cost) == 2 and len(pixels.cost) == len(window):
        rows = np.shape(pixels.foreground)
        sound = np.shape(pixels.weight) == rows and np.shape(pixels.leak) in ((), rows)
        if sound and np.shape(pixels.cover) == (*rows, pixels.cost.size):
            return pixels
    raise ModelError(
        f"pixels() of term {term.name!r} gave arrays of the wrong shape; define loss() in its place"
    )


def _prototypes(costs: dict[str, Array]) -> int:
    counts = {name: cost.shape[1] for name, cost in costs.items() if cost.shape[1] != 1}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in counts.items())
        raise ModelError(f"terms disagree on the number of prototypes: {listed}; return (H,) or (H, K) costs")
    return max(counts.values(), default=1)


def _extra(term: Penalty, window: Window) -> Extra:
    def build(z: Any) -> list[Any]:
        import cvxpy as cp

        with blame(f"term {term.name!r}"):
            built = term.penalty(z, window)
        pieces = built if isinstance(built, list | tuple) else [built]
        return [term.weight * piece if isinstance(piece, cp.Expression) else piece for piece in pieces]

    def gradient(z: Array) -> Array:
        with blame(f"term {term.name!r}"):
            slopes = np.asarray(term.gradient(z, window))  # type: ignore[misc]
        if slopes.shape not in ((), z.shape, (len(z), 1), (1, z.shape[1]), z.shape[1:]):
            raise ModelError(
                f"gradient() of term {term.name!r} gave the shape {slopes.shape}; return {z.shape}"
            )
        return term.weight * slopes

    return Extra(term.name, build, gradient if term.gradient else None)
