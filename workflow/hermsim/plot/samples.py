"""Pictures of the replicates themselves: their paths, and histograms of their values."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hermsim.analysis.quantities import gather
from hermsim.plot.style import COLOURS, LIGHT_BLUE, add_legend, labelled_axes, lines
from hermsim_core.checks import InputError
from hermsim_core.processes import Process, is_hermite, require_process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import whole

# More times than this change no line visibly, and more replicates no bar.
_MOST_TIMES = 2**16
_MOST_REPLICATES = 2**17
# A histogram lies between these quantiles, as heavy tails would squeeze the bulk into one bar.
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
    """Paths against time. Paths of more than 2^16 steps are thinned.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset or numpy.ndarray
        What `simulate`, `run` or `open` gives, or an array over (replicate, time).
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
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
    # The square-root rule, within what is readable.
    bars = int(np.clip(len(values) ** 0.5, 5, 80))
    if high - low <= 1e-9 * abs(high):  # the values differ by rounding alone
        low -= 0.5 * max(abs(low), 1)
        high += 0.5 * max(abs(high), 1)
    counts, edges = np.histogram(values, bars, (low, high))
    return counts / (len(values) * np.diff(edges)), edges


def law(data: Any, process: Process, ax: Axes | None = None) -> Axes:
    """A histogram of the paths' last values, with the true density where it is known.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Labelled replicates of one point.
    process : Process
        The density of a Hermite process is drawn at orders 1 and 2. Any other process gets the
        histogram alone, as the law of its limit is not its own.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> process = hs.Hermite(2, 0.7)
    >>> hs.plot.law(hs.simulate(process, 4, replicates=500, rng=1), process).get_xlabel()
    'X(1)'
    """
    require_process(process)
    return draw_last_values(data, process, ax)


def draw_last_values(data: Any, process: object, ax: Axes | None) -> Axes:
    """Draw what `law` does. Here `process` may also be one that a store only names."""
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
        if is_hermite(process) and process.order <= 2:
            x = np.linspace(1.1 * edges[0] - 0.1 * edges[-1], edges[-1], 400)
            ax.plot(x, process.pdf(x, t), color="black", linewidth=1.2, label="true density")
    add_legend(ax)
    return ax


def distribution(data: xr.Dataset, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """A histogram of a statistic or an estimator at each point and size, with its truth.

    Parameters
    ----------
    data : xarray.Dataset
        What `run` or `open` gives, or a part of it.
    quantity : str, optional
        The label of the statistic or the estimator. By default, the first one.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The last 0.5% of a tail is left out.

    Examples
    --------
    >>> study = hs.Study(hs.Hermite(2, 0.7), record={"statistics": ["maximum"]}, replicates=50)
    >>> results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> hs.plot.distribution(results).get_xlabel()
    'maximum'
    """
    quantities = gather(data)
    label = quantities.labels[0] if quantity is None else quantities.find(quantity)
    values = quantities.values.sel(quantity=label).isel(replicate=slice(_MOST_REPLICATES))
    single = [dim for dim in values.dims if values.sizes[dim] == 1 and dim != "replicate"]
    values = values.squeeze(single)
    ax = labelled_axes(ax, label, "density")
    for line in lines(values, [dim for dim in values.dims if dim != "replicate"]):
        own = values.isel(line.selection).to_numpy()
        if np.isfinite(own).any():
            style = {key: value for key, value in line.style.items() if key != "marker"}
            ax.stairs(*histogram(own[np.isfinite(own)]), linewidth=1.2, **style)
    truths = np.unique(quantities.truth.sel(quantity=label))
    for n, truth in enumerate(truths[np.isfinite(truths)]):
        ax.axvline(truth, color="grey", linewidth=0.8, label=None if n else "truth")
    add_legend(ax, outside=True)
    return ax
