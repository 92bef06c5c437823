"""Figures of a solver's way to its answer."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vparse.drawing.palette import BLUE, GREY, VERMILION, chart
from vparse.solve import Solution
from vparse.types import Array

SMALLEST_GAP = 1e-16  # relative; a gap of 0 has no place on a logarithmic axis


def draw_objective(axes: Axes, solution: Solution) -> None:
    """Draw the energy after each iteration, the certified lower bound, and the rounded parse's energy.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    solution : Solution
        From `Problem.solve`, or `Stages.solution`. A backend that keeps no trace gives a single point.
    """
    chart(axes, "iteration", "energy J(z), in nats")
    axes.plot(_steps(solution)[0], ".-", color=BLUE, label=f"relaxed z: {solution.energy:.1f}")
    rounded = solution.round().energy
    axes.axhline(rounded, color=VERMILION, linestyle="--", label=f"rounded parse: {rounded:.1f}")
    axes.axhline(solution.bound, color=GREY, linestyle=":", label=f"lower bound: {solution.bound:.1f}")
    _finish(axes)


def draw_gap(axes: Axes, solution: Solution) -> None:
    """Draw the certified gap after each iteration, over `max(1, |energy|)`, and the tolerance.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    solution : Solution
        From `Problem.solve`, or `Stages.solution`. A backend that keeps no trace gives a single point.
    """
    chart(axes, "iteration", "gap / energy")
    energies, gaps = _steps(solution)
    axes.semilogy(np.maximum(gaps / np.maximum(1, np.abs(energies)), SMALLEST_GAP), ".-", color=BLUE)
    axes.axhline(solution.tol, color=GREY, linestyle=":", label=f"tolerance: {solution.tol:g}")
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    _finish(axes)


def _steps(solution: Solution) -> Array:
    """The energies and the gaps. A backend that keeps no trace has only its answer to show."""
    return solution.trace[:, 1:].T if len(solution.trace) else np.array([[solution.energy], [solution.gap]])


def _finish(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.legend(loc="best", edgecolor="none")
