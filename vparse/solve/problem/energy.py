"""The parts of the energy: the checks of its arrays, the feasible set, the pixels' term Φ, and the cover."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import kernel
from vparse.errors import InputError
from vparse.types import Array

# Checks that stand between a user's arrays and the kernels, which check nothing.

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


# The feasible set: z >= 0 and z.sum(axis=1) <= 1.

FULL_SUM = 1 - 1e-13  # a hypothesis whose entries sum to more is on its face sum = 1


def in_simplexes(z: Array, slack: float) -> bool:
    """Whether z is feasible, give or take the slack."""
    return bool((z >= -slack).all() and (z.sum(axis=1) <= 1 + slack).all())


def project(z: Array) -> Array:
    """The nearest feasible point, row by row, by the sorting method of Duchi et al. (2008)."""
    nearest = np.maximum(z, 0.0)
    over = nearest.sum(axis=1) > 1
    if over.any():
        # Shifting a row does not move its projection onto sum = 1, and keeps huge entries from cancelling.
        rows = z[over] - z[over].max(axis=1, keepdims=True)
        falling = -np.sort(-rows, axis=1)
        level = ((falling.cumsum(axis=1) - 1) / np.arange(1, z.shape[1] + 1)).max(axis=1, keepdims=True)
        nearest[over] = np.maximum(rows - level, 0.0)
    return nearest


def linear_gap(z: Array, gradient: Array, below: float = 0.0) -> float:
    """How far under J(z) a plane gets on the feasible set: below + g·z - Σ_h min(0, min_k g[h, k])."""
    with np.errstate(invalid="ignore", over="ignore"):
        gap = below + float(((gradient * z).sum(axis=1) - gradient.min(axis=1, initial=0.0)).sum())
    return max(0.0, gap) if np.isfinite(gap) else np.inf


def corner(choice: Array, prototypes: int) -> Array:
    """The integral z of a choice of prototypes, where -1 is off."""
    return (choice[..., None] == np.arange(prototypes)).astype(float)


# The pixels' energy, Σ weight · Φ(f, x), with Φ(f, x) = (1 - f) x - f log(1 - exp(-x)).


class Pixels(NamedTuple):
    """What each pixel contributes."""

    on: Array  # (P,) weight · f
    off: Array  # (P,) weight · (1 - f)
    floor: Array  # (P,) x where nothing covers the pixel: -log(1 - leak)

    def evaluate(self, x: Array) -> tuple[float, Array, Array]:
        """Σ weight · Φ, and each pixel's weight · Φ' and weight · Φ''."""
        chance, (slope, curvature) = chance_of(x), np.empty((2, len(x)))
        return _evaluate(self, x, chance, np.log(chance), slope, curvature), slope, curvature


def chance_of(x: Array) -> Array:
    """1 - exp(-x), accurate for a tiny leak too."""
    return -np.expm1(-x)


@kernel
def _evaluate(pixels: Pixels, x: Array, chance: Array, log: Array, slope: Array, curvature: Array) -> float:
    """Φ' = 1 - f / chance, and Φ'' = f (1 - chance) / chance²."""
    energy = 0.0
    for i in range(len(x)):
        inverse = 1 / chance[i]
        descent = pixels.on[i] * (1 - chance[i]) * inverse
        slope[i], curvature[i] = pixels.off[i] - descent, descent * inverse
        energy += pixels.off[i] * x[i] - pixels.on[i] * log[i]
    return energy


# The cover, laid out so that every product with it runs over consecutive numbers.


class Columns(NamedTuple):
    """Hypothesis h covers `pixels[start[h]:start[h + 1]]`; that slice of `values[k]` is its prototype k."""

    start: Array  # (H + 1,)
    pixels: Array  # (N,), unsigned, which spares a test for negative indices; rising within a hypothesis
    values: Array  # (K, N)


