"""The checks that stand between a user's arguments and the kernels, which check nothing."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.solve.problem.energy import SMALLEST_LEAK, read_only
from vparse.types import Array

LARGEST = 1e30  # magnitude of any number: products and squares must stay finite, also in single precision
MAX_ENTRIES = 2**28  # of the cover, counting K for each pair of a pixel and a hypothesis that covers it
MAX_UNKNOWNS = 2**22  # H·K
MAX_PIXELS = 2**25
MAX_PAIRS = 2**26  # of hypotheses that may share a pixel

Shape = tuple[int, ...]


def require_positive(name: str, value: Any, example: str) -> None:
    """Refuse what is no finite number above 0."""
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(f"{name} is {value!r}; it must be a positive number, such as {example}")


def require_whole(name: str, value: Any, least: int = 0) -> None:
    """Refuse what is no whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more")


def in_simplexes(z: Array, slack: float) -> bool:
    """Whether z >= 0 and z.sum(axis=1) <= 1, give or take the slack."""
    return bool((z >= -slack).all() and (z.sum(axis=1) <= 1 + slack).all())


def shaped(name: str, array: Array, *shapes: Shape) -> Array:
    """The array, if it has one of the shapes."""
    if array.shape not in shapes:
        wanted = " or ".join(str(shape) if shape else "a scalar" for shape in shapes)
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}")
    return array


def numbers(
    name: str, value: Any, low: float = -LARGEST, high: float = LARGEST, shape: Shape | None = None
) -> Array:
    """A read-only float64 copy of real numbers between two limits, in this shape if one is given."""
    array = _within(name, _real(name, value, MAX_PIXELS).astype(float, order="C"), low, high)
    array.flags.writeable = False
    return array if shape is None else shaped(name, array, shape)


def costs(value: Any) -> Array:
    cost = numbers("cost", _real("cost", value, MAX_UNKNOWNS))
    if cost.ndim != 2 or not 0 < cost.shape[1] <= MAX_UNKNOWNS:
        raise InputError(f"cost has shape {cost.shape}; it must be (hypotheses, prototypes), with K >= 1")
    return cost


def parts(given: Mapping[str, Any], cost: Array, likelihood: str) -> dict[str, Array]:
    """The terms' shares of the cost. If there are any, what they leave of it joins the likelihood's."""
    shares = {name: numbers(f"part {name!r}", part, shape=cost.shape) for name, part in given.items()}
    if shares and np.abs(rest := cost - sum(shares.values())).sum() > 1e-12 * np.abs(cost).sum():
        shares[likelihood] = numbers("cost", shares.get(likelihood, 0.0) + rest)
    return shares


def leaks(value: Any, shape: Shape) -> Array:
    """One leak, or one for each pixel: 0, or from the smallest that single precision holds to under 1."""
    leak = shaped("leak", numbers("leak", value, 0, 1), (), shape)
    if (leak == 1).any():
        raise InputError("leak is 1, which makes every pixel foreground; it must lie between 0 and 1")
    if (tiny := leak[(leak > 0) & (leak < SMALLEST_LEAK)]).size:
        raise InputError(f"leak holds {tiny[0]:g}; its entries must be 0, or lie from {SMALLEST_LEAK:g} to 1")
    return leak


def names(given: Iterable[str], hypotheses: int) -> tuple[str, ...]:
    texts = tuple(map(str, given))
    if not len(texts) == len(set(texts)) == hypotheses:
        raise InputError(f"names must hold {hypotheses} different names, one for each hypothesis")
    return texts


def options(value: Any, shape: Shape) -> Array | None:
    """Read-only booleans (H, K + 1) with an option for each hypothesis, or None if all are true."""
    allowed = numbers("allowed", value, 0, 1, (shape[0], shape[1] + 1)) > 0
    if not (possible := allowed.any(axis=1)).all():
        raise InputError(f"allowed leaves hypothesis {np.argmin(possible)} no option; allow it one")
    allowed.flags.writeable = False
    return None if allowed.all() else allowed


