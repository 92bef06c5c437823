"""The relaxation in the Conic Benchmark Format, version 3 (Friberg, "CBLIB 2014"), for other solvers."""

import warnings
from typing import BinaryIO

import cvxpy as cp
import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.solve.problem.cones import to_cvxpy
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.pieces import relaxable
from vparse.types import Array


def write_cbf(problem: Objective, file: BinaryIO) -> None:
    """Minimise c·x + offset, with Ax + b in some cones. z is the first variables, row by row."""
    c, offset, matrix, b, cones = _conic_form(problem)

    def section(keyword: str, *lines: object) -> None:
        file.write("\n".join(map(str, ["", keyword, *lines, ""])).encode())

    def coordinates(keyword: str, values: Array, *indices: Array) -> None:
        """Python's own form of a float is the shortest that reads back as the same number."""
        columns = [column[values != 0].tolist() for column in (*indices, values)]
        if columns[0]:
            section(
                keyword, len(columns[0]), *(" ".join(map(repr, row)) for row in zip(*columns, strict=True))
            )

    file.write(b"# The first %d x %d variables are z, row by row.\n" % problem.cost.shape)
    section("VER", 3)
    section("OBJSENSE", "MIN")
    section("VAR", f"{len(c)} 1", f"F {len(c)}")
    section("CON", f"{len(b)} {len(cones)}", *(f"{cone} {size}" for cone, size in cones))
    coordinates("OBJACOORD", c, np.arange(len(c)))
    section("OBJBCOORD", repr(offset))
    coordinates("ACOORD", matrix.data, matrix.row, matrix.col)
    coordinates("BCOORD", b, np.arange(len(b)))


def _conic_form(problem: Objective) -> tuple[Array, float, sparse.coo_array, Array, list[tuple[str, int]]]:
    """CVXPY's own form for Clarabel, in the format's order of variables and of the exponential cone."""
    program, z = to_cvxpy(relaxable(problem, constrained=True))
    if not z.size:  # readers expect some variable, so one is held at 0
        z = cp.Variable(1)
        program = cp.Problem(program.objective, [z == 0])
    with warnings.catch_warnings(action="ignore"):
        data = program.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})[0]
    dims, compiled, rows = data["dims"], data[cp.settings.PARAM_PROB], np.arange(len(data["b"]))
    cones = [("L=", dims.zero), ("L+", dims.nonneg), *(("Q", size) for size in dims.soc)]
    first = sum(size for _, size in cones)
    if first + 3 * dims.exp != len(rows):
        raise InputError("a term needs power or semidefinite cones, which are not written; use other atoms")
    # Clarabel's cone is y exp(x / y) <= z for (x, y, z), and the format's has them the other way round.
    rows[first:] = rows[first:].reshape(-1, 3)[:, ::-1].ravel()
    entries = compiled.var_id_to_col[z.id] + np.arange(z.size).reshape(z.shape, order="F").ravel()
    columns = np.append(entries, np.delete(np.arange(len(data["c"])), entries))
    matrix = sparse.coo_array(-sparse.csr_array(data["A"])[rows][:, columns])
    cones = [(cone, size) for cone, size in cones if size] + [("EXP", 3)] * dims.exp
    return data["c"][columns], float(compiled.apply_parameters()[1]), matrix, data["b"][rows], cones
