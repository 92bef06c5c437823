"""One window's problem, the backends that solve it, rounding, certificates and verification."""

from vparse.solve.extra import Extra
from vparse.solve.parse import Parse
from vparse.solve.problem import Problem
from vparse.solve.solution import Backend, Solution

__all__ = ["Backend", "Extra", "Parse", "Problem", "Solution"]
