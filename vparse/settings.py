"""Named settings: declaring one, and reading a value for it."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any, TypeVar

import numpy as np

from vparse.errors import InputError

Value = bool | int | float | str
T = TypeVar("T", bool, int, float, str)

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def setting(
    default: T, meaning: str, low: float = -math.inf, high: float = math.inf, *, choices: tuple[str, ...] = ()
) -> T:
    """A dataclass field with its meaning, and its inclusive range or its choices."""
    return field(default=default, metadata={"meaning": meaning, "low": low, "high": high, "choices": choices})


def convert(key: str, value: object, like: object, limits: Mapping[str, Any] | None = None) -> Any:
    """`value`, perhaps typed as text, as the same kind of thing as `like` and within its limits."""
    limits = limits or {}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(like, str):
        if (choices := limits.get("choices")) and value not in choices:
            raise InputError(f"setting {key} is {value!r}; {suggest(str(value), choices)}")
        return str(value)
    if isinstance(like, bool):
        if str(value).lower() not in _TRUTH:
            raise InputError(f"setting {key} is {value!r}; give true or false")
        return _TRUTH[str(value).lower()]
    whole = isinstance(like, int)
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (whole and not number.is_integer()):
        raise InputError(f"setting {key} is {value!r}; give a {'whole' if whole else 'finite'} number")
    low, high = limits.get("low", -math.inf), limits.get("high", math.inf)
    if not low <= number <= high:
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"setting {key} is {value!r}; give a number {span}")
    return int(number) if whole else number


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a mistyped name: the nearest known one, or all of them."""
    known = sorted(known)
    close = difflib.get_close_matches(name, known, n=1) or [key for key in known if key.endswith(f".{name}")]
    return f"did you mean {' or '.join(close)}?" if close else f"choose from: {', '.join(known)}"
