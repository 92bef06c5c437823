"""Users' penalties and constraints in CVXPY: built once on one variable, and sorted for the solvers."""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from scipy import sparse

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.solve.problem import atoms
from vparse.solve.problem.atoms import Constraint, gradient_at, jacobian_at, kind, value_at
from vparse.solve.problem.energy import Extra
from vparse.solve.problem.own_variables import OwnVariables, others
from vparse.solve.problem.rows import SLACK, Rows, no_rows, rows_of, stacked
from vparse.types import Array

# Finding the linear constraints and the hinges in CVXPY expressions.


def split(penalty: cp.Expression, z: cp.Variable) -> tuple[list[Rows], cp.Expression]:
    """The hinges of affine expressions that a penalty adds up, and the rest of it.

    Each hinge gives way to a variable, its slot. The penalty's slope in that slot is the hinge's price.
    """
    hinges: list[tuple[cp.Variable, cp.Expression, bool]] = []

    def slot(excess: cp.Expression, squared: bool = False) -> cp.Variable:
        """Stands for pos(excess), or for its square."""
        hinges.append((cp.Variable(excess.shape, value=np.zeros(excess.shape)), excess, squared))
        return hinges[-1][0]

    slotted, hinge_rows = _with_slots(penalty, slot), []
    if not hinges:
        return [], penalty
    frame = _without(slotted, z)
    for variable, excess, squared in hinges:
        price = gradient_at(frame, variable, np.zeros(variable.shape)).ravel(order="F")
        if not (price >= 0).all() or (rows := linear_rows(excess, z, price, squared=squared)) is None:
            return [], penalty
        hinge_rows.append(rows.where(price > 0))
    rest, probe = _without(slotted, *(hinge[0] for hinge in hinges)), np.random.default_rng(0).random(z.shape)
    parts = value_at(rest, z, probe) + sum(rows.penalty(probe) for rows in hinge_rows)
    return (hinge_rows, rest) if np.isclose(parts, value_at(penalty, z, probe), 1e-9, 1e-9) else ([], penalty)


def _with_slots(expression: Any, slot: Callable[..., cp.Variable]) -> Any:
    """The expression with a slot in place of each hinge that only affine atoms stand above."""
    if expression.is_affine():
        return expression
    name, args = kind(expression), expression.args
    if atoms.is_linear_atom(expression):
        return expression.copy([_with_slots(arg, slot) for arg in args])
    if all(arg.is_affine() for arg in args):
        if name == "maximum" and len(args) == 2:
            return args[1] + slot(args[0] - args[1])
        if name == "minimum" and len(args) == 2:
            return args[1] - slot(args[1] - args[0])
        if name == "abs":
            return 2 * slot(args[0]) - args[0]
        if name == "norm1":
            return cp.sum(2 * slot(args[0]) - args[0], expression.axis, expression.keepdims)
    inner = atoms.kink_argument(args[0])
    if inner is not None and inner.is_affine() and inner.shape == args[0].shape:
        atom = args[0].args[0] if kind(args[0]) == "negexpression" else args[0]
        excess = {"maximum": inner, "minimum": -inner}.get(kind(atom))
        if excess is not None and name == "power" and atoms.exponent(expression) == 2:
            return slot(excess, True)
        if excess is not None and name == "quad_over_lin" and args[1].is_constant() and not expression.shape:
            return cp.sum(slot(excess, True)) / args[1]
    return expression


def _without(expression: Any, *variables: cp.Variable) -> Any:
    """With zeros for these variables, and for each curved part that depends on them alone."""
    gone = [any(part is other for other in variables) for part in expression.variables()]
    if not any(gone):
        return expression
    if all(gone) and not (expression.args and expression.is_affine()):
        return cp.Constant(np.zeros(expression.shape))
    return expression.copy([_without(part, *variables) for part in expression.args])


