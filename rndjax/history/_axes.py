"""The look that the history figures share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with dashes that survive printing in grey.
STYLES: dict[str, dict[str, Any]] = {
    "regression": {"color": "#0072B2", "linestyle": "-", "label": "Regression"},
    "arima": {"color": "#D55E00", "linestyle": "--", "label": "ARIMA"},
    "naive": {"color": "#009E73", "linestyle": ":", "label": "Naive"},
}
BLUE, ORANGE = "#0072B2", "#D55E00"


def new_or(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    return ax


def finished(ax: "Axes", *, title: str, x: str, y: str) -> "Axes":
    """Label the axes. Titles and legends hold users' names, where a `$` is not mathematics."""
    ax.set_title(title, loc="left", parse_math=False)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    for text in ax.legend(frameon=False, fontsize="small").get_texts():
        text.set_parse_math(False)
    return ax
