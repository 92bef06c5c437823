"""Users' penalties, constraints and losses in CVXPY: checked, differentiated, and sorted for the solvers.

`Expressions` holds a problem's extras and `Losses` its loss. Each is built once, on one CVXPY variable.
"""

import hashlib
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import PSD, Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from scipy import sparse, special

from vparse.errors import ModelError, VparseError
from vparse.solve.problem.energy import KNOTS, Extra, Table
from vparse.solve.problem.rows import SLACK, Rows, no_rows, rows_of, stacked
from vparse.types import Array

# Which CVXPY expressions are differentiable, judged from their atoms.

_SMOOTH = {"exp", "logistic", "log_sum_exp", "huber", "quadform"}
_SMOOTH_INSIDE = {"power", "log", "log1p", "entr", "kl_div", "rel_entr", "xexp"}  # inside their domains


def kind(expression: Any) -> str:
    """An atom's name, without the endings by which CVXPY's releases differ."""
    return type(expression).__name__.lower().removesuffix("approx").removesuffix("atom")


def exponent(expression: Any) -> float:
    """The p of a power or of a norm."""
    return float(getattr(expression.p, "value", expression.p))


def is_linear_atom(expression: Any) -> bool:
    """Whether an atom is affine in those of its arguments that vary."""
    return isinstance(expression, AffAtom)


def kink_argument(expression: Any) -> Any | None:
    """The x of pos(x), neg(x) or abs(x), each of which is 0 at its kink; None for anything else."""
    name, args = kind(expression), expression.args
    if name == "negexpression":
        return kink_argument(args[0])
    if name in ("maximum", "minimum") and len(args) == 2:
        zero = [arg.is_constant() and not np.any(arg.value) for arg in args]
        return args[zero[0]] if any(zero) else None
    return args[0] if name == "abs" else None


def nonsmooth_atom(expression: Any, inside: bool = False) -> str | None:
    """An atom that may have a kink or a bounded domain, or None. An unknown atom counts as one.

    `inside` promises that every atom's argument stays in the interior of its domain.
    """
    if expression.is_constant() or not expression.args:
        return None
    name, args = kind(expression), list(expression.args)
    smooth = name in _SMOOTH or is_linear_atom(expression) or (inside and name in _SMOOTH_INSIDE)
    flat_at_zero = name == "huber"  # a slope of 0 at 0 smooths a kink of its argument there
    if name == "power":
        smooth = smooth or exponent(expression) in (1, 2, 4, 8)  # these are defined for x < 0 too
        flat_at_zero = exponent(expression) > 1
    elif name == "quad_over_lin":
        smooth = flat_at_zero = args[1].is_constant()
    elif name == "pnorm" and exponent(expression) == 2 and kind(args[0]) == "vstack":
        # A row of constants keeps each column's norm from 0, as in the pseudo-Huber loss.
        smooth = expression.axis == 0 and any(row.is_constant() and np.all(row.value) for row in args[0].args)
    if not smooth:
        return name
    if flat_at_zero and (inner := kink_argument(args[0])) is not None:
        args[0] = inner
    return next(filter(None, (nonsmooth_atom(arg, inside) for arg in args)), None)


# Values and derivatives of CVXPY expressions in one variable.


def finite(value: Any) -> bool:
    return value is not None and bool(np.isfinite(value.data if sparse.issparse(value) else value).all())


def value_at(expression: cp.Expression, variable: cp.Variable, point: Array) -> Array:
    """An expression at a point; infinite where it is no number."""
    variable.save_value(point)
    with np.errstate(all="ignore"):
        value = np.asarray(expression.value, float)
    return np.where(np.isnan(value), np.inf, value)


def jacobian_at(expression: cp.Expression, variable: cp.Variable, point: Array) -> sparse.csr_array | None:
    """CVXPY's subgradients, if any: a row per entry in Fortran order, a column per point.ravel()."""
    variable.save_value(point)
    try:
        with np.errstate(all="ignore"):
            gradients = _expand_quad_forms(expression).grad
    except (NotImplementedError, ValueError, TypeError):  # some atoms fail on some shapes
        return None
    if not finite(slopes := gradients.get(variable, sparse.csc_array((point.size, expression.size)))):
        return None
    slopes = sparse.csr_array(slopes if sparse.issparse(slopes) else np.reshape(slopes, (point.size, -1)))
    return slopes[np.arange(point.size).reshape(point.shape, order="F").ravel()].T.tocsr()


