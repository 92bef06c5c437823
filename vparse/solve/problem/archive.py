"""The problem file."""

import os
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.writing import atomic, naming_errors, require_replaceable
from vparse.solve.problem.checks import csr_matrix
from vparse.solve.problem.objective import Objective, P
from vparse.types import PathLike

VERSION = 2  # written only for a problem that needs it, by having `allowed` or a leak of 0
LIMIT = 2**30  # unpacked bytes; a crowded window has 25 million
_REQUIRED = ("cost", "constant", "leak", "foreground")  # arguments of `Problem`, under their own names
_OPTIONAL = ("weight", "allowed")
_COVER = ("cover_data", "cover_indices", "cover_indptr")
_PART, _ROWS = "part_", "rows_"
# Suffixes of other formats, under which an .npz file would mislead its reader.
_OTHER_FORMATS = re.compile(
    r"\.(mps|qps|lp|cbf|nl|sdpa|dat-s|qplib|wcsp|cfn|wcnf|uai|bif|toml|json|ya?ml|xml|csv|txt|mat|npy|h5|pkl)(\.gz)?$"
)


def write_problem(problem: Objective, path: PathLike, force: bool = False) -> None:
    """Write a problem, unless the format would drop one of its terms."""
    if os.fspath(path).lower().endswith(".cbf"):
        from vparse.solve.problem.cbf import write_cbf

        require_replaceable(path, "conic problem", force=force)
        with atomic(path) as file:
            return write_cbf(problem, file)
    if other := _OTHER_FORMATS.search(os.fspath(path).lower()):
        raise InputError(
            f"a problem is not written as {other[0]}; name a .npz or a .cbf file. Other solvers' formats "
            "come from to_cvxpy(), and a network's from Evidence.save"
        )
    if not problem.plain:
        name = problem.extras[0].name if problem.extras else problem.likelihood
        raise InputError(
            f"a problem file cannot express the term {name!r}; remove the term, or save it as .cbf"
        )
    require_replaceable(path, "problem", force=force)
    arrays = {key: getattr(problem, key) for key in (*_REQUIRED, *_OPTIONAL, "likelihood")}
    arrays["version"] = 1 if problem.allowed is None and problem.leak.all() else VERSION
    arrays["names"] = None if problem.names is None else np.array(problem.names, str)
    if problem.choices:
        arrays |= {"choices": np.array([*problem.choices], str), "states": [*problem.choices.values()]}
    arrays.update(zip(_COVER, (problem.cover.data, problem.cover.indices, problem.cover.indptr), strict=True))
    arrays |= {_ROWS + name: rows for name, rows in problem.rows.items()}
    arrays |= {_PART + name: part for name, part in problem.parts.items()}
    write_arrays(path, {key: array for key, array in arrays.items() if array is not None})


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


def read_problem(path: PathLike, kind: type[P]) -> P:
    """The problem in a file, as this subclass of `Objective`."""
    if os.fspath(path).lower().endswith(".cbf"):
        raise InputError(f"{path} is for other solvers, and is not read again; give its .npz, or bank:CASE")
    arrays = read_arrays(path, "problem file", LIMIT)
    version = arrays.get("version", np.array(VERSION))
    if version.shape or version.dtype.kind not in "iuf" or version not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this vparse reads up to {VERSION}; upgrade vparse"
        )
    if missing := [key for key in (*_REQUIRED, *_COVER) if key not in arrays]:
        raise InputError(f"{path} is no problem file: it lacks {', '.join(missing)}; check the path")
    given: dict[str, Any] = {key: arrays.get(key) for key in (*_REQUIRED, *_OPTIONAL)}
    data, indices, indptr = (arrays[key] for key in _COVER)
    choices, states = (np.ravel(arrays.get(key, ())).tolist() for key in ("choices", "states"))
    with naming_errors(path):
        return kind(
            cover=csr_matrix(data, indices, indptr, (arrays["foreground"].size, arrays["cost"].size)),
            names=np.ravel(arrays["names"]) if "names" in arrays else None,
            choices=dict(zip_longest(choices, states)),
            likelihood=str(arrays.get("likelihood", "pixels")),
            parts={key.removeprefix(_PART): arrays[key] for key in arrays if key.startswith(_PART)},
            rows={key.removeprefix(_ROWS): arrays[key] for key in arrays if key.startswith(_ROWS)},
            **given,
        )
