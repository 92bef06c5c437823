"""A made-up crowd, as a problem of any size that is shaped like a real window."""

import numpy as np
from scipy import sparse

from vparse.solve import Problem

HEIGHT, WIDTH = 24, 12  # pixels of a hypothesis
PER_PERSON = 5  # hypotheses
SPACING = (16, 8)  # pixels between neighbours, so close that each touches the next
JITTER = (3, 2)  # pixels by which a hypothesis may miss its person
MARGIN = 8  # pixels


def crowd(hypotheses: int = 150, prototypes: int = 8, seed: int = 0) -> Problem:
    """People shoulder to shoulder, each with rival hypotheses. Pixels grow in proportion to hypotheses."""
    random = np.random.default_rng(seed)
    count = -(-hypotheses // PER_PERSON)
    side = int(np.ceil(count**0.5))
    people = np.column_stack(np.divmod(np.arange(count), side)) * SPACING + MARGIN
    people += random.integers(-1, 2, people.shape)
    stride = people[:, 1].max() + WIDTH + MARGIN
    row, column = np.indices((HEIGHT, WIDTH)).reshape(2, -1)

    centre, radius = random.uniform(-0.2, 0.2, (2, prototypes, 1)), random.uniform(0.7, 1, (2, prototypes, 1))
    offsets = np.stack([2 * (row + 0.5) / HEIGHT - 1, 2 * (column + 0.5) / WIDTH - 1])[:, None]
    chance = 0.02 + 0.9 / (1 + np.exp(4 * ((((offsets - centre) / radius) ** 2).sum(axis=0) - 1)))
    shapes = -np.log1p(-chance)  # (K, HEIGHT · WIDTH)

    lit = np.zeros((people[:, 0].max() + HEIGHT + MARGIN) * stride, bool)
    drawn = random.random((count, len(row))) < chance[random.integers(prototypes, size=count)]
    lit[((people @ (stride, 1))[:, None] + row * stride + column)[drawn]] = True

    corners = people[np.arange(hypotheses) // PER_PERSON]
    corners += random.integers(np.negative(JITTER), np.add(JITTER, 1), corners.shape)
    boxes = (corners @ (stride, 1))[:, None] + row * stride + column  # (H, HEIGHT · WIDTH)
    cost = random.uniform(2, 12, (hypotheses, prototypes)) + ~lit[boxes] @ shapes.T
    owner, place = np.nonzero(lit[boxes])
    rows = np.repeat((np.cumsum(lit) - 1)[boxes[owner, place]], prototypes)
    columns = (owner[:, None] * prototypes + np.arange(prototypes)).ravel()
    values = shapes.T[place].ravel().astype(np.float32)
    cover = sparse.csr_array((values, (rows, columns)), shape=(lit.sum(), cost.size))
    return Problem(cost, cover, np.ones(lit.sum()), 0.05)
