"""Which CVXPY expressions are differentiable everywhere, judged from their atoms."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom

# By name, because CVXPY's releases spell its classes differently.
_SMOOTH = {"exp", "logistic", "log_sum_exp", "huber", "quadform"}


def rough_atom(expression: Any) -> str | None:
    """An atom that may have a kink or a bounded domain, or None. When in doubt, an atom is rough."""
    if expression.is_constant() or isinstance(expression, cp.Variable):
        return None
    name = type(expression).__name__.lower().removesuffix("approx").removesuffix("atom")
    if name == "power":
        smooth = float(getattr(expression.p, "value", expression.p)) in (1, 2, 4, 8)  # defined for x < 0 too
    elif name == "quad_over_lin":
        smooth = expression.args[1].is_constant()
    else:
        smooth = name in _SMOOTH or (isinstance(expression, AffAtom) and expression.is_atom_affine())
    return next(filter(None, map(rough_atom, expression.args)), None) if smooth else name