def gradient_at(scalar: cp.Expression, variable: cp.Variable, point: Array) -> Array:
    """CVXPY's subgradient in the shape of the point; NaN if it has none."""
    slopes = jacobian_at(scalar, variable, point)
    return np.full(point.shape, np.nan) if slopes is None else slopes.toarray().reshape(point.shape)


def _expand_quad_forms(expression: Any) -> Any:
    """With each quad_form as x·Px, since CVXPY cannot differentiate one whose P is sparse."""
    args = [_expand_quad_forms(arg) for arg in expression.args]
    if kind(expression) == "quadform":
        return cp.sum(cp.multiply(args[0], args[1] @ args[0]))
    unchanged = all(new is old for new, old in zip(args, expression.args, strict=True))
    return expression if unchanged else expression.copy(args)


# The partial derivatives of an elementwise atom, from the atom, its value y and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Array, ...]]] = {
    "abs": lambda atom, y, x: (np.sign(x),),
    "entr": lambda atom, y, x: (-1 - np.log(x),),
    "exp": lambda atom, y, x: (y,),
    "huber": lambda atom, y, x: (2 * np.clip(x, -atom.M.value, atom.M.value),),
    "kl_div": lambda atom, y, a, b: (np.log(a / b), 1 - a / b),
    "log": lambda atom, y, x: (1 / x,),
    "log1p": lambda atom, y, x: (1 / (1 + x),),
    "logistic": lambda atom, y, x: (special.expit(x),),
    "power": lambda atom, y, x: (exponent(atom) * x ** (exponent(atom) - 1),),
    "rel_entr": lambda atom, y, a, b: (np.log(a / b) + 1, -a / b),
    "xexp": lambda atom, y, x: ((1 + x) * np.exp(x),),
}


def value_and_slope(expression: Any, point: Array) -> tuple[Array, Array | None]:
    """An expression's value, and its rate of change as all of its variable rises at once; None if constant.

    This is one forward pass, where CVXPY's gradient would multiply a sparse matrix for each atom.
    """
    if expression.is_constant():
        return expression.value, None
    if not expression.args:
        return point, np.ones(point.shape)
    values, rates = zip(*(value_and_slope(arg, point) for arg in expression.args), strict=True)
    name, value = kind(expression), expression.numeric(list(values))
    if is_linear_atom(expression):
        scales = name in ("multiply", "mulexpression", "divexpression")  # its constants are factors
        given = [r if r is not None else v if scales else 0.0 * v for v, r in zip(values, rates, strict=True)]
        return value, expression.numeric(given)
    if name in ("maximum", "minimum"):
        rate = np.zeros(value.shape)
        for v, r in zip(values, rates, strict=True):
            rate = np.where(v == value, 0.0 if r is None else r, rate)
        return value, rate
    if name in _PARTIALS:
        partials = _PARTIALS[name](expression, value, *values)
        return value, np.asarray(sum(p * r for p, r in zip(partials, rates, strict=True) if r is not None))
    if values[0].ndim == 2 and getattr(expression, "axis", None) == 0:
        if name == "log_sum_exp":
            return value, (np.exp(values[0] - value) * rates[0]).sum(axis=0)
        if name == "pnorm" and exponent(expression) == 2:
            return value, (values[0] * rates[0]).sum(axis=0) / np.maximum(value, 1e-300)
    slopes = jacobian_at(expression, expression.variables()[0], point)
    rate = np.full(expression.size, np.nan) if slopes is None else slopes.sum(axis=1)
    return value, rate.reshape(expression.shape, order="F")


# What vparse asks of any expression that a user writes.

Constraint = Equality | Inequality


@contextmanager
def building(term: str, on: str) -> Iterator[None]:
    """Report whatever goes wrong under the term's name."""
    try:
        yield
    except VparseError:
        raise
    except Exception as error:
        raise ModelError(
            f"{term} failed on {on} ({type(error).__name__}: {error}); correct its expression"
        ) from error


