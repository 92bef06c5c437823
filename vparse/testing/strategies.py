"""Hypothesis strategies. Hypothesis is optional, so it is imported when one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vparse.solve import Problem
from vparse.types import Array

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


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

        def each(size: Any, elements: Any) -> Array:
            return draw(arrays(float, size, elements=elements, fill=st.nothing()))

        cost = each(shape, grid(-2, 8, -1e6, 1e6) if extreme else grid(-2, 8))
        cover = each((rows, *shape), st.just(0.0) | (grid(0, 4, 1e3) if extreme else grid(0, 4)))
        if shape[0] > 1 and draw(st.booleans()):
            cost[-1], cover[:, -1] = cost[0], cover[:, 0]
        leaks = st.sampled_from([0.05, 0.5, 1e-3, 1e-6])
        return Problem(
            cost,
            cover.reshape(rows, cost.size).astype(draw(st.sampled_from([np.float64, np.float32]))),
            each(rows, st.sampled_from([1.0, 0.0]) | grid(0, 1)),
            each(rows, leaks) if draw(st.booleans()) else draw(leaks),
            draw(grid(-10, 10)),
            each(rows, grid(0, 3)) if draw(st.booleans()) else None,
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
