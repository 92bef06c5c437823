"""A user's loss of each pixel's cover, built on one CVXPY variable so that it can be differentiated."""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.solve.problem import atoms
from vparse.solve.problem.atoms import exponent, kind, value_at
from vparse.solve.problem.energy import Table
from vparse.types import Array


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
    if atoms.is_linear_atom(expression):
        scales = name in ("multiply", "mulexpression", "divexpression")  # its constants are factors
        given = [r if r is not None else v if scales else 0.0 * v for v, r in zip(values, rates, strict=True)]
        return value, expression.numeric(given)
    if name in ("maximum", "minimum"):
        rate = np.zeros(value.shape)
        for v, r in zip(values, rates, strict=True):
            rate = np.where(v == value, 0.0 if r is None else r, rate)
        return value, rate
    if name in atoms.PARTIALS:
        partials = atoms.PARTIALS[name](expression, value, *values)
        return value, np.asarray(sum(p * r for p, r in zip(partials, rates, strict=True) if r is not None))
    if values[0].ndim == 2 and getattr(expression, "axis", None) == 0:
        if name == "log_sum_exp":
            return value, (np.exp(values[0] - value) * rates[0]).sum(axis=0)
        if name == "pnorm" and exponent(expression) == 2:
            return value, (values[0] * rates[0]).sum(axis=0) / np.maximum(value, 1e-300)
    slopes = atoms.jacobian_at(expression, expression.variables()[0], point)
    rate = np.full(expression.size, np.nan) if slopes is None else slopes.sum(axis=1)
    return value, rate.reshape(expression.shape, order="F")


MAX_TABLE = 2**21  # numbers; pixels with many different data get fewer knots
MIN_KNOTS, MAX_KNOTS = 32, 4096


class Losses:
    """The loss of each of some pixels, whose foreground and further `observed` values are given."""

    def __init__(
        self, function: Callable[..., Any], name: str, foreground: Array, observed: Mapping[str, Array] = {}
    ) -> None:
        self._function, self._name, self._foreground, self._observed = function, name, foreground, observed
        self._term, self._cover = f"the loss of {name!r}", cp.Variable(len(foreground), name="cover")
        self.expression = self.of(self._cover) if len(foreground) else self._cover
        if any(variable is not self._cover for variable in self.expression.variables()):
            raise ModelError(f"{self._term} has a CVXPY variable of its own; write it in the cover alone")
        atoms.require_convex(self._term, self.expression)
        atom = atoms.nonsmooth_atom(self.expression, inside=True)
        self.obstacle = atom and f"{self._term} uses {atom}, which is not known to be smooth"
        self._top = 0.0  # the largest cover that `check` has passed

    def of(self, cover: cp.Expression) -> cp.Expression:
        """The (P,) losses of a (P,) expression."""
        # CVXPY warns of `*` between vectors, which `check` refuses.
        remedy = f"correct it for {cover.size} pixels, whose data must come as its arguments"
        with blame(self._term, f"{remedy}, also by `observed`"), warnings.catch_warnings(action="ignore"):
            observed = {name: values.copy() for name, values in self._observed.items()}
            expression = self._function(cover, self._foreground.copy(), **observed)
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

    def at(self, cover: Array, pixels: Array) -> Array:
        """The losses of some of the pixels. Their covers and their indices broadcast."""
        cover, pixels = np.broadcast_arrays(cover, pixels)
        observed = {name: values[pixels.ravel()] for name, values in self._observed.items()}
        others = Losses(self._function, self._name, self._foreground[pixels.ravel()], observed)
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
        data = np.column_stack([self._foreground, *self._observed.values()])
        _, distinct, levels = np.unique(data, return_index=True, return_inverse=True, axis=0)
        knots = np.clip(MAX_TABLE // max(1, len(distinct)), MIN_KNOTS, MAX_KNOTS)
        scale = float(knots**2 / max(self._top, 1e-9))
        values = self.at(np.arange(knots + 1) ** 2 / scale, distinct[:, None])
        return Table(levels.ravel().astype(np.int64), values, scale)

    def check(self, top: Array) -> None:
        """Refuse a loss that ties pixels together, or is not defined for every cover from 0 to `top`."""
        if not len(top):
            return
        rules, self._top = atoms.domain(self._term, self.expression), top.max()
        for cover in np.zeros(len(top)), top:  # a convex function's domain is an interval
            inside = all((value_at(rule.expr, self._cover, cover) <= 0).all() for rule in rules)
            if not (inside and np.isfinite(self.tangents(cover)).all()):
                raise ModelError(
                    f"{self._term} has no finite value and slope at a cover of {cover.max():.3g}; "
                    "define it for every cover from 0 up, as cp.log(cover + 0.05) or cp.abs(x) ** 3 are"
                )
        cover = top * np.random.default_rng(0).uniform(0.1, 1, len(top))
        some = np.array([self._foreground.argmax(), self._foreground.argmin(), len(top) // 2])
        apart = self.at(cover[some], some)
        if not np.allclose(apart, self.values(cover)[some], 1e-9, 1e-12):
            raise ModelError(
                f"{self._term} ties pixels together; each entry must depend on its own cover and foreground "
                "alone, so write cp.multiply(foreground, cover) for foreground * cover"
            )