def require_convex(term: str, item: Any, variable: cp.Variable) -> None:
    """Refuse an expression or a constraint that is not a real, convex function of the variable alone."""
    if any(other is not variable for other in item.variables()):
        raise ModelError(f"{term} has a CVXPY variable of its own; write it in {variable.name()} alone")
    if not all(finite(leaf.value) for leaf in item.constants() + item.parameters()):
        raise ModelError(f"{term} holds a number that is missing, NaN or infinite; make them all finite")
    if item.is_complex():
        raise ModelError(f"{term} is complex; write it in real numbers")
    if not (item.is_convex() if isinstance(item, cp.Expression) else item.is_dcp()):
        raise ModelError(f"{term} is not convex by CVXPY's rules; rewrite it with convex atoms")


def domain(term: str, expression: cp.Expression) -> list[Constraint]:
    """The constraints that CVXPY's atoms imply, such as x >= 0 for x³. Its values take no notice of them."""
    rules = []
    for rule in expression.domain:
        rule = cp.lambda_min(rule.expr) >= 0 if isinstance(rule, PSD) else rule
        if rule.expr.is_constant() or (isinstance(rule, Inequality) and rule.expr.is_nonpos()):
            continue
        if not (isinstance(rule, Constraint) and rule.is_dcp()):
            raise ModelError(
                f"{term} has an atom whose domain is not convex, such as an odd power of what may be "
                "negative; wrap that argument in cp.pos"
            )
        rules.append(rule)
    return rules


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
    if is_linear_atom(expression):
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
    inner = kink_argument(args[0])
    if inner is not None and inner.is_affine() and inner.shape == args[0].shape:
        atom = args[0].args[0] if kind(args[0]) == "negexpression" else args[0]
        excess = {"maximum": inner, "minimum": -inner}.get(kind(atom))
        if excess is not None and name == "power" and exponent(expression) == 2:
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
    if not excess.is_affine() or (matrix := jacobian_at(excess, z, origin)) is None:
        return None
    limit, there = (-value_at(excess, z, point).ravel(order="F") for point in (origin, probe))
    rows = rows_of(matrix, limit, price, **kinds)
    noise = 1e-10 * (abs(matrix) @ probe.ravel() + np.abs(limit))
    return rows if (np.abs(rows.excess(probe) + there) <= noise).all() else None


# A problem's extras.

PROBES = 3  # points at which a constraint's scale is measured, beside 0


def _build(extra: Extra, z: cp.Variable) -> tuple[cp.Expression | None, list[Constraint]]:
    """An extra's penalty on z, and its constraints with its atoms' domains. Anything else is refused."""
    penalties, constraints = [], []
    with building(term := f"the term {extra.name!r}", f"z of shape {z.shape}"):
        for item in _stated(extra, z):
            if isinstance(item, int | float) and not isinstance(item, bool):
                item = cp.Constant(item)
            if not isinstance(item, cp.Expression | Constraint):
                raise ModelError(
                    f"{term} gave {type(item).__name__}; return a scalar CVXPY expression, "
                    "a constraint written with <=, >= or ==, or a list of these"
                )
            require_convex(term, item, z)
            if not isinstance(item, cp.Expression):
                constraints += [item, *domain(term, item.expr)] if item.size else []
            elif item.size == 1:
                penalties.append(cp.sum(item) if item.shape else item)
                constraints += domain(term, item)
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
    """What an extra's function returns, unchecked."""
    with building(f"the term {extra.name!r}", f"z of shape {z.shape}"):
        result = extra.build(z) if z.size else []
    return result if isinstance(result, list | tuple) else [result]


