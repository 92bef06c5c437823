"""The report's colours, from the Okabe-Ito palette, and the look that its charts share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, YELLOW, PURPLE = "#e69f00", "#d55e00", "#f0e442", "#cc79a7"
INK, GREY, FAINT = "#1d2730", "#5b6770", "#dde2e6"


def chart(axes: "Axes", across: str, up: str) -> None:
    """Label the axes, and take away what a chart does not need."""
    axes.set(xlabel=across, ylabel=up, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(colors=GREY, labelcolor=INK)
    axes.grid(color=FAINT, linewidth=0.6)
