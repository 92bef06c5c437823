"""Running a term's code, so that whatever goes wrong in it is reported under its name."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from vparse.errors import ModelError, VparseError
from vparse.files.user_code import failure
from vparse.types import Array


@contextmanager
def blame(what: str) -> Iterator[None]:
    """Turn an exception into a ModelError that names `what` and the line of the user's code."""
    try:
        yield
    except VparseError as error:
        if isinstance(error, ModelError) and what not in str(error):
            raise ModelError(f"{what}: {error}") from error
        raise
    except Exception as error:
        raise ModelError(failure(what, error)) from error


def per_row(what: str, values: object, rows: int, dimensions: int = 1, row: str = "hypothesis") -> Array:
    """`values` as finite numbers with a row for each of `rows` hypotheses, and at most `dimensions` axes."""
    array = _numbers(what, values)
    if array.ndim == 0 or len(array) != rows or array.ndim > dimensions or (rows and not array.size):
        wanted = f"({rows},)" if dimensions == 1 else f"({rows},) or ({rows}, ...)"
        raise ModelError(f"{what} gave the shape {array.shape}; return {wanted}, a row per {row}")
    return _finite(what, array)


def per_pixel(what: str, values: object, shape: tuple[int, ...], step: int = 1) -> Array:
    """Every `step`-th row and column of finite numbers that broadcast to `shape`. Short axes stay short."""
    array = _numbers(what, values)
    if array.ndim > len(shape) or any(
        n not in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ModelError(f"{what} gave the shape {array.shape}; return {shape}, or what broadcasts to that")
    array = array.reshape((1,) * (len(shape) - array.ndim) + array.shape)
    return _finite(what, array[..., ::step, ::step] if step > 1 else array)


def scalar(what: str, value: object) -> float:
    """`value` as one finite number."""
    if (array := _numbers(what, value)).shape:
        raise ModelError(f"{what} gave the shape {array.shape}; return one number")
    return float(_finite(what, array))


def _numbers(what: str, values: object) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} gave {type(values).__name__}; return an array of numbers")
    return array


def _finite(what: str, array: Array) -> Array:
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ModelError(f"{what} gave NaN or infinity; return finite numbers, with np.clip if need be")
    return array