def linear_rows(excess: Any, z: cp.Variable, price: Any = np.inf, **kinds: bool) -> Rows | None:
    """The rows of an expression, if it is affine and they give its value at a random point too."""
    origin, probe = np.zeros(z.shape), np.random.default_rng(0).random(z.shape)
    # One row, as of a cap on the count, comes far sooner from `gradient_at` than from CVXPY.
    slopes_at = jacobian_at if excess.shape else lambda *place: gradient_at(*place).reshape(1, -1)
    if not excess.is_affine() or (matrix := slopes_at(excess, z, origin)) is None:
        return None
    limit, there = (-value_at(excess, z, point).ravel(order="F") for point in (origin, probe))
    rows = rows_of(matrix, limit, price, **kinds)
    noise = 1e-10 * (abs(matrix) @ probe.ravel() + np.abs(limit))
    return rows if (np.abs(rows.excess(probe) + there) <= noise).all() else None


# A problem's extras.

PROBES = 3  # points at which a constraint's scale is measured, beside 0


def _build(extra: Extra, z: cp.Variable) -> tuple[cp.Expression | None, list[Constraint]]:
    """An extra's penalty on z, and its constraints with its atoms' domains. Anything else is refused."""
    penalties, constraints, stated = [], [], _stated(extra, z)
    with blame(term := f"the term {extra.name!r}", "correct its expression"):
        for item in stated:
            if isinstance(item, int | float) and not isinstance(item, bool):
                item = cp.Constant(item)
            if not isinstance(item, cp.Expression | Constraint):
                raise ModelError(
                    f"{term} gave {type(item).__name__}; return a scalar CVXPY expression, "
                    "a constraint written with <=, >= or ==, or a list of these"
                )
            atoms.require_convex(term, item)
            if not isinstance(item, cp.Expression):
                constraints += [item, *atoms.domain(term, item.expr)] if item.size else []
            elif item.size == 1:
                penalties.append(cp.sum(item) if item.shape else item)
                constraints += atoms.domain(term, item)
            else:
                raise ModelError(
                    f"{term} has shape {item.shape}; a penalty is a scalar, so wrap it in cp.sum"
                )
    return sum(penalties[1:], penalties[0]) if penalties else None, constraints


def fingerprint(extras: Sequence[Extra], shape: tuple[int, ...], loss: cp.Expression | None) -> bytes:
    """A hash of what the extras come to now, and of the loss, with the value of every `cp.Parameter`."""
    z = cp.Variable(shape, name="z")
    stated = [_stated(extra, z) for extra in extras]
    return hashlib.sha256(b"".join(_tokens([stated, loss]))).digest()


def _stated(extra: Extra, z: cp.Variable) -> Sequence[Any]:
    """What an extra's function returns, with the weight on its expressions, and unchecked."""
    with blame(f"term {extra.name!r}", f"correct it for z of shape {z.shape}"):
        result = extra.build(z) if z.size else []
    items = result if isinstance(result, list | tuple) else [result]
    return [extra.weight * x if isinstance(x, cp.Expression) and extra.weight != 1 else x for x in items]


def _tokens(item: Any) -> Iterator[bytes]:
    """The atoms and the numbers of some expressions, without the ids that CVXPY gives each anew."""
    if isinstance(item, Leaf):
        # One that came from another process keeps its id, which CVXPY must not hand out here again.
        ID_COUNTER.count = max(ID_COUNTER.count, getattr(item, "id", 0) + 1)
        yield pickle.dumps((item.shape, None if isinstance(item, cp.Variable) else item.value))
    elif isinstance(item, Constraint):
        yield from _tokens([isinstance(item, Equality), item.expr])
    elif isinstance(item, cp.Expression):
        atom: Any = item
        yield from _tokens([type(atom).__name__, atom.args, atom.get_data()])
    elif isinstance(item, list | tuple):
        yield b"[%d]" % len(item)
        for member in item:
            yield from _tokens(member)
    else:
        yield pickle.dumps(item) if isinstance(item, np.ndarray) else repr(item).encode()


def _curved_sizes(rule: Constraint, z: cp.Variable) -> Array:
    """The unit of each entry of a constraint that is not linear: its limit, or its range if that is less.

    The range alone will not do, as a steep function is huge at points that are far from its limit.
    """
    for variable in others(rule, z):
        variable.save_value(np.zeros(variable.shape))
    probes = np.random.default_rng(0).random((PROBES, *z.shape)) / z.shape[1]
    values = np.array([value_at(rule.expr, z, probe) for probe in (0 * probes[0], *probes)], float)
    values[~np.isfinite(values)] = np.nan
    reach = np.fmax.reduce(values) - np.fmin.reduce(values)
    reach = np.where(reach > 1e-12 * np.abs(values[0]), reach, np.abs(values[0]))  # a constant has its size
    limit = sum(np.abs(side.value) for side in rule.args if side.is_constant())
    sizes = np.fmin(reach, np.where(limit, limit, 1.0))
    return np.where(sizes > 1e-300, sizes, 1.0)


