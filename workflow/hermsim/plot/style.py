"""What all pictures share."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from hermsim.analysis.points import caption, each_cell
from hermsim_core.checks import warn

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
LIGHT_BLUE = COLOURS[5]
_MARKERS = "osD^vP"
_DASHES = ("-", "--", ":")
_MOST_LINES = len(COLOURS) * len(_DASHES)


def labelled_axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Label the given axes, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    # Labels may be users' text, in which a dollar sign starts no formula.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend(ax: Axes, outside: bool = False) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {}
    legend = ax.legend(handles, labels, fontsize="small", frameon=False, **place)
    for text in legend.get_texts():
        text.set_parse_math(False)


def size_axis(ax: Axes) -> None:
    """Make the horizontal axis one of sample sizes, which usually double."""
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")


class Line(NamedTuple):
    """One line of a picture: the indices that select its data, and Matplotlib's options for it."""

    selection: dict[Any, int]
    style: dict[str, Any]

    def styled(self, **changes: Any) -> dict[str, Any]:
        return self.style | changes


def lines(array: xr.DataArray, dims: Sequence[Hashable]) -> Iterator[Line]:
    """A selection and a style for each combination of labels along `dims`."""
    count = math.prod(array.sizes[dim] for dim in dims)
    if count > _MOST_LINES:
        warn(f"Only the first {_MOST_LINES} of {count} lines are drawn. Choose some with .sel().")
    for n, cell in enumerate(itertools.islice(each_cell(array, dims), _MOST_LINES)):
        label = caption({str(dim): cell.labels[str(dim)] for dim in dims})
        style = {
            "color": COLOURS[n % len(COLOURS)],
            "linestyle": _DASHES[n // len(COLOURS)],
            "marker": _MARKERS[n % len(_MARKERS)],
            # Matplotlib would hide a label that starts with an underscore.
            "label": f" {label}" if label.startswith("_") else label,
        }
        yield Line(dict(zip(dims, cell.at, strict=True)), style)
