"""Users' terms as they are on the optimum's face: smooth, with an equality for each kink that it lies on.

CVXPY gives first derivatives only. Second ones are central differences of those.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from scipy import linalg, sparse

from vparse.errors import InputError, SolverError
from vparse.solve.problem import atoms
from vparse.solve.problem.expressions import Expressions
from vparse.types import Array

TIE = 1e-6  # within which two pieces of an atom are equal, or a constraint is tight
STEP = 1e-5  # of differences in the variables
NOISE = 1e-10  # of those differences, relative to the largest
PARAMETER_STEPS = np.logspace(-3, -14, 12)
Measure = tuple[cp.Expression, Callable[[], float]]  # an expression, and a number that its parameters move

# Piecewise linear atoms in terms of `cp.max`, from the atom, its options of axis and its arguments.
_AS_MAX: dict[str, Any] = {
    "abs": lambda atom, axes, x: cp.maximum(x, -x),
    "maximum": lambda atom, axes, *pieces: _highest(atom.shape, pieces),
    "minimum": lambda atom, axes, *pieces: -_highest(atom.shape, [-piece for piece in pieces]),
    "min": lambda atom, axes, x: -cp.max(-x, **axes),
    "norm1": lambda atom, axes, x: cp.sum(cp.abs(x), **axes),
    "norm_inf": lambda atom, axes, x: cp.max(cp.abs(x), **axes),
}


def _highest(shape: tuple[int, ...], pieces: Sequence[Any]) -> Any:
    rows = [cp.vec(piece + np.zeros(shape), order="F") for piece in pieces]
    return cp.reshape(cp.max(cp.vstack(rows), axis=0), shape, order="F")


def _where(expression: Any, mask: Array) -> Iterator[Any]:
    """The entries that a mask selects, unless there are none."""
    if (entries := np.flatnonzero(np.ravel(mask, order="F"))).size:
        yield cp.vec(expression, order="F")[entries]


def _smooth(expression: Any, ties: list[Any]) -> Any:
    """The expression on the pieces that hold now. What must stay 0 to keep them tied joins `ties`."""
    if expression.is_affine():
        return expression
    axes: dict[str, Any] = {key: getattr(expression, key, None) for key in ("axis", "keepdims")}
    name = atoms.kind(expression)
    if name in _AS_MAX:
        return _smooth(_AS_MAX[name](expression, axes, *expression.args), ties)
    args = [_smooth(argument, ties) for argument in expression.args]
    if name == "max":
        values, axis = np.asarray(args[0].value), axes["axis"]
        is_tied = values >= values.max(axis, keepdims=True) - TIE
        first = is_tied & (is_tied.cumsum(axis).reshape(values.shape) == 1)
        piece = cp.multiply(first.astype(float), args[0])
        ties += _where(args[0] - cp.sum(piece, axis, keepdims=axis is not None), is_tied & ~first)
        return cp.sum(piece, **axes)
    if name == "pnorm":  # its kink is where all that it measures is 0
        values = np.asarray(args[0].value)
        is_zero = np.broadcast_to(np.abs(values).max(axes["axis"], keepdims=True) <= TIE, values.shape)
        ties += _where(args[0], is_zero)
        return expression.copy([cp.multiply(1.0 * ~is_zero, args[0]) + 1.0 * is_zero])
    return expression.copy(args)


def _summands(scalar: Any) -> list[Any]:
    """With common factors multiplied out, so that a large summand drowns no small one in differences."""
    name, varying = atoms.kind(scalar), [part for part in scalar.args if not part.is_constant()]
    if name == "addexpression":
        return [summand for part in scalar.args for summand in _summands(part)]
    if name in ("multiply", "divexpression") and len(varying) == 1:
        inner = _summands(varying[0])
        return [scalar.copy([new if old is varying[0] else old for old in scalar.args]) for new in inner]
    return [scalar]


def _defined(slopes: Any) -> Any:
    if not atoms.finite(slopes):
        raise InputError(
            "CVXPY cannot differentiate a term at the optimum, as at the edge of an atom's domain; write it "
            "with other atoms, or keep its argument inside, as in cp.entr(z + 1e-6)"
        )
    return slopes


class SmoothTerms:
    """The extras near z, as functions of `point`, which is z.ravel() and then the own variables.

    `slope` is the penalties' gradient there. `excess` holds the equalities' values, and `rows` their slopes.
    """

    def __init__(self, terms: Expressions, z: Array) -> None:
        self._variables: list[Any] = [terms.z, *terms.variables]
        if any(variable.is_symmetric() and variable.size > 1 for variable in terms.variables):
            raise InputError("a symmetric variable of your own has no gradient; write it by its entries")
        terms.value(terms.z, z)  # gives the variables their values
        self.point = np.concatenate([np.ravel(variable.value) for variable in self._variables])
        self._equalities: list[Any] = []
        parts = (part for _, penalty in terms.penalised for part in _summands(penalty))
        self._penalties = [_smooth(part, self._equalities) for part in parts]
        for rule in (*terms.constraints, *(rule for own in terms.variables for rule in own.domain)):
            is_tight = isinstance(rule, Equality) | (np.asarray(rule.expr.value) > -TIE)
            for tight in _where(rule.expr, is_tight):
                self._equalities.append(_smooth(tight, self._equalities))
        self.parameters = [p for item in (*self._penalties, *terms.constraints) for p in item.parameters()]
        self.slope = _defined(self._gradient(sum(self._penalties, cp.Constant(0.0)), self.point))
        self.excess = np.concatenate([np.empty(0), *(equality.value for equality in self._equalities)])
        self.rows = sparse.csr_array((0, len(self.point)))
        if self._equalities:
            blocks = (atoms.jacobian_at(cp.hstack(self._equalities), x, x.value) for x in self._variables)
            self.rows = sparse.hstack([*map(_defined, blocks)], format="csr")

    def hessian(self, free: Array, multipliers: Array) -> Array:
        """Of the penalties and the equalities with these multipliers, on the `free` entries of the point."""
        parts = self._lagrangian(multipliers)
        curved = (self._hessian(part, free) for part in parts if not part.is_affine())
        return reduce(np.add, curved, np.zeros((np.count_nonzero(free),) * 2))

    def change(self, v: Array, multipliers: Array, w: Array) -> list[Measure]:
        """The summands of v·∇L + w·g."""
        length = 1 / max(np.abs(v).max(), 1e-30)

        def along(part: Any) -> float:
            if not part.is_affine():
                return float(self._gradient(part, self.point) @ v)
            self._move_to(self.point + length * v)  # two values are quicker than CVXPY's gradient
            there = float(part.value)
            self._move_to(self.point)
            return (there - float(part.value)) / length

        slopes = [(part, partial(along, part)) for part in self._lagrangian(multipliers)]
        return slopes + self.excesses(w)

    def excesses(self, w: Array) -> list[Measure]:
        """The summands of w·g."""
        parts = self._lagrangian(w)[len(self._penalties) :]
        return [(part, partial(lambda part: float(part.value), part)) for part in parts]

    def _lagrangian(self, multipliers: Array) -> list[Any]:
        """Its summands."""
        shares = np.split(multipliers, np.cumsum([equality.size for equality in self._equalities], dtype=int))
        return [*self._penalties, *(share @ g for share, g in zip(shares, self._equalities, strict=False))]

    def _move_to(self, point: Array) -> None:
        ends = np.cumsum([variable.size for variable in self._variables])
        for variable, values in zip(self._variables, np.split(point, ends), strict=False):
            variable.save_value(values.reshape(variable.shape))

    def _gradient(self, scalar: Any, point: Array) -> Array:
        self._move_to(point)
        gradient = np.concatenate([atoms.gradient_at(scalar, x, x.value).ravel() for x in self._variables])
        self._move_to(self.point)
        return gradient

    def _hessian(self, part: Any, free: Array) -> Array:
        """From random probes. Two tell a diagonal one, and one of a few sums needs few more."""
        random, size = np.random.default_rng(0), np.count_nonzero(free)
        # Near the edge of an atom's domain, a step must be shorter than the way to it.
        scale = np.clip(np.abs(self.point[free]), TIE, 1) if atoms.nonsmooth_atom(part) else np.ones(size)
        probes, products = np.empty((2, 0, size))
        while size and np.linalg.matrix_rank(products, rtol=NOISE) == len(products):
            for _ in range(max(2, len(probes))):
                move, probe = np.zeros(len(free)), random.uniform(1, 2, size) * random.choice([-1, 1], size)
                move[free] = STEP * scale * probe
                rise = self._gradient(part, self.point + move) - self._gradient(part, self.point - move)
                probes = np.vstack([probes, probe])
                products = np.vstack([products, _defined(rise)[free] * scale / (2 * STEP)])
            diagonals = products / probes
            if np.allclose(diagonals[0], diagonals[1], 100 * NOISE, NOISE / 10 * np.abs(diagonals).max()):
                return np.diag(diagonals[0] / scale**2)
        inner = probes @ products.T
        if not np.allclose(inner, inner.T, 0, 1e-3 * np.abs(inner).max(initial=0)):  # the slopes jump
            raise SolverError(
                f"z lies at a kink of {atoms.nonsmooth_atom(part)}, through which gradients do not pass; "
                "write the term with max, abs, pos and norms, or make it smooth"
            )
        basis = linalg.orth(products.T, NOISE) if size else products
        core = np.linalg.lstsq(probes @ basis, products @ basis)[0]
        return basis @ core @ basis.T / np.outer(scale, scale)


def slopes_in(parameter: Any, measures: Sequence[Measure]) -> Array:
    """Those of the measures' sum, in each entry of a parameter."""
    moved = [measure for part, measure in measures if any(p is parameter for p in part.parameters())]
    given, slopes = parameter.value, np.zeros(parameter.shape)

    def total(index: tuple[int, ...], step: float) -> float:
        value = np.array(given, float)
        value[index] += step
        parameter.save_value(value)
        return sum(measure() for measure in moved)

    try:
        for index in np.ndindex(parameter.shape) if moved else ():
            # Ever shorter steps, until two agree: nothing tells on what scale a term bends in it.
            slopes[index] = np.nan
            for step in PARAMETER_STEPS * max(1.0, abs(float(np.asarray(given)[index]))):
                above, below = total(index, step), total(index, -step)
                slope, noise = (above - below) / (2 * step), 1e-14 * (abs(above) + abs(below)) / step
                if abs(slope - slopes[index]) <= TIE * abs(slope) + noise:
                    break
                slopes[index] = slope
    finally:
        parameter.save_value(given)
    return slopes
