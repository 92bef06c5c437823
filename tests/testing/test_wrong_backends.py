"""Backends that are subtly wrong. Each solves, and solves well, a problem that it has misread."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from vparse import Problem, VerificationError
from vparse.solve import Extra, project
from vparse.testing import backend_tests, bank, check_backend

BANK = bank()


def honest(problem, tol):
    return problem.solve("fast", tol / 10).z


def misreading(**changes):
    """A backend that takes each argument of the problem as a function of the problem gives it."""
    return lambda p, tol: honest(p._replace(**{name: read(p) for name, read in changes.items()}), tol)


def weights(change):
    return misreading(weight=lambda p: p.weight if p.weight is None else change(p.weight))


def leaks(change):
    return misreading(leak=lambda p: change(p.leak))


def cover(change):
    def read(p):
        matrix = p.cover.tocoo()
        data, rows, columns = change(matrix.data.astype(float), matrix.row, matrix.col)
        return sparse.coo_array((data, (rows, columns)), matrix.shape)

    return misreading(cover=read)


def terms(change):
    """`change(item, z)` gives what each penalty or constraint is taken for."""

    def changed(extra):
        return Extra(extra.name, lambda z: change(extra.build(z), z))

    return misreading(extras=lambda p: [*map(changed, p.extras)])


def only(hypotheses=None, prototypes=None):
    def allowed(p):
        options = p.options.copy()
        options[hypotheses or len(options) :, :-1] = options[:, prototypes or options.shape[1] : -1] = False
        return options

    return misreading(allowed=allowed)


def answering(change):
    return lambda p, tol: change(honest(p, tol))


def remembering(key):
    """A backend that keeps each problem that it has set up, under too short a key."""
    kept = {}
    return lambda p, tol: honest(kept.setdefault((p.cost.shape, key(p)), p), tol)


def resuming():
    """A backend that starts from its last answer, and then takes too few steps."""
    last = {}

    def backend(p, tol):
        start = last.get(p.cost.shape)
        last[p.cost.shape] = p.solve("fast", tol, start=start, iterations=None if start is None else 3).z
        return last[p.cost.shape]

    return backend


def without_equal_pixels(p):
    rows = (
        np.unique(p.cover.toarray(), axis=0, return_index=True)[1] if p.cover.shape[0] < 99 else slice(None)
    )
    kept = np.zeros(len(p.foreground))
    kept[rows] = 1
    return kept * (1 if p.weight is None else p.weight)


def is_rule(item):
    return isinstance(item, cp.Constraint)


def is_equality(item):
    return isinstance(item, cp.constraints.Equality)


WRONG = {
    "averages the weights": lambda: weights(lambda w: np.full(len(w), w.mean())),
    "reverses the weights": lambda: weights(np.flip),
    "takes a weight of 0 for 1": lambda: weights(lambda w: np.where(w, w, 1)),
    "clips large weights": lambda: weights(lambda w: w.clip(0, 1e6)),
    "drops small weights": lambda: weights(lambda w: w * (w > 1e-5)),
    "uses the first leak for all": lambda: leaks(lambda leak: leak.flat[0] or 0.05),
    "adds the leak to x": lambda: leaks(lambda leak: -np.expm1(-leak)),
    "keeps the leak above 1e-12": lambda: leaks(lambda leak: np.maximum(leak, 1e-12)),
    "keeps the leak below 0.99": lambda: leaks(lambda leak: np.minimum(leak, 0.99)),
    "takes a leak of 0 for the usual": lambda: leaks(lambda leak: np.where(leak, leak, 0.05)),
    "rounds the foreground": lambda: misreading(foreground=lambda p: p.foreground.round()),
    "clips the foreground": lambda: misreading(foreground=lambda p: np.round(p.foreground, 2)),
    "skips the background": lambda: misreading(
        weight=lambda p: p.pixels.on + p.pixels.off * (p.foreground > 0)
    ),
    "merges equal pixels": lambda: misreading(weight=without_equal_pixels),
    "clips costs": lambda: misreading(cost=lambda p: p.cost.clip(-1e7, 1e7)),
    "has no negative costs": lambda: misreading(cost=lambda p: p.cost.clip(0)),
    "clips the cover": lambda: cover(lambda a, j, c: (a.clip(0, 700), j, c)),
    "drops tiny covers": lambda: cover(lambda a, j, c: (a * (a > 1e-9), j, c)),
    "keeps the cover in half precision": lambda: cover(
        lambda a, j, c: (a.clip(0, 6e4).astype("f2").astype(float), j, c)
    ),
    "counts pixels in 16 bits": lambda: cover(lambda a, j, c: (a, j.astype(np.uint16), c)),
    "counts columns in 16 bits": lambda: cover(lambda a, j, c: (a, j, c.astype(np.uint16))),
    "counts entries in 16 bits": lambda: cover(lambda a, j, c: (a[:65536], j[:65536], c[:65536])),
    "misses the last pixel": lambda: cover(lambda a, j, c: (a * (j < j.max(initial=0)), j, c)),
    "uses eight prototypes": lambda: only(prototypes=8),
    "uses 256 prototypes": lambda: only(prototypes=256),
    "uses 4,096 hypotheses": lambda: only(hypotheses=4096),
    "ignores allowed": lambda: misreading(allowed=lambda p: None),
    "lets any hypothesis be off": lambda: misreading(
        allowed=lambda p: np.c_[p.options[:, :-1], np.ones(len(p.cost))]
    ),
    "ignores penalties": lambda: terms(lambda item, z: item if is_rule(item) else []),
    "ignores constraints": lambda: terms(lambda item, z: [] if is_rule(item) else item),
    "halves penalties": lambda: terms(lambda item, z: item if is_rule(item) else item / 2),
    "takes == for <=": lambda: terms(lambda item, z: item.expr <= 0 if is_equality(item) else item),
    "takes == for >=": lambda: terms(lambda item, z: item.expr >= 0 if is_equality(item) else item),
    "takes <= for ==": lambda: terms(lambda item, z: item.expr == 0 if is_rule(item) else item),
    "reads ten rows": lambda: terms(
        lambda item, z: item.expr[:10] <= 0 if is_rule(item) and item.size > 10 else item
    ),
    "meets rows to an absolute 1e-9": lambda: terms(
        lambda item, z: item.expr <= 1e-9 if is_rule(item) and not is_equality(item) else item
    ),
    "reads only the first term": lambda: misreading(extras=lambda p: p.extras[:1]),
    "reads two terms": lambda: misreading(extras=lambda p: p.extras[:2]),
    "drops terms under a loss": lambda: misreading(extras=lambda p: () if p.loss else p.extras),
    "drops weights beside terms": lambda: misreading(weight=lambda p: None if p.extras else p.weight),
    "drops allowed beside terms": lambda: misreading(allowed=lambda p: None if p.extras else p.allowed),
    "averages leaks beside terms": lambda: misreading(leak=lambda p: p.leak.mean() if p.extras else p.leak),
    "takes further data for 1": lambda: misreading(
        observed=lambda p: {n: x**0 for n, x in p.observed.items()}
    ),
    "keeps any data from 0 to 1": lambda: misreading(foreground=lambda p: p.foreground.clip(0, 1)),
    "drops faint foreground": lambda: misreading(
        foreground=lambda p: p.foreground * (abs(p.foreground) > 1e-3)
    ),
    "has room for 1,024 entries": lambda: answering(
        lambda z: z * ((z > 0).cumsum().reshape(z.shape) <= 1024)
    ),
    "ignores the loss": lambda: misreading(loss=lambda p: None, observed=lambda p: None),
    "answers in single precision": lambda: answering(lambda z: z.astype(np.float32)),
    "prints eight decimals": lambda: answering(lambda z: z.round(8)),
    "cleans small entries": lambda: answering(lambda z: z * (z > 1e-6)),
    "stays inside": lambda: answering(lambda z: (1 - 1e-7) * z + 1e-9),
    "leaves the simplex a little": lambda: answering(lambda z: z * (1 + 1e-5)),
    "stops at five times the gap": lambda: lambda p, tol: p.solve("fast", 5 * tol).z,
    "stops after ten steps": lambda: lambda p, tol: p.solve("fast", tol, iterations=10).z,
    "leaves the constant out of its tolerance": lambda: (
        lambda p, tol: p._replace(constant=0).solve("fast", tol).z
    ),
    "remembers the cover by its shape": lambda: remembering(lambda p: p.cover.shape),
    "remembers the problem by its cost": lambda: remembering(lambda p: p.cost.tobytes()),
    "remembers it by cost and cover": lambda: remembering(
        lambda p: p.cost.tobytes() + p.cover.data.tobytes()
    ),
    "resumes from its last answer": resuming,
}

# Where the case that tells comes late in the bank, it alone is tried.
CAUGHT_BY = {
    "leaks of 0": ["takes a leak of 0 for the usual"],
    "300 prototypes": ["uses eight prototypes", "uses 256 prototypes"],
    "70000 pixels": ["counts pixels in 16 bits"],
    "66000 columns": ["counts columns in 16 bits", "uses 4,096 hypotheses"],
    "1100 entries in use": ["has room for 1,024 entries"],
    "ridge": ["ignores penalties", "halves penalties"],
    "cap": ["ignores constraints"],
    "cap that does not bind": ["takes <= for =="],
    "equality that holds down": ["takes == for >="],
    "equality that holds up": ["takes == for <="],
    "many rows": ["reads ten rows"],
    "rows in tiny units": ["meets rows to an absolute 1e-9"],
    "squared loss": ["ignores the loss"],
    "weights and loss": ["takes further data for 1", "keeps any data from 0 to 1"],
    "weights and leaks and penalties": ["reads two terms"],
    "weights and leaks and constraints": ["drops weights beside terms", "averages leaks beside terms"],
    "weights and leaks and constraints and allowed": ["drops allowed beside terms"],
    "weights and loss and constraints": ["drops terms under a loss", "reads only the first term"],
    "planted window": ["counts entries in 16 bits"],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRONG)
def test_the_bank_fails_a_backend_that(name, monkeypatch):
    """It must be for a wrong answer, and not for an exception of this file's making."""
    monkeypatch.setattr("vparse.testing.backends._explained", lambda *arguments: ())
    backend = WRONG[name]()
    for case in [case for case in BANK if name in CAUGHT_BY.get(case.name, ())] or BANK:
        try:
            check_backend(backend, cases=case)
        except VerificationError as error:
            if f"{case.name}: stopped at a gap" in str(error) or "its z is not feasible" in str(error):
                return
    pytest.fail("no case found a wrong answer")