def _tokens(item: Any) -> Iterator[bytes]:
    """The atoms and the numbers of some expressions, without the ids that CVXPY gives each anew."""
    if isinstance(item, Leaf):
        yield pickle.dumps((item.shape, item.value))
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

    Constraints and hinges are divided by their sizes, so that no tolerance depends on the user's units.
    """

    def __init__(self, extras: Sequence[Extra], shape: tuple[int, ...]) -> None:
        self.z = z = cp.Variable(shape, name="z")
        self._built = built = [(extra, *_build(extra, z)) for extra in extras]
        self.penalised = [(extra, penalty) for extra, penalty, _ in built if penalty is not None]
        self.written = [rule for _, _, rules in built for rule in rules]  # the constraints in users' units
        self.constraints: list[Constraint] = []  # the same, divided by their sizes
        self.curved: list[tuple[Extra, cp.Expression]] = []  # each must be <= 0
        self.slope: Array = np.zeros(shape)  # of the penalties that are affine without their hinges
        self.rests: list[tuple[Extra, cp.Expression]] = []  # the others, without their hinges
        self._row_names: list[str] = []  # of the term of each linear constraint's row
        rows = [no_rows(z.size)]
        for extra, _, rules in built:
            for rule in rules:
                linear = linear_rows(rule.expr, z, equal=(equal := isinstance(rule, Equality)))
                sizes = linear.sizes().reshape(rule.shape, order="F") if linear else _curved_sizes(rule, z)
                excess = cp.multiply(1 / sizes, rule.expr)
                self.constraints.append(excess == 0 if equal else excess <= 0)
                if linear:
                    rows.append(linear)
                    self._row_names += [extra.name] * rule.size
                else:
                    self.curved += [(extra, side) for side in ((excess, -excess) if equal else (excess,))]
        for extra, penalty in self.penalised:
            hinges, rest = split(penalty, z)
            rows += hinges
            if rest.is_affine() and not extra.gradient:
                self.slope += gradient_at(rest, z, np.zeros(shape))
            else:  # a supplied gradient is that of the whole penalty, so it is of no use beside hinges
                self.rests.append((Extra(extra.name, extra.build) if hinges else extra, rest))
        whole = stacked(*rows)  # the linear constraints, and the hinges of affine expressions
        self.sizes = whole.sizes()
        self.rows = whole.divided(self.sizes)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the fast path cannot take these terms, if it cannot."""
        for extra, rest in self.rests:
            if atom := nonsmooth_atom(rest):
                return f"the term {extra.name!r} uses {atom}, which is not known to be smooth"
            if not self._differentiable(rest):
                return f"CVXPY cannot differentiate the term {extra.name!r}"
        if self.curved:
            return f"the term {self.curved[0][0].name!r} is a constraint that is not linear"
        return None

    def value(self, expression: cp.Expression, z: Array) -> Array:
        """An expression at z; infinite where it is no number."""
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
        """The sum of the penalties."""
        return sum(self.penalties(z).values())

    def gradient(self, z: Array) -> Array:
        """An (H, K) subgradient of `penalty`, from the expressions alone."""
        slopes = (self.jacobian(penalty, z).toarray().reshape(z.shape) for _, penalty in self.penalised)
        return sum(slopes, np.zeros(z.shape))

    def smooth_gradient(self, z: Array, supplied: bool = False) -> Array:
        """The gradient of `penalty` without the hinges in `rows`; not finite where it has none.

        `supplied` takes the users' own gradients, which are quick, and which no certificate may trust.
        """
        gradient = self.slope.copy()
        for extra, rest in self.rests:
            gradient += _supplied(extra, z) if supplied and extra.gradient else gradient_at(rest, self.z, z)
        return gradient

    def check_gradients(self, z: Array) -> None:
        """Refuse a supplied gradient that is not its expression's at z."""
        for extra, penalty in (rest for rest in self.rests if rest[0].gradient):
            claimed, true = _supplied(extra, z), gradient_at(penalty, self.z, z)
            tolerance = 1e-6 * max(1, abs(true).max())
            if np.isfinite(true).all() and not np.allclose(claimed, true, 1e-5, tolerance):
                raise ModelError(
                    f"the gradient of the term {extra.name!r} is not its expression's; correct it or drop it"
                )

    def broken(self, z: Array, slack: float = SLACK) -> list[str]:
        """The terms whose constraints z breaks."""
        names = [self._row_names[row] for row in np.flatnonzero(self.rows.broken(z, slack))]
        names += [extra.name for extra, excess in self.curved if (self.value(excess, z) > slack).any()]
        return list(dict.fromkeys(names))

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


def _supplied(extra: Extra, z: Array) -> Array:
    assert extra.gradient
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(extra.gradient(z.copy()), float), z.shape)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(
            f"the gradient of the term {extra.name!r} failed ({error}); return the shape {z.shape}"
        ) from error


# A user's loss of a pixel's cover, built on one CVXPY variable so that it can be differentiated.

LEVELS = 256  # of the foreground in a table; if it takes more values than these, each is rounded


