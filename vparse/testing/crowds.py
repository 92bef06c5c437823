"""A made-up crowd, as a problem of any size that is shaped like a real window."""

import numpy as np
from scipy import sparse

from vparse.solve import Problem
from vparse.types import Array

HEIGHT, WIDTH = 24, 12  # pixels of a hypothesis
PER_PERSON = 5  # hypotheses
SPACING = (16, 8)  # pixels between neighbours, so close that each touches the next
JITTER = (3, 2)  # pixels by which a hypothesis may miss its person


def crowd(hypotheses: int = 150, prototypes: int = 8, seed: int = 0) -> Problem:
    """Make up a connected crowd: people shoulder to shoulder, each with five rival hypotheses.

    The ground wraps round in both directions. With no edge, a small crowd is as crowded as a large one.

    Parameters
    ----------
    hypotheses : int, optional
        H. The pixels grow in proportion.
    prototypes : int, optional
        K.
    seed : int, optional
        Of the shapes, places and costs.

    Returns
    -------
    Problem
        At the default sizes, it is like a real window's.
    """
    random = np.random.default_rng(seed)
    count = -(-hypotheses // PER_PERSON)
    side = int(np.ceil(count**0.5))
    people = np.column_stack(np.divmod(np.arange(count), side)) * SPACING
    people += random.integers(-1, 2, people.shape)
    row, column = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    around = max(count, 4) * SPACING[1]  # columns, with the ranks of people laid end to end

    def boxes_at(corners: Array) -> Array:
        rank, height = np.divmod(corners[:, :1] + row, SPACING[0])
        return (corners[:, 1:] + column + rank * side * SPACING[1]) % around * SPACING[0] + height

    centre, radius = random.uniform(-0.2, 0.2, (2, prototypes, 1)), random.uniform(0.7, 1, (2, prototypes, 1))
    offsets = np.stack([2 * (row + 0.5) / HEIGHT - 1, 2 * (column + 0.5) / WIDTH - 1])[:, None]
    chance = 0.02 + 0.9 / (1 + np.exp(4 * ((((offsets - centre) / radius) ** 2).sum(axis=0) - 1)))
    shapes = -np.log1p(-chance)  # (K, HEIGHT · WIDTH)

    lit = np.zeros(around * SPACING[0], bool)
    drawn = random.random((count, len(row))) < chance[random.integers(prototypes, size=count)]
    lit[boxes_at(people)[drawn]] = True

    corners = people[np.arange(hypotheses) // PER_PERSON]
    corners += random.integers(np.negative(JITTER), np.add(JITTER, 1), corners.shape)
    boxes = boxes_at(corners)  # (H, HEIGHT · WIDTH)
    cost = random.uniform(2, 12, (hypotheses, prototypes)) + ~lit[boxes] @ shapes.T
    owner, place = np.nonzero(lit[boxes])
    rows = np.repeat((np.cumsum(lit) - 1)[boxes[owner, place]], prototypes)
    columns = (owner[:, None] * prototypes + np.arange(prototypes)).ravel()
    values = shapes.T[place].ravel().astype(np.float32)
    cover = sparse.csr_array((values, (rows, columns)), shape=(lit.sum(), cost.size))
    return Problem(cost, cover, np.ones(lit.sum()), 0.05)
