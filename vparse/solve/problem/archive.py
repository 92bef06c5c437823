"""The problem file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.writing import require_replaceable
from vparse.solve.problem.objective import Objective, csr_matrix
from vparse.types import Array, PathLike

VERSION = 2  # written only for a problem that needs it, by having `allowed` or a leak of 0
LIMIT = 2**30  # unpacked bytes; a crowded window has 25 million
_REQUIRED = ("cost", "constant", "leak", "foreground", "cover_data", "cover_indices", "cover_indptr")
_PART, _ROWS = "part_", "rows_"
# Suffixes of other formats, under which an .npz file would mislead its reader.
_OTHER_FORMATS = re.compile(
    r"\.(mps|qps|lp|cbf|nl|sdpa|dat-s|qplib|wcsp|cfn|wcnf|uai|bif|toml|json|ya?ml|xml|csv|txt|mat|npy|h5|pkl)(\.gz)?$"
)


def write_problem(problem: Objective, path: PathLike, force: bool = False) -> None:
    """Write a problem, unless the format would drop one of its terms."""
    if other := _OTHER_FORMATS.search(os.fspath(path).lower()):
        raise InputError(
            f"a problem is not written as {other[0]}; name a .npz file. Other solvers' formats come from "
            "to_cvxpy(), and a network's from Evidence.save"
        )
    if not problem.plain:
        name = problem.extras[0].name if problem.extras else problem.likelihood
        raise InputError(
            f"a problem file cannot express the term {name!r}; remove the term, or do not save problems"
        )
    require_replaceable(path, "problem", force=force)
    arrays: dict[str, Any] = {
        "version": 1 if problem.allowed is None and problem.leak.all() else VERSION,
        "cost": problem.cost,
        "constant": problem.constant,
        "leak": problem.leak,
        "foreground": problem.foreground,
        "cover_data": problem.cover.data,
        "cover_indices": problem.cover.indices,
        "cover_indptr": problem.cover.indptr,
        "likelihood": problem.likelihood,
    }
    names = None if problem.names is None else np.array(problem.names, str)
    optional = {"weight": problem.weight, "allowed": problem.allowed, "names": names}
    arrays |= {key: array for key, array in optional.items() if array is not None}
    arrays |= {_ROWS + name: rows for name, rows in problem.rows.items()}
    write_arrays(path, arrays | {_PART + name: part for name, part in problem.parts.items()})


def problem_files(source: PathLike) -> list[Path]:
    """A problem file, or those in a folder."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{type(source).__name__} is no problem; give a Problem, its file, or a folder of files"
        )
    paths = sorted(Path(source).glob("*.npz")) if Path(source).is_dir() else [Path(source)]
    if not paths or not paths[0].exists():
        raise InputError(f"{source} is no problem file and holds none; check the path")
    return paths


def read_fields(path: PathLike) -> dict[str, Array]:
    """The arrays of a problem file whose version is known."""
    arrays = read_arrays(path, "problem file", LIMIT)
    version = arrays.get("version", np.array(VERSION))
    if version.shape or version.dtype.kind not in "iuf" or version not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this vparse reads up to {VERSION}; upgrade vparse"
        )
    if missing := [key for key in _REQUIRED if key not in arrays]:
        raise InputError(f"{path} is no problem file: it lacks {', '.join(missing)}; check the path")
    return arrays


def arguments(arrays: dict[str, Array]) -> dict[str, Any]:
    """The arguments of `Problem` that a file's arrays stand for."""
    shape = (arrays["foreground"].size, arrays["cost"].size)
    return {
        **{key: arrays.get(key) for key in ("cost", "foreground", "leak", "constant", "weight", "allowed")},
        "cover": csr_matrix(arrays["cover_data"], arrays["cover_indices"], arrays["cover_indptr"], shape),
        "names": np.ravel(arrays["names"]) if "names" in arrays else None,
        "likelihood": str(arrays.get("likelihood", "pixels")),
        "parts": {key.removeprefix(_PART): arrays[key] for key in arrays if key.startswith(_PART)},
        "rows": {key.removeprefix(_ROWS): arrays[key] for key in arrays if key.startswith(_ROWS)},
    }