class Expressions:
    """A problem's extras, sorted into `rows`, `curved` constraints, a `slope` and the penalties' `rests`.

    Those that have variables of their own are in none of these, but in `tied` and `penalised` alone.

    Constraints and hinges are divided by their sizes, so that no tolerance depends on the user's units.
    """

    def __init__(self, extras: Sequence[Extra], shape: tuple[int, ...]) -> None:
        self.z = z = cp.Variable(shape, name="z")
        self._built = built = [(extra, *_build(extra, z)) for extra in extras]
        self.penalised = [(extra, penalty) for extra, penalty, _ in built if penalty is not None]
        self.written = [rule for _, _, rules in built for rule in rules]  # the constraints in users' units
        self.constraints: list[Constraint] = []  # the same, divided by their sizes
        self.curved: list[tuple[Extra, cp.Expression]] = []  # each must be <= 0
        self.tied: list[tuple[Extra, cp.Expression]] = []  # likewise, for some values of the own variables
        self.slope: Array = np.zeros(shape)  # of the penalties that are affine without their hinges
        self.rests: list[tuple[Extra, cp.Expression]] = []  # the others, without their hinges
        self._row_names: list[str] = []  # of the term of each linear constraint's row
        rows, tied_rules = [no_rows(z.size)], []
        for extra, _, rules in built:
            for rule in rules:
                equal, is_tied = isinstance(rule, Equality), bool(others(rule, z))
                linear = None if is_tied else linear_rows(rule.expr, z, equal=equal)
                sizes = linear.sizes().reshape(rule.shape, order="F") if linear else _curved_sizes(rule, z)
                excess = cp.multiply(1 / sizes, rule.expr)
                self.constraints.append(excess == 0 if equal else excess <= 0)
                if linear:
                    rows.append(linear)
                    self._row_names += [extra.name] * rule.size
                else:
                    sides = [(extra, side) for side in ((excess, -excess) if equal else (excess,))]
                    (self.tied if is_tied else self.curved).extend(sides)
                    tied_rules += self.constraints[-1:] * is_tied
        tied = [(extra, penalty) for extra, penalty in self.penalised if others(penalty, z)]
        names = " with ".join(dict.fromkeys(repr(extra.name) for extra, _ in tied + self.tied))
        self._own = OwnVariables(names, z, [penalty for _, penalty in tied], tied_rules) if names else None
        self.variables = self._own.variables if self._own else []
        self._in_z = [(extra, penalty) for extra, penalty in self.penalised if not others(penalty, z)]
        for extra, penalty in self._in_z:
            hinges, rest = split(penalty, z)
            rows += hinges
            if rest.is_affine() and not extra.gradient:
                self.slope += gradient_at(rest, z, np.zeros(shape))
            else:  # a supplied gradient is that of the whole penalty, so it is of no use beside hinges
                self.rests.append((replace(extra, gradient=None) if hinges else extra, rest))
        whole = stacked(*rows)  # the linear constraints, and the hinges of affine expressions
        self.sizes = whole.sizes()
        self.rows = whole.divided(self.sizes)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the fast path cannot take these terms, if it cannot."""
        if self._own:
            return f"a term has a variable of its own, {self.variables[0].name()}"
        for extra, rest in self.rests:
            if atom := atoms.nonsmooth_atom(rest):
                return f"the term {extra.name!r} uses {atom}, which is not known to be smooth"
            if not self._differentiable(rest):
                return f"CVXPY cannot differentiate the term {extra.name!r}"
        if self.curved:
            return f"the term {self.curved[0][0].name!r} is a constraint that is not linear"
        return None

    def value(self, expression: cp.Expression, z: Array) -> Array:
        """An expression at z, and at the own variables' best values; infinite where it is no number."""
        if self._own:
            self._own.settle(z)
        return value_at(expression, self.z, z)

    def jacobian(self, expression: cp.Expression, z: Array) -> sparse.csr_array:
        """Subgradients at z: a row per entry of the expression in Fortran order, a column per z.ravel()."""
        if (slopes := jacobian_at(expression, self.z, z)) is not None:
            return slopes
        # CVXPY cannot differentiate a few atoms. No certificate rests on these differences.
        moved = (z + 1e-6 * np.eye(1, z.size, column).reshape(z.shape) for column in range(z.size))
        values = np.array([self.value(expression, point).ravel(order="F") for point in chain([z], moved)])
        with np.errstate(invalid="ignore", over="ignore"):
            return sparse.csr_array(np.nan_to_num((values[1:] - values[0]).T / 1e-6, posinf=0.0, neginf=0.0))

    def penalties(self, z: Array) -> dict[str, float]:
        """Each term's penalty."""
        shares = {extra.name: 0.0 for extra, _, _ in self._built}
        for extra, penalty in self.penalised:
            shares[extra.name] += float(self.value(penalty, z))
        return shares

    def penalty(self, z: Array) -> float:
        """The sum of the penalties, and a high price if no values of the own variables suit z."""
        return sum(self.penalties(z).values()) + (self._own.settle(z) if self._own else 0.0)

    def gradient(self, z: Array) -> Array:
        """An (H, K) subgradient of `penalty`, from the expressions alone."""
        slopes = (self.jacobian(penalty, z).toarray().reshape(z.shape) for _, penalty in self._in_z)
        return sum(slopes, self._own.slope(z) if self._own else np.zeros(z.shape))

    def smooth_gradient(self, z: Array, supplied: bool = False) -> Array:
        """The gradient of `penalty` without the hinges in `rows`; not finite where it has none.

        `supplied` takes the users' own gradients, which are quick, and which no certificate may trust.
        """
        gradient = self.slope.copy()
        for extra, rest in self.rests:
            gradient += extra.supplied(z) if supplied and extra.gradient else gradient_at(rest, self.z, z)
        return gradient

    def check_gradients(self, z: Array) -> None:
        """Refuse a supplied gradient that is not its expression's at z."""
        for extra, penalty in (rest for rest in self.rests if rest[0].gradient):
            claimed, true = extra.supplied(z), gradient_at(penalty, self.z, z)
            tolerance = 1e-6 * max(1, abs(true).max())
            if np.isfinite(true).all() and not np.allclose(claimed, true, 1e-5, tolerance):
                raise ModelError(
                    f"the gradient of the term {extra.name!r} is not its expression's; correct it or drop it"
                )

    def broken(self, z: Array, slack: float = SLACK) -> list[str]:
        """The terms whose constraints z breaks."""
        names = [self._row_names[row] for row in np.flatnonzero(self.rows.broken(z, slack))]
        further = (*self.curved, *self.tied)
        names += [extra.name for extra, excess in further if (self.value(excess, z) > slack).any()]
        return list(dict.fromkeys(names))

    def excesses(self, z: Array) -> Iterator[tuple[str, Array]]:
        """For each constraint, its term's name and by how much z breaks each entry, in the user's units."""
        for extra, _, rules in self._built:
            for rule in rules:
                excess = self.value(rule.expr, z)
                yield extra.name, np.abs(excess) if isinstance(rule, Equality) else excess

    def contradiction(self) -> ModelError:
        """The error for constraints that no z meets."""
        names = ", ".join(dict.fromkeys(repr(extra.name) for extra, _, rules in self._built if rules))
        return ModelError(
            f"no z meets the constraints of {names} with {self.z.shape[0]} hypotheses; loosen them, and mind "
            "that an atom's domain, such as x >= 0 for cp.power(x, 3), is a constraint too"
        )

    def _differentiable(self, scalar: cp.Expression) -> bool:
        """Whether CVXPY gives a tangent that lies below the expression, as it does for nearly every atom."""
        z, move = np.random.default_rng(0).random((2, *self.z.shape)) / self.z.shape[1]
        left, here, right = (float(self.value(scalar, z + step * move)) for step in (-1e-4, 0, 1e-4))
        if not abs(left) + abs(right) < 1e100:  # too steep here to tell
            return True
        rise, noise = 1e-4 * (gradient_at(scalar, self.z, z) * move).sum(), 1e-10 * (1 + abs(here))
        return bool(here - left - noise <= rise <= right - here + noise)
