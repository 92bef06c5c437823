"""The tight relaxation in CVXPY: the witness of the fast bound, written with none of its kernels."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.solve.problem.cones import noisy_or_parts, variable
from vparse.solve.problem.objective import Objective


def to_tight_cvxpy(problem: Objective) -> tuple[cp.Problem, cp.Variable]:
    """A convex function that equals J at every parse, with two cones for each cover of a foreground pixel.

    With g(x) = -log(1 - exp(-x)), a pixel is dealt out in shares p <= z to the columns that cover it. It
    costs p · g(floor + a z / p) for each of those, and g(floor) for the share that is left.
    """
    if problem.loss:
        raise InputError(
            f"the tight relaxation is the noisy-OR's, and {problem.likelihood!r} has its own loss; drop tight"
        )
    z, penalty, constraints = variable(problem, as_written=True)
    affine, on, floor, cover = noisy_or_parts(problem, z)
    bare, cover = -np.log(-np.expm1(-floor)), cover.tocoo()
    objective, used = penalty + affine + on @ bare, on[cover.row] > 0
    if count := int(used.sum()):
        pixel, taken = cover.row[used], cp.vec(z, order="C")[cover.col[used]]
        p, s, u, v = (cp.Variable(count, name=name) for name in "psuv")
        x = cp.multiply(floor[pixel], p) + cp.multiply(cover.data[used], taken)
        sharing = sparse.csr_array((np.ones(count), (np.unique(pixel, return_inverse=True)[1], range(count))))
        # s >= p · g(x / p)  <=>  p exp(-x / p) + p exp(-s / p) <= p
        constraints += [cp.ExpCone(-x, p, u), cp.ExpCone(-s, p, v), u + v <= p, p <= taken, sharing @ p <= 1]
        objective += on[pixel] @ s - (on * bare)[pixel] @ p
    return cp.Problem(cp.Minimize(objective), constraints), z
