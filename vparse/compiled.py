"""How loops are compiled: by numba, on first use, for one thread, with the machine code kept on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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


def compiled(**options: Any) -> Callable[[F], F]:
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
        return cast(F, dispatcher)

    return decorate


def kernel(function: F) -> F:
    """Compile a function that allocates nothing: its caller hands it all the arrays that it needs."""
    return compiled(**_BARE)(function)


def subkernel(function: F) -> F:
    """Compile a function as part of the kernels that call it. Python must not call it."""
    options: dict[str, Any] = {**_BARE, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A `subkernel` that is copied into each caller, as handing it large tuples costs more than its work."""
    options: dict[str, Any] = {**_BARE, "no_cpython_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options)(function))
