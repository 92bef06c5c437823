"""One window's problem, the backends that solve it, rounding, certificates and verification."""

from vparse.solve.backends import BACKENDS, require_backend
from vparse.solve.integral.posterior import Posterior
from vparse.solve.integral.rounding import rough_choice
from vparse.solve.problem.energy import Extra, project
from vparse.solve.problem.pieces import side_by_side, with_rows
from vparse.solve.public import Backend, Parse, Problem, Solution, spot_check
from vparse.solve.relaxed.answer import Claim
from vparse.solve.relaxed.descent import lipschitz
from vparse.solve.relaxed.verify import check

__all__ = [
    "BACKENDS",
    "Backend",
    "Claim",
    "Extra",
    "Parse",
    "Posterior",
    "Problem",
    "Solution",
    "check",
    "lipschitz",
    "project",
    "require_backend",
    "rough_choice",
    "side_by_side",
    "spot_check",
    "with_rows",
]
