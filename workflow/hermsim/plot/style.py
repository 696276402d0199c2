"""What all pictures share."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, Locator, LogLocator, MaxNLocator, NullLocator

from hermsim.analysis.points import caption, each_cell
from hermsim_core.checks import warn

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
LIGHT_BLUE = COLOURS[5]
_MARKERS = "osD^vP"
_DASHES = ("-", "--", ":")
_MOST_LINES = len(COLOURS) * len(_DASHES)
# An axis has a tick at each label, if there are no more than this.
MOST_TICKS = 8
# The multiples of a power of ten that get a tick, on an axis of fewer decades than the key.
_MULTIPLES = {1.5: (1, 1.5, 2, 3, 4, 5, 7), 3.5: (1, 2, 5), math.inf: (1,)}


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


class _ReadableLogTicks(Locator):
    """Round ticks for a logarithmic axis, about five to ten however little it spans."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        decades = math.log10(high / low)
        if decades < 0.8:  # the axis is then not far from linear
            return MaxNLocator(7, steps=[1, 2, 2.5, 5, 10], min_n_ticks=4).tick_values(low, high)
        multiples = next(each for most, each in _MULTIPLES.items() if decades < most)
        return LogLocator(subs=multiples, numticks=12).tick_values(low, high)


def _plain_number(value: float, _position: Any = None) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.6g}"


def log_y_axis(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with enough ticks to read values from it."""
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(_ReadableLogTicks())
    ax.yaxis.set_major_formatter(_plain_number)
    ax.yaxis.set_minor_locator(NullLocator())


def log_x_axis(ax: Axes, labels: Any) -> None:
    """Make the horizontal axis logarithmic, with a tick at each label if they leave room."""
    ax.set_xscale("log")
    ticks = np.unique(labels)
    gaps = np.diff(np.log(ticks))
    has_room = (gaps >= gaps.sum() / (MOST_TICKS + 1)).all()
    ax.xaxis.set_major_locator(FixedLocator(ticks.tolist()) if has_room else _ReadableLogTicks())
    ax.xaxis.set_major_formatter(_plain_number)
    ax.xaxis.set_minor_locator(NullLocator())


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
