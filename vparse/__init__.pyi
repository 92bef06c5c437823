from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .errors import SolverError as SolverError
from .errors import VerificationError as VerificationError
from .errors import VparseError as VparseError

__version__: str