def lay_out(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> tuple[sparse.csr_array, Columns]:
    """A valid (P, H·K) matrix with zeros added so that its rows hold whole blocks of K, and its columns."""
    count = np.zeros(hypotheses * prototypes, np.int64)  # of the blocks that begin at each column
    seen = (np.arange(len(count)) % prototypes == 0).astype(np.int64)
    if not _count_blocks(cover.indptr, cover.indices, prototypes, count, seen):
        cover = read_only(cover.tobsr((1, prototypes)).tocsr().sorted_indices())
        count = np.bincount(cover.indices[::prototypes], minlength=len(count))
    start = np.append(0, np.cumsum(count[::prototypes]))
    columns = Columns(start, np.empty(start[-1], np.uint32), np.empty((prototypes, start[-1]), cover.dtype))
    slot = np.repeat(start[:-1], prototypes).astype(np.uint32)
    indptr, indices = (np.asarray(array, np.int32).view(np.uint32) for array in (cover.indptr, cover.indices))
    _transpose(indptr // prototypes, indices, cover.data.reshape(-1, prototypes), slot, columns)
    return cover, columns


@kernel
def _count_blocks(indptr: Array, indices: Array, prototypes: int, count: Array, seen: Array) -> bool:
    """False unless each row holds K consecutive entries, once, for each hypothesis that covers it.

    `seen` is 1 where a block may begin and 0 elsewhere. The last row that has a block there leaves its
    number plus 2.
    """
    entry = breaks = 0
    for pixel in range(len(indptr) - 1):
        while entry < indptr[pixel + 1]:
            first = np.uint32(indices[entry])
            if seen[first] == 0 or seen[first] == pixel + 2:
                return False
            seen[first] = pixel + 2
            count[first] += 1
            breaks += entry > 0 and indices[entry] - indices[entry - 1] != 1
            entry += prototypes
        if entry != indptr[pixel + 1]:
            return False
    # Every block begins in place, so all are whole if the columns jump nowhere but between blocks.
    following = indices[1:]
    for i in range(len(following)):
        breaks -= np.int32(following[i] - indices[i]) != 1
    return breaks == 0


@kernel
def _transpose(first: Array, indices: Array, blocks: Array, slot: Array, columns: Columns) -> None:
    prototypes = blocks.shape[1]
    for pixel in range(len(first) - 1):
        for block in range(first[pixel], first[pixel + 1]):
            column = indices[np.uint64(block * prototypes)]
            place = slot[column]
            slot[column] += 1
            columns.pixels[place] = pixel
            for k in range(prototypes):
                columns.values[k, place] = blocks[block, k]


@kernel
def spread(columns: Columns, z: Array, x: Array) -> None:
    """Add cover @ z.ravel() to x, passing over the zeros of z."""
    for h in range(z.shape[0]):
        for k in range(z.shape[1]):
            share, values = z[h, k], columns.values[k]
            if share != 0:
                for i in range(np.uint64(columns.start[h]), np.uint64(columns.start[h + 1])):
                    x[columns.pixels[i]] += share * values[i]


@kernel
def collect(columns: Columns, slope: Array, gradient: Array) -> None:
    """Add cover.T @ slope to the (H, K) gradient. Eight prototypes share each look-up of a slope."""
    values, last = columns.values, gradient.shape[1] - 1
    for h in range(len(gradient)):
        for k0 in range(0, last + 1, 8):
            k1, k2, k3, k4 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last), min(k0 + 4, last)
            k5, k6, k7 = min(k0 + 5, last), min(k0 + 6, last), min(k0 + 7, last)
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for i in range(np.uint64(columns.start[h]), np.uint64(columns.start[h + 1])):
                local = slope[columns.pixels[i]]
                s0, s1 = s0 + local * values[k0, i], s1 + local * values[k1, i]
                s2, s3 = s2 + local * values[k2, i], s3 + local * values[k3, i]
                s4, s5 = s4 + local * values[k4, i], s5 + local * values[k5, i]
                s6, s7 = s6 + local * values[k6, i], s7 + local * values[k7, i]
            sums = s0, s1, s2, s3, s4, s5, s6, s7
            for k in range(k0, k7 + 1):
                gradient[h, k] += sums[k - k0]


# A user's convex term.


@dataclass(frozen=True)
class Extra:
    """A convex penalty or constraint on z, written once as a CVXPY expression.

    `build` takes an (H, K) expression and returns a scalar penalty, a constraint, or a list of these. It is
    not called where there are no hypotheses. `gradient` may give the penalties' (H, K) gradient more quickly
    than CVXPY does.
    """

    name: str
    build: Callable[[Any], Any]
    gradient: Callable[[Array], Array] | None = None
