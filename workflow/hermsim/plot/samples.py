"""Pictures of paths, and of their law."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hermsim.plot.style import COLOURS, LIGHT_BLUE, add_legend, labelled_axes, lines
from hermsim_core.checks import InputError
from hermsim_core.processes import Process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import whole

_MOST_TIMES = 2**16
# Heavy tails would squeeze the bulk into one bar.
_SHOWN_SHARES = (0.002, 0.995)


def _as_paths(data: Any) -> xr.DataArray:
    if isinstance(data, xr.Dataset) and "path" in data.data_vars:
        data = data["path"]
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = xr.DataArray(data, dims=["replicate", "time"][-data.ndim :])
    if not isinstance(data, xr.DataArray) or "time" not in data.dims:
        raise InputError(f"{show(data)} holds no paths. Give what hs.simulate or hs.open gives.")
    return data


def paths(data: Any, ax: Axes | None = None, *, replicates: int | None = None) -> Axes:
    """Paths against time. Those of more than 2^16 steps are thinned.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset or numpy.ndarray
        What `simulate`, `run` or `open` gives, or an array over (replicate, time).
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.
    replicates : int, optional
        How many are drawn: by default seven, or one for each point of a sweep.

    Returns
    -------
    matplotlib.axes.Axes
        Its `figure.savefig` writes a file.

    Examples
    --------
    >>> ax = hs.plot.paths(hs.simulate(hs.Hermite(2, 0.7), replicates=3, rng=1))
    >>> len(ax.lines)
    3
    """
    data = _as_paths(data)
    swept = [dim for dim in data.dims if dim not in ("replicate", "time")]
    if "replicate" not in data.dims:
        data = data.expand_dims("replicate")
    if replicates is None:
        replicates = 1 if swept else len(COLOURS)
    count = whole("replicates", replicates, 1, 1000)
    stride = max(1, (data.sizes["time"] - 1) // _MOST_TIMES)
    data = data.isel(replicate=slice(count), time=slice(None, None, stride))
    ax = labelled_axes(ax, "time t" if "time" in data.coords else "step", "X(t)")
    for line in lines(data, swept):
        rows = data.isel(line.selection).transpose("replicate", "time").to_numpy()
        for n, row in enumerate(rows):
            style = line.styled(marker=None, linewidth=0.9)
            if n:  # the legend has each point once
                style["label"] = None
            if not swept:
                style["color"] = COLOURS[n % len(COLOURS)]
            ax.plot(data["time"], row, **style)
    ax.margins(x=0)
    add_legend(ax)
    return ax


def histogram(values: Floats) -> tuple[Floats, Floats]:
    """The density and the edges of the bars, without the furthest tails."""
    low, high = np.quantile(values, _SHOWN_SHARES)
    bars = int(np.clip(len(values) ** 0.5, 5, 80))
    if high - low <= 1e-9 * abs(high):  # they are all alike
        low, high = low - 0.5 * max(abs(low), 1), high + 0.5 * max(abs(high), 1)
    counts, edges = np.histogram(values, bars, (low, high))
    return counts / (len(values) * np.diff(edges)), edges


def law(data: Any, process: Process, ax: Axes | None = None) -> Axes:
    """A histogram of the paths' last values, with the true density where it is known.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Labelled replicates of one point.
    process : Hermite or GeneralizedHermite
        Its density is drawn at orders 1 and 2.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> process = hs.Hermite(2, 0.7)
    >>> hs.plot.law(hs.simulate(process, 4, replicates=500, rng=1), process).get_xlabel()
    'X(1)'
    """
    data = _as_paths(data)
    if set(data.dims) != {"replicate", "time"} or "time" not in data.coords:
        raise InputError("The law needs labelled replicates of one point. Choose one with .sel().")
    t = float(data["time"][-1])
    values = data.isel(time=-1).to_numpy()
    values = values[np.isfinite(values)]
    ax = labelled_axes(ax, f"X({t:g})", "density")
    if len(values):
        density, edges = histogram(values)
        ax.stairs(density, edges, fill=True, color=LIGHT_BLUE, label=f"{len(values):,} paths")
        if process.order <= 2:
            x = np.linspace(1.1 * edges[0] - 0.1 * edges[-1], edges[-1], 400)
            ax.plot(x, process.pdf(x, t), color="black", linewidth=1.2, label="true density")
    add_legend(ax)
    return ax
