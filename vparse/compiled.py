"""How loops are compiled: by numba, on first use, for one thread, with the machine code kept on disk.

A small problem does not wait for that. Python runs the same loops, until that costs more than it saves.
"""

import logging
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

_BARE: dict[str, Any] = {
    "nogil": True,
    # Reordering sums lets them use vector instructions; infinities and NaNs keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,  # no counting of references to arrays, which is slow to compile and to run
}


class _Notice(event.Listener):
    """Explains the wait, once in a process. Loading machine code from disk is no event."""

    def __init__(self) -> None:
        self.kept: dict[Any, bool] = {}  # for each of our functions, whether its machine code is kept
        self.given = False

    def on_start(self, event: event.Event) -> None:
        kept = self.kept.get(event.data["dispatcher"])
        if kept is None or self.given:
            return
        self.given = True
        if kept:
            log.info("compiling inner loops for this machine, which slows only the first run")
        else:
            log.info("compiling inner loops, as every run must until NUMBA_CACHE_DIR names a writable folder")

    def on_end(self, event: event.Event) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


MAX_INTERPRETED = 200_000  # numbers in the arguments of all calls that Python runs: about half a second
MAX_SMALL = 5_000  # numbers in those of one call
_budget = MAX_INTERPRETED


def _numbers_in(value: object) -> int:
    return sum(map(_numbers_in, value)) if isinstance(value, tuple) else getattr(value, "size", 1)


@cache
def interpreted(function: Any) -> Callable[..., Any]:
    """A compiled function as Python runs it, with all that it calls."""
    code, known = function.py_func.__code__, function.py_func.__globals__
    callees = {name: interpreted(known[name]) for name in code.co_names if is_jitted(known.get(name))}
    return np.errstate(all="ignore")(FunctionType(code, known | callees))


def _defer(dispatcher: Any, may_interpret: bool) -> None:
    """Step in where numba has no machine code for a call yet.

    The first call that needs machine code ends all interpreting. So video, whose stages come first, is
    parsed by the same arithmetic in every process.
    """
    compile_for = dispatcher._compile_for_args  # noqa: SLF001

    def choose(*arguments: Any, **named: Any) -> Any:
        global _budget
        size = _numbers_in(arguments)
        _budget = _budget - size if may_interpret and size <= MAX_SMALL else 0
        return interpreted(dispatcher) if _budget > 0 else compile_for(*arguments, **named)

    dispatcher._compile_for_args = choose  # noqa: SLF001


def compiled(may_interpret: bool = False, **options: Any) -> Callable[[F], F]:
    """A decorator that compiles a function with these options of `numba.njit`.

    Lists, array expressions and most NumPy functions each take up to a second to compile. Loops do not.
    """
    options = {"no_cfunc_wrapper": True, **options}

    def decorate(function: F) -> F:
        try:
            dispatcher, kept = numba.njit(cache=True, **options)(function), True
        except RuntimeError:  # no folder is writable
            dispatcher, kept = numba.njit(**options)(function), False
        _notice.kept[dispatcher] = kept
        _defer(dispatcher, may_interpret)
        return cast(F, dispatcher)

    return decorate


def kernel(function: F) -> F:
    """Compile a function that allocates nothing: its caller hands it all the arrays that it needs."""
    return compiled(**_BARE)(function)


def lazy_kernel(function: F) -> F:
    """A `kernel` that Python may run. Its work must go with its arguments' size, and suit NumPy's scalars."""
    return compiled(may_interpret=True, **_BARE)(function)


def subkernel(function: F) -> F:
    """Compile a function as part of the kernels that call it. Python must not call it."""
    options: dict[str, Any] = {**_BARE, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A `subkernel` that is copied into each caller, as handing it large tuples costs more than its work."""
    options: dict[str, Any] = {**_BARE, "no_cpython_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options)(function))
