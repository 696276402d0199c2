"""The evidence for a series' order: its volatility against its local level."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hermsim.analysis.conclusions import p_value_text
from hermsim.analysis.identification import one_identification
from hermsim.plot.fits import draw_band, draw_series
from hermsim.plot.style import COLOURS, add_legend, labelled_axes, log_y_axis
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.inference.simulated import Design, batches
from hermsim_core.learning.summaries import BLOCK_LENGTHS, GROUP_EDGES, profile, standardised
from hermsim_core.learning.training import METHOD
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats

FIGURE_SIZE = (10.5, 8.5)
# A band lies between two quantiles of this many simulated series.
_BAND_PATHS = 400
# Each group of blocks is drawn at the middle of its ranks, in percent.
_RANKS = 100 * (GROUP_EDGES[:-1] + GROUP_EDGES[1:]) / 2


def _volatilities(increments: Floats) -> dict[int, Floats]:
    """For each length of block, the volatility over (series, group), relative to the series' own.

    Dividing by the typical volatility leaves the shape, which is what tells the orders apart.
    """
    rows = standardised(increments)
    found = {}
    for block in BLOCK_LENGTHS:
        logs = profile(rows, block).log_squares / 2
        typical = np.average(logs, axis=1, weights=np.diff(GROUP_EDGES), keepdims=True)
        found[block] = np.exp(logs - typical)
    return found


def _draw_order(column: list[Axes], found: xr.Dataset, increments: Floats) -> None:
    """One order's bands, with a panel for each length of block."""
    order, hurst = int(found["order"]), float(found["hurst"])
    seed = resolve_seed(found.attrs["seed"])
    design = Design(len(increments), _BAND_PATHS, seed, method=METHOD)
    simulated = [_volatilities(rows) for rows in batches(Hermite(order, hurst), design)]
    own = _volatilities(increments[None])
    style: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 4, "linewidth": 1}
    for ax, block in zip(column, BLOCK_LENGTHS, strict=True):
        curves = [part[block] for part in simulated]
        draw_band(ax, _RANKS, curves, COLOURS[order - 1], "95% of simulations")
        ax.plot(_RANKS, own[block][0], label="the series", **style)
        labelled_axes(ax, "rank of the local level, %", f"relative volatility in blocks of {block}")
        log_y_axis(ax)
        ax.set_xlim(0, 100)
        ax.label_outer()
    title = f"Order {order} at H = {hurst:.2f}, {p_value_text(found['p_value'])}"
    column[0].set_title(title, fontsize="medium")


def identify(found: xr.Dataset, figure: Figure | None = None) -> Figure:
    """A series, and its volatility against its local level within each order's simulated band.

    The steps are cut into blocks, and the blocks are sorted by their mean into seven groups. The
    volatility of a block is the root mean square of the differences of its steps. It is flat at
    order 1, and rises steadily with the level at order 2. At order 3 it may rise towards either
    end, and differs much more from series to series.

    Parameters
    ----------
    found : xarray.Dataset
        What `hs.identify` gives for one series, or one series chosen from it.
    figure : matplotlib.figure.Figure, optional
        An empty figure. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Below the series it has a column for each order, and a row for blocks of 4 and of 16 steps.
        The sign of the series is chosen to skew it upwards. A band holds 95% of the simulations at
        each point by itself, so a series that fits may leave it here and there.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=200, rng=1)
    >>> found = hs.identify(path, kind="path", orders=(1, 2), replicates=200)
    >>> len(hs.plot.identify(found).axes)
    5
    """
    found, increments = one_identification(found)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=FIGURE_SIZE, layout="constrained")
    top, bands = figure.subfigures(2, height_ratios=[1, 3], squeeze=False).flat
    draw_series(top.subplots(), found, increments)
    count = found.sizes["order"]
    axes = bands.subplots(len(BLOCK_LENGTHS), count, sharex=True, sharey="row", squeeze=False)
    for n in range(count):
        _draw_order(list(axes[:, n]), found.isel(order=n), increments)
    add_legend(axes[0, 0])
    return figure