def shuffling(problem, tol):
    """An honest backend, which sees the pixels in another order."""
    order = np.random.default_rng(0).permutation(len(problem.foreground))
    by_pixel = {name: getattr(problem, name) for name in ("cover", "foreground", "leak", "weight")}
    observed = {name: values[order] for name, values in problem.observed.items()}
    return honest(
        problem._replace(observed=observed, **{n: x[order] for n, x in by_pixel.items() if np.ndim(x)}), tol
    )


test_fast_passes = backend_tests("fast", cases=BANK)
test_an_honest_function_passes = backend_tests(shuffling, cases=BANK)
test_cvxpy_passes = pytest.mark.slow(backend_tests("cvxpy", cases=bank(conic=True)))


def test_a_first_order_solver_of_ones_own_passes_what_it_supports():
    def descent(problem: Problem, tol):
        z, step = np.zeros(problem.cost.shape), 1.0
        for _ in range(2000):
            yield z
            slope, step = problem.gradient(z), 2 * step
            while problem.gradient(trial := project(z - step * slope)).ravel() @ (trial - z).ravel() > 0:
                step /= 2
            z = trial

    names = "one hypothesis", "triangle", "weights", "leaks by pixel", "background", "ridge", "squared loss"
    check_backend(descent, 1e-5, [case for case in BANK if case.name in names])
