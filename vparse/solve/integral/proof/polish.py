"""From a subproblem's z to a parse of it."""

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.integral.proof.rows import Rows, add_column
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.solve.integral.rounding.surprise import surprise
from vparse.types import Array

SWEEPS = 6
FINE = 1e9  # nats for each unit by which a constraint is broken


def polished(sub: Subproblem, rows: Rows, z: Array) -> Array:
    """(G,): each group's largest column, then chosen again in turn among those in use and the last."""
    ranks = np.lexsort((z, sub.group))
    columns, allowed = ranks[sub.first[1:] - 1], z > 0.01
    allowed[columns] = allowed[sub.first[1:] - 1] = True
    order = np.argsort(z[columns], kind="stable")
    near = np.empty((2, len(sub.on)), np.float32)
    _improve(sub, rows, allowed, order, columns, np.zeros(len(sub.on)), rows.level.copy(), near)
    return columns


@kernel
def _improve(
    sub: Subproblem,
    rows: Rows,
    allowed: Array,
    order: Array,
    columns: Array,
    x: Array,
    values: Array,
    near: Array,
) -> None:
    for g in range(len(columns)):
        _place(sub, rows, g, columns[g], 1.0, x, values)
    for _ in range(SWEEPS):
        changed = False
        for g in order:
            pixels, own, lowest = sub.pixels[sub.start[g] : sub.start[g + 1]], columns[g], np.inf
            _place(sub, rows, g, own, -1.0, x, values)
            for i in range(len(pixels)):
                near[0, i], near[1, i] = sub.on[pixels[i]], sub.floor[pixels[i]] + max(x[pixels[i]], 0.0)
            for j in range(sub.first[g], sub.first[g + 1]):
                if allowed[j]:
                    cover = sub.cover[sub.offset[j] : sub.offset[j] + len(pixels)]
                    add_column(rows, j, 1.0, values)
                    energy = sub.cost[j] + surprise(near[0], near[1], cover) + _charge(rows, values)
                    add_column(rows, j, -1.0, values)
                    if energy < lowest:
                        columns[g], lowest = j, energy
            _place(sub, rows, g, columns[g], 1.0, x, values)
            changed |= columns[g] != own
        if not changed:
            break


@subkernel
def _charge(rows: Rows, values: Array) -> float:
    total = -np.inf if rows.planes else 0.0
    for row in range(rows.planes):
        total = max(total, values[row])
    for row in range(rows.planes, len(values)):
        total += FINE * max(values[row], 0.0)
    return total


@subkernel
def _place(sub: Subproblem, rows: Rows, g: int, column: int, sign: float, x: Array, values: Array) -> None:
    pixels, cover = sub.pixels[sub.start[g] : sub.start[g + 1]], sub.cover[sub.offset[column] :]
    for i in range(len(pixels)):
        x[pixels[i]] += sign * cover[i]
    add_column(rows, column, sign, values)