class Losses:
    """The loss of each of some pixels, whose foreground is given."""

    def __init__(self, function: Callable[[Any, Array], Any], name: str, foreground: Array) -> None:
        self._function, self._name, self._foreground = function, name, foreground
        self._term, self._cover = f"the loss of {name!r}", cp.Variable(len(foreground), name="cover")
        self.expression = self.of(self._cover) if len(foreground) else self._cover
        require_convex(self._term, self.expression, self._cover)
        atom = nonsmooth_atom(self.expression, inside=True)
        self.obstacle = atom and f"{self._term} uses {atom}, which is not known to be smooth"
        self._top = 0.0  # the largest cover that `check` has passed

    def of(self, cover: cp.Expression) -> cp.Expression:
        """The (P,) losses of a (P,) expression."""
        # CVXPY warns of `*` between vectors, which `check` refuses.
        with building(self._term, f"{cover.size} pixels"), warnings.catch_warnings(action="ignore"):
            expression = self._function(cover, self._foreground.copy())
        if not isinstance(expression, cp.Expression):
            raise ModelError(f"{self._term} gave {type(expression).__name__}; return a CVXPY expression")
        if expression.shape != cover.shape:
            raise ModelError(
                f"{self._term} has shape {expression.shape}; return {cover.shape}, an entry per pixel, "
                "with no cp.sum, and with cp.multiply for products"
            )
        return expression

    def values(self, cover: Array) -> Array:
        return value_at(self.expression, self._cover, cover) if len(cover) else cover

    def at(self, cover: Array, foreground: Array) -> Array:
        """The same loss on other pixels, given as two arrays that broadcast."""
        cover, foreground = np.broadcast_arrays(cover, foreground)
        others = Losses(self._function, self._name, foreground.ravel().astype(float))
        return others.values(cover.ravel().astype(float)).reshape(cover.shape)

    def tangents(self, cover: Array) -> tuple[Array, Array]:
        """The losses and their slopes; at a kink, one of the slopes."""
        with np.errstate(all="ignore"):
            values, slopes = value_and_slope(self.expression, cover) if len(cover) else (cover, cover)
        return values, np.zeros(len(cover)) if slopes is None else slopes

    def derivatives(self, cover: Array) -> tuple[Array, Array, Array]:
        """The losses, their slopes, and curvatures from differences, on which no certificate rests."""
        (values, slopes), step = self.tangents(cover), 1e-7 + 1e-4 * cover
        return values, slopes, np.maximum((self.tangents(cover + step)[1] - slopes) / step, 0.0)

    @cached_property
    def table(self) -> Table:
        """The losses for compiled loops, over the covers that have been checked."""
        distinct, levels = np.unique(self._foreground, return_inverse=True)
        if len(distinct) > LEVELS:
            rounded = np.round(self._foreground * (LEVELS - 1)) / (LEVELS - 1)
            distinct, levels = np.unique(rounded, return_inverse=True)
        scale = KNOTS**2 / max(self._top, 1e-9)
        covers, foregrounds = np.meshgrid(np.arange(KNOTS + 1) ** 2 / scale, distinct)
        return Table(levels.astype(np.int64), self.at(covers, foregrounds), scale)

    def check(self, top: Array) -> None:
        """Refuse a loss that ties pixels together, or is not defined for every cover from 0 to `top`."""
        if not len(top):
            return
        rules, self._top = domain(self._term, self.expression), top.max()
        for cover in np.zeros(len(top)), top:  # a convex function's domain is an interval
            inside = all((value_at(rule.expr, self._cover, cover) <= 0).all() for rule in rules)
            if not (inside and np.isfinite(self.tangents(cover)).all()):
                raise ModelError(
                    f"{self._term} has no finite value and slope at a cover of {cover.max():.3g}; "
                    "define it for every cover from 0 up, as cp.log(cover + 0.05) or cp.abs(x) ** 3 are"
                )
        cover = top * np.random.default_rng(0).uniform(0.1, 1, len(top))
        some = np.array([self._foreground.argmax(), self._foreground.argmin(), len(top) // 2])
        apart = self.at(cover[some], self._foreground[some])
        if not np.allclose(apart, self.values(cover)[some], 1e-9, 1e-12):
            raise ModelError(
                f"{self._term} ties pixels together; each entry must depend on its own cover and foreground "
                "alone, so write cp.multiply(foreground, cover) for foreground * cover"
            )
