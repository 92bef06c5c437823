"""The plot of a sweep over one setting."""

from contextlib import suppress

import numpy as np

from vparse.bench.plots import write_plot
from vparse.types import PathLike

Curves = dict[str, dict[str, dict[str, list[float]]]]
"""By measure, curve and value: each seed's figure."""

WIDE_RATIO = 20  # of the largest value to the smallest, from which the axis is logarithmic


def write_sweep(path: PathLike, setting: str, curves: Curves, force: bool) -> None:
    """A panel for each measure. A curve is the mean over the seeds, and its band their range."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):  # the names are users' text
        figure = Figure(figsize=(5 * max(len(curves), 1), 3.8), layout="constrained")
        for n, (measure, own) in enumerate(curves.items(), 1):
            axes = figure.add_subplot(1, len(curves), n, xlabel=setting, ylabel=f"{measure}, %")
            for name, points in own.items():
                places, seeds = np.array([*points]), [*points.values()]
                with suppress(ValueError):  # the values may be words
                    order = np.argsort(places := places.astype(float))
                    places, seeds = places[order], [seeds[each] for each in order]
                    axes.set_xscale("log" if 0 < WIDE_RATIO * places[0] <= places[-1] else "linear")
                    axes.set_xticks(places, [f"{each:g}" for each in places])
                    axes.minorticks_off()
                (line,) = axes.plot(places, [*map(np.mean, seeds)], marker="o", label=f" {name}")
                axes.fill_between(
                    places, [*map(min, seeds)], [*map(max, seeds)], color=line.get_color(), alpha=0.2
                )
            axes.legend(fontsize="small", frameon=False)
        write_plot(path, figure, dpi=130, force=force)
