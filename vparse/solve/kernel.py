"""How loops are compiled. A kernel allocates nothing: its caller hands it all the arrays that it needs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Reordering sums lets them use vector instructions; infinities and NaNs keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no counting of references to arrays, which is slow to compile and to run
}


def kernel(function: F) -> F:
    """Compile a function on first use, for one thread, and keep the machine code on disk."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, numba.njit(**_OPTIONS)(function))


def subkernel(function: F) -> F:
    """Compile a function as part of the kernels that call it. Python must not call it."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))
