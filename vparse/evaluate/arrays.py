"""One clip's labels as a NumPy or MATLAB array: a 0 or a 1 for each frame, or a mask for each."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.labels import Labels, Range
from vparse.evaluate.masks import MaskStack
from vparse.types import Array

SUFFIXES = (".npy", ".mat")
_WANTED = "give a 0 or a 1 for each frame, or a mask for each"


def clip_of(file: Path) -> str:
    return file.stem.removesuffix("_label")


def read_array(file: Path) -> Labels:
    """With masks, a frame is abnormal where its mask is not empty."""
    array = _load(file)
    vector = array.size == max(array.shape, default=0) > 0
    if array.dtype == object and vector:  # MATLAB's cell array
        return _of_masks(file, array.ravel().tolist())
    if array.ndim == 3 and not vector and array.size:
        # MATLAB keeps time last.
        return _of_masks(file, list(np.moveaxis(array, 2, 0) if _is_matlab(file) else array))
    if not vector or array.dtype.kind not in "biuf":
        raise InputError(f"{file} holds an array of {array.dtype} with the shape {array.shape}; {_WANTED}")
    flags = array.ravel()
    if len(odd := np.flatnonzero((flags != 0) & (flags != 1))):
        raise InputError(f"{file} has the value {flags[odd[0]]:g} for frame {odd[0] + 1}; {_WANTED}")
    return Labels(_flagged_ranges(flags == 1), length=len(flags))


def _of_masks(file: Path, masks: Sequence[Array]) -> Labels:
    for frame, mask in enumerate(masks, 1):
        sound = isinstance(mask, np.ndarray) and mask.ndim == 2 and mask.dtype.kind in "biuf"
        if not sound or not mask.size or not mask.min() >= 0:
            raise InputError(f"{file} has no mask for frame {frame}; {_WANTED}")
    stack = MaskStack(file, masks)
    return Labels(_flagged_ranges(np.array(stack.flags)), length=len(masks), masks=stack)


def _flagged_ranges(flags: Array) -> tuple[Range, ...]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return tuple((before + 1, last) for before, last in zip(edges[::2], edges[1::2], strict=True))


def _is_matlab(file: Path) -> bool:
    return file.suffix.lower() == ".mat"


def _load(file: Path) -> Array:
    from scipy.io import loadmat

    try:
        if not _is_matlab(file):
            return np.lib.format.open_memmap(file, "r")  # never unpickles, and believes no header's size
        variables = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    except NotImplementedError as error:
        raise InputError(f"{file} is in MATLAB's format 7.3; save it with -v7") from error
    except Exception as error:  # the readers raise a dozen unrelated types
        raise InputError(
            f"cannot read labels from {file} ({error or type(error).__name__}); "
            "check the file, and save it as a plain array of numbers"
        ) from error
    if "volLabel" not in variables and len(variables) != 1:
        raise InputError(f"{file} holds the variables {list(variables)}; call that of the labels volLabel")
    return np.asarray(variables.get("volLabel", next(iter(variables.values()))))
