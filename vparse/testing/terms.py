"""Checking on a made-up window that a term's value, gradient and CVXPY form agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from vparse.errors import InputError, ModelError, VerificationError
from vparse.io.user_code import blame
from vparse.model.compile import compile_terms
from vparse.model.kinds import Cost, Likelihood, Penalty, PixelReadout, Readout, TrackReadout, Transition
from vparse.model.settings import Settings
from vparse.model.term import Term, learn, per_row
from vparse.networks.evidence import Evidence
from vparse.pipeline.parsing import Parser
from vparse.solve import Problem
from vparse.terms import GibbsMatch, Location, NoisyOr, Objectness, Velocity
from vparse.types import Array
from vparse.vision.geometry import Perspective
from vparse.vision.objects import Objects, Track, extended, selected
from vparse.vision.table import CHANGE, COLOURS, OUTLINE
from vparse.vision.window import Window, gathered

SIZE = (64, 48)
FRAMES = 3
WALKERS = 4
GUESSES = 3  # hypotheses on each walker
PROTOTYPES = 3
TRIALS = 3
STEP = 1e-5  # of the central differences


def sample_window(seed: int = 0) -> Window:
    """Make up a small window, on which to try a term without footage.

    Parameters
    ----------
    seed : int, optional
        Of the places, velocities and features.

    Returns
    -------
    Window
        Three frames of 64 × 48 pixels with four walking ellipses, each of which has three hypotheses around
        it and some tracked points.
    """
    rng = np.random.default_rng(seed)
    perspective = Perspective(typical=18.0, row=SIZE[1] / 2, slope=0.1, aspect=0.5)
    times = np.arange(FRAMES, dtype=float)
    velocity = rng.normal(0, 1, (WALKERS, 2))
    centres = rng.uniform(12, np.subtract(SIZE, 12), (WALKERS, 1, 2)) + times[:, None] * velocity[:, None]
    walkers = np.dstack([centres, perspective.height(centres[..., 1])])

    levels = rng.integers(0, 132, (FRAMES, SIZE[1], SIZE[0]), np.uint8)
    for tube in walkers.tolist():
        for image, (x, y, height) in zip(levels, tube, strict=True):
            cv2.ellipse(image, ((x, y), (0.4 * height, 0.9 * height), 0), 240, -1)

    count = WALKERS * GUESSES
    columns = {
        "tubes": np.repeat(walkers, GUESSES, axis=0) + rng.normal(0, 1.5, (count, 1, 3)),
        "velocity": np.repeat(velocity, GUESSES, axis=0) + rng.normal(0, 0.1, (count, 2)),
        "log_odds": rng.normal(1, 2, count),
        "descriptor": rng.normal(0, 0.5, (count, 4)),
    }
    cues = np.random.default_rng(seed + 1)
    columns |= {name: cues.uniform(0.2, 0.8, count) for name in (OUTLINE, CHANGE)}
    columns[COLOURS] = cues.uniform(0, 255, (count, 9))
    points = np.repeat(centres, 8, axis=0) + rng.normal(0, 2, (8 * WALKERS, 1, 2))
    points += rng.normal(0, 0.1, points.shape)
    return Window(
        {name: column.astype(np.float32) for name, column in columns.items()},
        perspective,
        SIZE,
        numbers=np.arange(1, FRAMES + 1),
        times=times,
        levels=levels,
        watched=np.ones(SIZE[::-1], bool),
        points=points.astype(np.float32),
        lattice=2,
    )


def check_term(term: Term, window: Window | Evidence | None = None) -> None:
    """Try a term's methods, and check that its value, its gradient and its CVXPY form agree.

    Read-outs have no gradient; they must be finite, and the same each time. A term that has yet to learn
    first learns from the window.

    Parameters
    ----------
    term : Term
        An instance of any kind of term.
    window : Window or Evidence, optional
        What to try it on; by default `sample_window()`. A term that reads a measured node needs one from
        `Scene.window`, and a read-out cannot take `Evidence`.

    Raises
    ------
    VerificationError
        If value, gradient and CVXPY form disagree, or two calls give different results.
    ModelError
        If a method fails, gives a wrong shape or no number, or if the term is not convex.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import vparse
    >>> from vparse.testing import check_term
    >>> check_term(vparse.Penalty("ridge", lambda z, window: cp.sum_squares(z)))
    >>> try:
    ...     check_term(vparse.Penalty("hill", lambda z, window: -cp.sum_squares(z)))
    ... except vparse.ModelError as error:
    ...     print(error)
    the term 'hill' is not convex by CVXPY's rules; rewrite it with convex atoms
    """
    if not isinstance(term, Cost | Likelihood | Penalty | Readout | TrackReadout | PixelReadout):
        raise ModelError(f"{term!r} is no term; give an instance, as in check_term(Upright())")
    window = sample_window() if window is None else window
    if not len(window):
        raise InputError("the window has no hypothesis to try the term on; give another, or none")
    rng, learns_here = np.random.default_rng(0), False
    if isinstance(window, Window):
        if isinstance(term, Transition) and window.nearby is None:
            window = replace(window, nearby=gathered([window.where(np.s_[::3])], [1.0]))
        objects = _objects(window)
        learns_here = term.learns and not term.learned
        if isinstance(term, TrackReadout):
            return _check_track_readout(term, objects, learns_here)
        term = learn(term, objects) if learns_here else term
        if isinstance(term, Readout):
            return _check_readout(term, objects)
        if isinstance(term, PixelReadout):
            return _check_painting(term, window, objects)
    elif isinstance(term, Readout | TrackReadout | PixelReadout):
        raise ModelError(f"term {term.name!r} is a read-out, which needs video; give a Window, or none")

    term = term if term.weight else term.configured(weight=1.0)
    # A penalty sees as many prototypes as the other terms tell apart.
    company = [_Free(name="free")] if isinstance(term, Penalty) and isinstance(window, Window) else []
    problem = compile_terms([term, *company], window)
    for _ in range(TRIALS):
        z = rng.dirichlet(np.full(problem.cost.shape[1] + 1, 3.0), len(window))[:, 1:]
        _check_point(term, problem, z, rng.standard_normal(z.shape))
        again = compile_terms([term, *company], window)
        _agree(term, "values in two compilations", problem.energy(z), again.energy(z), 1e-9)
    if isinstance(window, Window):
        _check_sizes(term, company, window, problem.cost.shape[1], learns_here)


def _check_sizes(term: Term, company: Sequence[Term], window: Window, prototypes: int, learned: bool) -> None:
    """Try fewer hypotheses, and a parse that selects only some, so that no two sizes agree by chance."""
    fewer = window.where(np.s_[1:])
    again = compile_terms([term, *company], fewer).cost.shape[1] if len(fewer) else prototypes
    if again != prototypes or (learned and prototypes not in (1, PROTOTYPES)):
        method = "cost" if isinstance(term, Cost) else "learn"
        raise ModelError(
            f"{method}() of term {term.name!r} gave a shape with {prototypes} prototypes for {len(window)} "
            "hypotheses; give one column, or one for each prototype"
        )
    choice = np.arange(len(window)) % min(prototypes, PROTOTYPES)
    choice[1::3] = -1
    Parser([term], Settings()).objects(window, choice)


class _Free(Cost):
    def cost(self, window: Window) -> Array:
        return np.zeros((len(window), PROTOTYPES))


def _objects(window: Window) -> Objects:
    """Every hypothesis as an object, with the prototypes dealt out in turn."""
    choice = np.arange(len(window)) % PROTOTYPES
    plain = selected(window, choice, PROTOTYPES)
    terms = [learn(kind(), plain) for kind in (Objectness, GibbsMatch, Location, Velocity, NoisyOr)]
    parser = Parser(terms, Settings().changed({"learning.prototypes": PROTOTYPES}))
    return replace(parser.objects(window, choice), parses=plain.parses)


def _check_point(term: Term, problem: Problem, z: Array, direction: Array) -> None:
    for extra in problem.extras:
        claimed = extra.supplied(z) if extra.gradient else None
        if claimed is not None and not problem.expressions.broken(z):
            error = np.abs(claimed - (true := problem.expressions.gradient(z))).max()
            _agree(term, "gradient and its expression's", error, 0, 1e-4, np.abs(true).max())
    if problem.extras and not np.isfinite(problem.energy(z)):  # outside a penalty's domain
        return
    _agree(term, "value and CVXPY form", problem.energy(z), _cvxpy_value(problem, z), 1e-5)
    with np.errstate(invalid="ignore"):
        slope = (problem.energy(z + STEP * direction) - problem.energy(z - STEP * direction)) / (2 * STEP)
    parts = problem.gradient(z) * direction
    # At a kink the gradient is one of many, but a random point is never at one.
    _agree(term, "gradient and the slope of its value", parts.sum(), slope, 1e-4, np.abs(parts).sum())


def _cvxpy_value(problem: Problem, z: Array) -> float:
    import cvxpy as cp

    cones, variable = problem.to_cvxpy()
    variable.value = z
    if cones.objective.value is None or problem.variables:  # further variables are still to be found
        cp.Problem(cones.objective, [*cones.constraints, variable == z]).solve(cp.CLARABEL)
    return float(np.asarray(cones.objective.value))


def _check_painting(term: PixelReadout, window: Window, objects: Objects) -> None:
    shape = window.levels.shape[1:]
    given = window.probability[0], objects.boxes[:, 0], np.arange(1.0, len(objects) + 1)
    with blame(what := f"term {term.name!r}"):
        first, second = (np.asarray(term.paint(*given)) for _ in range(2))
        if first.shape != shape or not (np.isfinite(first).all() and first.min() >= 0):
            raise ModelError(f"paint() of {what} must give a map of shape {shape}, finite, not negative")
    _check_repeatable(term, first, second)


def _check_readout(term: Readout, objects: Objects) -> None:
    with blame(what := f"term {term.name!r}"):
        sources = term.sources([])
        if not (isinstance(sources, Sequence) and all(isinstance(source, Term) for source in sources)):
            raise ModelError(f"sources() of {what} gave {type(sources).__name__}; return a list of terms")
    if sources:  # otherwise it only passes on the surprises of the energy's terms
        _check_scores(term, objects, objects.where(np.s_[1:] if len(objects) > 1 else np.s_[:]), "object")


def _check_track_readout(term: TrackReadout, objects: Objects, learns: bool) -> None:
    """Try tracks of one row, and those of objects that stand for half a minute."""
    ids, tracks = np.arange(1, len(objects) + 1), list[Track]()
    for time in range(30):
        tracks = extended({track.id: track for track in tracks}, objects, ids, time)
    term = learn(term, tracks) if learns else term
    _check_scores(term, tracks, extended({}, objects, ids, 0)[-3:], "track")


def _check_scores(term: Readout | TrackReadout, rows: Any, fewer: Any, row: str) -> None:
    """Score some objects or tracks twice, and then fewer, so that no size is right by chance."""
    with blame(what := f"term {term.name!r}"):
        scores = [per_row(f"score() of {what}", term.score(r), len(r), row=row) for r in (rows, rows, fewer)]
    _check_repeatable(term, scores[0], scores[1])


def _check_repeatable(term: Term, first: Array, second: Array) -> None:
    difference = np.abs(first - 1.0 * second).max()  # as floats, since booleans cannot be subtracted
    _agree(term, "results in two calls", float(difference), 0, 1e-9)


def _agree(term: Term, what: str, first: float, second: float, tol: float, size: float = 0) -> None:
    if first != second and not abs(first - second) <= tol * max(1.0, abs(first), size):
        raise VerificationError(f"term {term.name!r}: its {what} disagree, {first:.9g} against {second:.9g}")
