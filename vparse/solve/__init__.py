"""One window's problem, the backends that solve it, rounding, certificates and verification."""

from vparse.solve.backends import BACKENDS as BACKENDS
from vparse.solve.backends import Backend as Backend
from vparse.solve.backends import Claim as Claim
from vparse.solve.backends import require_backend as require_backend
from vparse.solve.integral.parse import Parse as Parse
from vparse.solve.integral.posterior import Posterior as Posterior
from vparse.solve.integral.rounding import rough_choice as rough_choice
from vparse.solve.problem.energy import Extra as Extra
from vparse.solve.problem.energy import project as project
from vparse.solve.problem.pieces import side_by_side as side_by_side
from vparse.solve.problem.pieces import with_rows as with_rows
from vparse.solve.public import Problem as Problem
from vparse.solve.public import Solution as Solution
from vparse.solve.relaxed.answer import check as check
from vparse.solve.relaxed.answer import spot_check as spot_check
from vparse.solve.relaxed.descent import lipschitz as lipschitz
