"""Made-up problems: crowds of any size that are shaped like real windows, and Hypothesis strategies."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from vparse.solve import Problem
from vparse.types import Array

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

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


# Hypothesis strategies. Hypothesis is optional, so it is imported when one is asked for.


def problems(hypotheses: int = 5, prototypes: int = 3, pixels: int = 12) -> "SearchStrategy[Problem]":
    """Make a Hypothesis strategy for valid problems. It needs `pip install hypothesis`.

    Parameters
    ----------
    hypotheses, prototypes, pixels : int, optional
        The largest H, K and P.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of `Problem`, with empty ones, duplicates, fractional foreground and extreme numbers among them.
    """
    st, arrays = _hypothesis()

    def grid(low: float, high: float, *rare: float) -> Any:
        usual = st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)
        return st.one_of(usual, usual, usual, st.sampled_from(rare)) if rare else usual

    def build(draw: Any) -> Problem:
        shape = draw(st.integers(0, hypotheses)), draw(st.integers(1, prototypes))
        rows, extreme = draw(st.integers(0, pixels)), draw(st.booleans())

        def array(size: Any, elements: Any) -> Array:
            return draw(arrays(float, size, elements=elements, fill=st.nothing()))

        cost = array(shape, grid(-2, 8, -1e6, 1e6) if extreme else grid(-2, 8))
        cover = array((rows, *shape), st.just(0.0) | (grid(0, 4, 1e3) if extreme else grid(0, 4)))
        if shape[0] > 1 and draw(st.booleans()):
            cost[-1], cover[:, -1] = cost[0], cover[:, 0]
        leaks = st.sampled_from([0.05, 0.5, 1e-3, 1e-6])
        return Problem(
            cost,
            cover.reshape(rows, cost.size).astype(draw(st.sampled_from([np.float64, np.float32]))),
            array(rows, st.sampled_from([1.0, 0.0]) | grid(0, 1)),
            array(rows, leaks) if draw(st.booleans()) else draw(leaks),
            draw(grid(-10, 10)),
            array(rows, grid(0, 3)) if draw(st.booleans()) else None,
        )

    return st.composite(build)()


def points(problem: Problem) -> "SearchStrategy[Array]":
    """Make a Hypothesis strategy for a problem's z. It needs `pip install hypothesis`.

    Parameters
    ----------
    problem : Problem
        Only its shape counts; its constraints and `allowed` are not considered.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of (H, K) arrays with `z >= 0` and `z.sum(axis=1) <= 1`, on faces and corners too.
    """
    st, arrays = _hypothesis()
    shares = arrays(float, problem.cost.shape, elements=st.integers(0, 100).map(lambda n: n / 100))
    return shares.map(lambda z: z / np.maximum(1, z.sum(axis=1, keepdims=True)))


def _hypothesis() -> tuple[Any, Any]:
    try:
        from hypothesis import strategies
        from hypothesis.extra.numpy import arrays
    except ImportError as error:
        raise ImportError("the strategies need Hypothesis; run `pip install hypothesis`") from error
    return strategies, arrays
