"""Several choices for each hypothesis, as the columns of one z.

Choices of 8 and of 4 states make 32 columns, in the order of `z.reshape(H, 8, 4)`. So the problem keeps its
form, and no solver knows of them.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vparse.errors import InputError
from vparse.settings import suggest
from vparse.solve.problem.checks import require_whole
from vparse.types import Array


def checked(choices: Mapping[str, int], columns: int) -> dict[str, int]:
    """A copy of the numbers of states by name, if there are none or their product is that of the columns."""
    for name, states in choices.items():
        require_whole(f"the number of states of {name!r}", states, least=1)
    if choices and (product := math.prod(map(int, choices.values()))) != columns:
        raise InputError(f"the choices make {product} columns, and cost has {columns}; make them agree")
    return {str(name): int(states) for name, states in choices.items()}


def axis_of(choices: Mapping[str, int], name: str) -> int:
    """A choice's place among the others."""
    if name not in choices:
        remedy = suggest(str(name), choices) if choices else "declare it, or give `choices` to Problem"
        raise InputError(f"there is no choice {name!r}; {remedy}")
    return [*choices].index(name)


def joint_state(choices: Mapping[str, int], names: Sequence[str], columns: Array) -> Array:
    """Each column's number among the combinations of some of the choices. -1, for off, stays."""
    sizes, joint = [*choices.values()], np.zeros_like(columns)
    for name in names:
        axis = axis_of(choices, name)
        state = columns // math.prod(sizes[axis + 1 :])
        joint = joint * sizes[axis] + (state % sizes[axis] if axis else state)
    return np.where(columns < 0, -1, joint)


def states_in(choices: Mapping[str, int], column: int) -> dict[str, int]:
    """Each choice's state in one column."""
    return {name: int(joint_state(choices, [name], np.array(column))) for name in choices}


def in_words(states: Mapping[str, int], column: int) -> str:
    """A column by its states, as in "m = 3, side = 1", or by its number if it has none."""
    return ", ".join(f"{name} = {state}" for name, state in states.items()) or f"prototype {column}"
