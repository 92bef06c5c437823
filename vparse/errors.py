"""The errors that vparse raises on purpose. Each message names the cause and the remedy."""

import errno

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # what an OSError says when a disk or a quota is full


class VparseError(Exception):
    """The base of every error that vparse raises on purpose. Its message names the cause and the remedy."""


class InputError(VparseError, ValueError):
    """A file, an array or a setting cannot be used. Commands exit with status 2."""


class ModelError(InputError):
    """A model's declaration, or one of its terms, is at fault."""


class SolverError(VparseError):
    """No answer of the accuracy asked for was found. Commands exit with status 1."""


class VerificationError(SolverError):
    """Two solvers disagree about one problem."""