def cover(matrix: Any, pixels: int, hypotheses: int, prototypes: int) -> sparse.csr_array:
    """A sparse or dense cover as a valid, read-only CSR matrix, if the solvers have room for it."""
    if not sparse.issparse(matrix):
        matrix = _real("cover", matrix, np.inf)
    if matrix.shape != (shape := (pixels, hypotheses * prototypes)):
        raise InputError(
            f"cover has shape {matrix.shape}; it must be {shape}: "
            "a row for each entry of foreground and a column for each entry of cost"
        )
    if not sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix if matrix.dtype == np.float32 else matrix.astype(float))
    elif matrix.format != "csr":
        try:
            if hasattr(matrix := matrix.copy(), "check_format"):  # SciPy converts without checking
                matrix.check_format(full_check=True)
            matrix = matrix.tocsr()
        except ValueError as error:
            raise InputError(f"cover is not a valid sparse matrix ({error}); build it again") from error
    matrix = csr_matrix(matrix.data, matrix.indices, matrix.indptr, shape)
    if any(array.flags.writeable for array in (matrix.data, matrix.indices, matrix.indptr)):
        matrix = matrix.copy()  # or the caller could change the problem afterwards
        matrix.sum_duplicates()
    if matrix.nnz * prototypes > MAX_ENTRIES or hypotheses**2 > MAX_PAIRS:
        _require_layout(matrix, hypotheses, prototypes)
    return read_only(matrix)


def csr_matrix(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of three CSR arrays, which it shares."""
    data = shaped("cover_data", _real("cover_data", data, MAX_ENTRIES), (data.size,))
    for name, array, size in (("cover_indices", indices, data.size), ("cover_indptr", indptr, shape[0] + 1)):
        if shaped(name, array, (size,)).dtype.kind not in "iu" and size:
            raise InputError(f"{name} holds {array.dtype}; it must hold integers")
    if indptr[0] != 0 or indptr[-1] != data.size or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"cover_indptr must rise from 0 to the number of entries, {data.size}")
    if indices.size and not (indices.min() >= 0 and indices.max() < shape[1]):
        raise InputError(f"cover_indices are out of range; they must lie from 0 to H·K - 1 = {shape[1] - 1}")
    # Contiguous and aligned, so that the kernels are compiled for one kind of array.
    data = np.require(data, np.float32 if data.dtype == np.float32 else float, ("C", "A"))
    indices, indptr = (np.require(array, np.int32, ("C", "A")) for array in (indices, indptr))
    return sparse.csr_array((_within("cover", data, 0, LARGEST), indices, indptr), shape=shape)


def require_room(hypotheses: int, columns: int, pairs: int) -> None:
    """Refuse too large a z, or a cover of so many pairs of a pixel and a hypothesis, before it is made."""
    for name, rows, most in ("z", hypotheses, MAX_UNKNOWNS), ("cover", pairs, MAX_ENTRIES):
        if (entries := rows * columns) > most:
            raise InputError(
                f"{name} needs {entries:,} entries, past the limit of {most:,}; "
                "use fewer pixels, hypotheses, prototypes or states"
            )


def _require_layout(matrix: sparse.csr_array, hypotheses: int, prototypes: int) -> None:
    """Refuse a cover if its blocks of K, or a table of the hypotheses that overlap, might fill the memory."""
    owner = matrix.indices // prototypes
    begins = np.append(True, owner[1:] != owner[:-1])
    begins[matrix.indptr[matrix.indptr < matrix.nnz]] = True
    depth = np.diff(np.searchsorted(np.flatnonzero(begins), matrix.indptr))  # hypotheses on each pixel
    require_room(hypotheses, prototypes, int(depth.sum()))
    if min(hypotheses**2, depth @ depth) > MAX_PAIRS:
        raise InputError(
            f"cover has {hypotheses:,} hypotheses, up to {depth.max():,} of them on one pixel, so the "
            f"pairs that overlap may pass the limit of {MAX_PAIRS:,}; use fewer hypotheses"
        )


def _real(name: str, value: Any, most: float) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array; give real numbers in rows of one length") from error
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them, and give such pixels the weight 0")
    if array.dtype.kind not in "biuf":
        content = "is None" if array.shape == () and array.item() is None else f"holds {array.dtype}"
        raise InputError(f"{name} {content}; it must hold real numbers")
    if array.size > most:
        raise InputError(f"{name} has {array.size:,} entries, past the limit of {most:,}; split the problem")
    return array


def _within(name: str, array: Array, low: float, high: float) -> Array:
    least, most = (float(array.min()), float(array.max())) if array.size else (low, high)
    if np.isnan(least):
        raise InputError(f"{name} holds NaN; every entry must be a finite number")
    if least < low or most > high:
        worst = least if least < low else most
        cause = "a negative number, " if worst < 0 == low else ""
        raise InputError(f"{name} holds {cause}{worst:g}; its entries must lie from {low:g} to {high:g}")
    return array
