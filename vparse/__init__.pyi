from .bench.solver import bench_solver as bench_solver
from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .errors import SolverError as SolverError
from .errors import VerificationError as VerificationError
from .errors import VparseError as VparseError
from .solve import Parse as Parse
from .solve import Problem as Problem
from .solve import Solution as Solution

__version__: str
