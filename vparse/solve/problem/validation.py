"""Checks that stand between a user's arrays and the kernels, which check nothing."""

from typing import Any

import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.types import Array

LARGEST = 1e30  # magnitude of any number: products and squares must stay finite, also in single precision
SMALLEST_LEAK = 1e-30
MAX_ENTRIES = 2**28  # of the cover, counting K for each pair of a pixel and a hypothesis that covers it
MAX_UNKNOWNS = 2**22  # H·K
MAX_PIXELS = 2**25
MAX_PAIRS = 2**26  # of hypotheses that may share a pixel


def numbers(
    name: str, value: Any, low: float = -LARGEST, high: float = LARGEST, most: int = MAX_PIXELS
) -> Array:
    """A read-only float64 copy of at most `most` real numbers between two limits."""
    array = _real(name, value)
    if array.size > most:
        raise InputError(f"{name} has {array.size:,} entries, past the limit of {most:,}; split the problem")
    array = array.astype(float, order="C")
    _within(name, array, low, high)
    array.flags.writeable = False
    return array


def leaks(value: Any) -> Array:
    """As `numbers`: 0, or from the smallest that single precision holds to under 1."""
    leak = numbers("leak", value, 0, 1)
    if (leak == 1).any():
        raise InputError("leak is 1, which makes every pixel foreground; it must lie between 0 and 1")
    if (tiny := leak[(leak > 0) & (leak < SMALLEST_LEAK)]).size:
        raise InputError(f"leak holds {tiny[0]:g}; its entries must be 0, or lie from {SMALLEST_LEAK:g} to 1")
    return leak


def option_mask(value: Any, shape: tuple[int, ...]) -> Array | None:
    """Read-only booleans (H, K + 1) with an option for each hypothesis, or None if all are true."""
    allowed = shaped("allowed", numbers("allowed", value, 0, 1), (shape[0], shape[1] + 1)) > 0
    if not (possible := allowed.any(axis=1)).all():
        raise InputError(f"allowed leaves hypothesis {np.argmin(possible)} no option; allow it one")
    allowed.flags.writeable = False
    return None if allowed.all() else allowed


def shaped(name: str, array: Array, *shapes: tuple[int, ...]) -> Array:
    """The array, if it has one of the shapes."""
    if array.shape not in shapes:
        wanted = " or ".join(str(shape) if shape else "a scalar" for shape in shapes)
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}")
    return array


def cover_matrix(cover: Any, shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse or dense cover as a valid, read-only CSR matrix."""
    if not sparse.issparse(cover):
        cover = _real("cover", cover)
    if cover.shape != shape:
        raise InputError(
            f"cover has shape {cover.shape}; it must be {shape}: "
            "a row for each entry of foreground and a column for each entry of cost"
        )
    if not sparse.issparse(cover):
        cover = sparse.csr_array(cover if cover.dtype == np.float32 else cover.astype(float))
    elif cover.format != "csr":
        try:
            cover = cover.copy()
            if hasattr(cover, "check_format"):
                cover.check_format(full_check=True)
            cover = cover.tocsr()
        except ValueError as error:
            raise InputError(f"cover is not a valid sparse matrix ({error}); build it again") from error
    cover = csr_matrix(cover.data, cover.indices, cover.indptr, shape)
    if any(array.flags.writeable for array in (cover.data, cover.indices, cover.indptr)):
        cover = cover.copy()  # or the caller could change the problem afterwards
        cover.sum_duplicates()
    return read_only(cover)


def read_only(cover: sparse.csr_array) -> sparse.csr_array:
    """Lock a matrix whose rows are sorted, so that a problem can share it instead of taking a copy."""
    for array in (cover.data, cover.indices, cover.indptr):
        array.flags.writeable = False
    return cover


def csr_matrix(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of three CSR arrays, which it shares."""
    data = _real("cover_data", data)
    for name, array in (("cover_indices", indices), ("cover_indptr", indptr)):
        if array.dtype.kind not in "iu" and array.size:
            raise InputError(f"{name} holds {array.dtype}; it must hold integers")
    shaped("cover_data", data, (data.size,))
    if data.size > MAX_ENTRIES:
        raise _too_many(data.size)
    shaped("cover_indices", indices, data.shape)
    shaped("cover_indptr", indptr, (shape[0] + 1,))
    if indptr[0] != 0 or indptr[-1] != data.size or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"cover_indptr must rise from 0 to the number of entries, {data.size}")
    if indices.size and not (indices.min() >= 0 and indices.max() < shape[1]):
        raise InputError(f"cover_indices are out of range; they must lie from 0 to H·K - 1 = {shape[1] - 1}")
    _within("cover", data, 0, LARGEST)
    # Contiguous and aligned, so that the kernels are compiled for one kind of array.
    data = np.require(data, np.float32 if data.dtype == np.float32 else float, ("C", "A"))
    indices, indptr = (np.require(array, np.int32, ("C", "A")) for array in (indices, indptr))
    return sparse.csr_array((data, indices, indptr), shape=shape)


def check_size(cover: sparse.csr_array, prototypes: int) -> None:
    """Refuse a cover that would be too large once each block of K columns is filled."""
    if cover.nnz * prototypes <= MAX_ENTRIES:
        return
    owner = cover.indices // prototypes
    starts = np.append(True, owner[1:] != owner[:-1])
    starts[cover.indptr[cover.indptr < cover.nnz]] = True
    entries = np.count_nonzero(starts) * prototypes
    if entries > MAX_ENTRIES:
        raise _too_many(int(entries))


def check_crowding(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> None:
    """Refuse a cover of whole blocks if a table of the hypotheses that overlap might not fit in memory."""
    if hypotheses**2 <= MAX_PAIRS:
        return
    depth = np.diff(cover.indptr).astype(float) / prototypes
    if np.square(depth).sum() > MAX_PAIRS:
        raise InputError(
            f"cover has {hypotheses:,} hypotheses, up to {depth.max():,.0f} of them on one pixel, so the "
            f"pairs that overlap may pass the limit of {MAX_PAIRS:,}; use fewer hypotheses"
        )


def _too_many(entries: int) -> InputError:
    return InputError(
        f"cover needs {entries:,} entries, past the limit of {MAX_ENTRIES:,}; "
        "use fewer pixels, hypotheses or prototypes"
    )


def _real(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array; give real numbers in rows of one length") from error
    if array.dtype.kind not in "biuf":
        found = "is None" if array.shape == () and array.item() is None else f"holds {array.dtype}"
        raise InputError(f"{name} {found}; it must hold real numbers")
    return array


def _within(name: str, array: Array, low: float, high: float) -> None:
    if not array.size:
        return
    least, most = float(array.min()), float(array.max())
    if np.isnan(least):
        raise InputError(f"{name} holds NaN; every entry must be a finite number")
    if least < low or most > high:
        found = least if least < low else most
        cause = "a negative number, " if found < 0 == low else ""
        raise InputError(f"{name} holds {cause}{found:g}; its entries must lie from {low:g} to {high:g}")
