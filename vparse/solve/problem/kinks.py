"""Users' terms as they are on the optimum's face: smooth, with an equality for each kink that it lies on.

CVXPY gives first derivatives only. Second ones are central differences of those.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from scipy import sparse

from vparse.errors import InputError, SolverError
from vparse.solve.problem import atoms
from vparse.solve.problem.expressions import Expressions
from vparse.types import Array

TIE = 1e-6  # within which two pieces of an atom are equal, or a constraint is tight
STEP = 1e-5  # of differences in the variables
PARAMETER_STEP = 1e-4  # of mixed differences in variables and parameters, which lose twice the digits
Measure = tuple[Sequence[cp.Parameter], Callable[[], float]]  # some parameters, and a number that they move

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
        self._parameters = [p for item in (*self._penalties, *terms.constraints) for p in item.parameters()]
        self.slope = self._gradient(sum(self._penalties, cp.Constant(0.0)), self.point)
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

    def change(self, v: Array, multipliers: Array, w: Array) -> Measure:
        """v·∇L + w·g, which is the Lagrangian's slope as the point moves by v and the multipliers by w."""
        step = PARAMETER_STEP / max(np.abs(v).max(), 1e-30)
        ends = [(sign, self._lagrangian(multipliers + sign * step * w)) for sign in (1, -1)]

        def slope() -> float:
            rise = 0.0
            for sign, parts in ends:
                self._move_to(self.point + sign * step * v)
                rise += sign * sum(float(part.value) for part in parts)
            self._move_to(self.point)
            return rise / (2 * step)

        return self._parameters, slope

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
        return _defined(gradient)

    def _hessian(self, part: Any, free: Array) -> Array:
        """From random probes. Two tell a diagonal one, and one of a few sums needs few more (Nyström)."""
        random, size = np.random.default_rng(0), np.count_nonzero(free)
        # Near the edge of an atom's domain, a step must be shorter than the way to it.
        scale = np.clip(np.abs(self.point[free]), TIE, 1) if atoms.nonsmooth_atom(part) else np.ones(size)
        probes, products = np.empty((2, 0, size))
        while size and np.linalg.matrix_rank(products, rtol=TIE) == len(products):
            for _ in range(max(2, len(probes))):
                move, probe = np.zeros(len(free)), random.uniform(1, 2, size) * random.choice([-1, 1], size)
                move[free] = STEP * scale * probe
                rise = self._gradient(part, self.point + move) - self._gradient(part, self.point - move)
                probes = np.vstack([probes, probe])
                products = np.vstack([products, rise[free] * scale / (2 * STEP)])
            diagonals = products / probes
            if np.allclose(diagonals[0], diagonals[1], TIE, 1e-9 * np.abs(diagonals).max()):
                return np.diag(diagonals[0] / scale**2)
        inner = probes @ products.T
        if not np.allclose(inner, inner.T, 0, 1e-3 * np.abs(inner).max(initial=0)):  # the slopes jump
            raise SolverError(
                f"z lies at a kink of {atoms.nonsmooth_atom(part)}, through which gradients do not pass; "
                "write the term with max, abs, pos and norms, or make it smooth"
            )
        inner = np.linalg.pinv((inner + inner.T) / 2, TIE / 100, hermitian=True)
        return (products / scale).T @ inner @ (products / scale)


def set_gradients(measures: Sequence[Measure]) -> None:
    """Give each parameter, as its `gradient`, the sum of the measures' slopes in it."""
    for parameter in dict.fromkeys(p for parameters, _ in measures for p in parameters):
        moved = [measure for parameters, measure in measures if any(p is parameter for p in parameters)]
        given, gradient = parameter.value, np.zeros(parameter.shape)
        try:
            for index in np.ndindex(parameter.shape):
                step = PARAMETER_STEP * max(abs(np.asarray(given)[index]), PARAMETER_STEP**0.5)
                for sign in 1, -1:
                    value = np.array(given, float)
                    value[index] += sign * step
                    parameter.save_value(value)
                    gradient[index] += sign * sum(measure() for measure in moved) / (2 * step)
        finally:
            parameter.save_value(given)
        parameter.gradient = gradient[()]  # type: ignore[assignment]
