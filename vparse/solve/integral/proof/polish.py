"""From a subproblem's z to a parse of it."""

import numpy as np

from vparse.solve.integral.moves import Options, rebuild, search_state
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.solve.integral.rounding.search import descend
from vparse.solve.problem.rows import Rows
from vparse.types import Array

BREACH_PRICE_NATS = 1e9  # for each unit by which a constraint is broken


def polished(sub: Subproblem, rows: Rows, z: Array) -> Array:
    """(G,): each group's largest column, then chosen again in turn among those in use and the last."""
    first, last = sub.first[:-1], sub.first[1:] - 1
    columns, allowed = np.lexsort((z, sub.group))[last], z > 0.01
    allowed[columns] = allowed[last] = True
    on, floor = (each.astype(np.float32).take(sub.pixels) for each in (sub.on, sub.floor))
    cover = sub.cover.astype(np.float32)
    options = Options(sub.first, sub.start, sub.pixels, sub.cost, sub.offset, cover, on, floor)
    state = search_state(options, rows, (columns - first)[None], len(sub.on), BREACH_PRICE_NATS)
    rebuild(state, 0)
    descend(state, np.argsort(z[columns], kind="stable"), allowed)
    return first + state.choice[0]
