"""A user's loss of a pixel's cover, built on one CVXPY variable so that it can be differentiated."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from vparse.errors import ModelError
from vparse.solve.problem.convex.calculus import value_and_slope, value_at
from vparse.solve.problem.convex.checks import building, domain, require_convex
from vparse.solve.problem.convex.smoothness import nonsmooth_atom
from vparse.types import Array

LossFunction = Callable[[Any, Array], Any]


class Losses:
    """The loss of each of some pixels, whose foreground is given."""

    def __init__(self, function: LossFunction, name: str, foreground: Array) -> None:
        self._function, self._name, self._foreground = function, name, foreground
        self._term, self._cover = f"the loss of {name!r}", cp.Variable(len(foreground), name="cover")
        self.expression = self.of(self._cover) if len(foreground) else self._cover
        require_convex(self._term, self.expression, self._cover)
        atom = nonsmooth_atom(self.expression, inside=True)
        self.obstacle = atom and f"{self._term} uses {atom}, which is not known to be smooth"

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

    def check(self, top: Array) -> None:
        """Refuse a loss that ties pixels together, or is not defined for every cover from 0 to `top`."""
        if not len(top):
            return
        rules = domain(self._term, self.expression)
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
