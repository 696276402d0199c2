"""Pictures of the replicates themselves: their paths, and histograms of their values."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from hermsim.analysis.quantities import Quantities, gather
from hermsim.plot.style import COLOURS, LIGHT_BLUE, add_legend, labelled_axes, lines
from hermsim_core.checks import InputError
from hermsim_core.processes import Process, is_hermite, require_process
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.messages import show
from hermsim_core.support.values import whole

# More times than this change no line visibly, and more replicates no bar.
_MOST_TIMES = 2**16
_MOST_REPLICATES = 2**17
# A histogram lies between these quantiles, as heavy tails would squeeze the bulk into one bar.
_SHOWN_SHARES = (0.002, 0.995)
# A quantile plot has at most this many points for each sample, as more would overlap.
_MOST_QUANTILES = 150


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


def _values_of(quantities: Quantities, quantity: str | None) -> tuple[str, xr.DataArray]:
    """The label of one quantity, and its first replicates without the dimensions of length 1."""
    label = quantities.labels[0] if quantity is None else quantities.find(quantity)
    values = quantities.values.sel(quantity=label).isel(replicate=slice(_MOST_REPLICATES))
    single = [dim for dim in values.dims if values.sizes[dim] == 1 and dim != "replicate"]
    return label, values.squeeze(single)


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
    label, values = _values_of(quantities, quantity)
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


def _shown_ranks(count: int) -> Ints:
    """Ranks from the first to the last, evenly spread in their normal scores if there are many."""
    if count <= _MOST_QUANTILES:
        return np.arange(count)
    reach = -special.ndtri(0.5 / count)
    shares = special.ndtr(np.linspace(-reach, reach, _MOST_QUANTILES))
    return np.unique(np.round(shares * count - 0.5).astype(np.int64))


def qq(
    data: xr.Dataset, quantity: str | None = None, ax: Axes | None = None, *, against: Any = None
) -> Axes:
    """The quantiles of a statistic or an estimator at each point, against those of a normal law.

    Each sample is standardised by its own mean and standard deviation, so the picture shows its
    shape and not its bias. The first 131,072 replicates are used.

    Parameters
    ----------
    data : xarray.Dataset
        What `run` or `open` gives, or a part of it.
    quantity : str, optional
        The label of the statistic or the estimator. By default, the first one.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    against : SciPy distribution, optional
        Another law, such as ``scipy.stats.uniform()`` for a p-value. The values are then drawn as
        they are, and not standardised.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The legend counts any replicates that have no finite value.

    Examples
    --------
    >>> study = hs.Study(hs.Hermite(2, 0.7), record={"statistics": ["maximum"]}, replicates=50)
    >>> results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> hs.plot.qq(results).get_ylabel()
    'maximum, standardised'
    """
    if against is not None and not hasattr(against, "ppf"):
        raise InputError(
            f"against = {show(against)} is not a distribution. Give one such as scipy.stats.t(5)."
        )
    label, values = _values_of(gather(data), quantity)
    if against is None:
        ax = labelled_axes(ax, "standard normal quantile", f"{label}, standardised")
    else:
        ax = labelled_axes(ax, "quantile of the given law", label)
    for line in lines(values, [dim for dim in values.dims if dim != "replicate"]):
        every = values.isel(line.selection).to_numpy()
        own = np.sort(every[np.isfinite(every)])
        remarks = [line.style["label"]]
        if len(own) < len(every):
            remarks.append(f"{len(every) - len(own):,} of {len(every):,} left out")
        if against is None and len(own):
            if own[0] == own[-1]:
                remarks.append("constant")
                own = own[:0]
            else:
                own = (own - own.mean()) / own.std(ddof=1)
        ranks = _shown_ranks(len(own))
        shares = (ranks + 0.5) / max(len(own), 1)
        expected = special.ndtri(shares) if against is None else against.ppf(shares)
        style = line.styled(linestyle="none", markersize=2.5)
        style["label"] = ": ".join(filter(None, remarks))
        ax.plot(expected, own[ranks], **style)
    ends = ax.get_xlim()
    ax.plot(ends, ends, color="grey", linewidth=0.8, zorder=0)
    add_legend(ax, outside=True)
    return ax
