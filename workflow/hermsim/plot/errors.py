"""Pictures of how errors fall: a method's with the level, and an estimator's with the size."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from hermsim.analysis import rates
from hermsim.analysis.summary import summarize
from hermsim.plot.style import add_legend, labelled_axes, lines, size_axis
from hermsim_core.support.values import one_of

_MEASURES = {"rmse": "root mean square error", "bias": "bias", "sd": "standard deviation"}


def convergence(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Distances between successive levels, their fit, and the paper's bound through its start.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.convergence` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> method = {"name": "projection", "level": [8, 9, 10]}
    >>> study = hs.Study(hs.Hermite(2, 0.9), grid={"steps": 16}, method=method, replicates=20)
    >>> hs.plot.convergence(hs.run(study, "levels.zarr", shard="0/1", progress=False)).get_xlabel()
    'level J'
    """
    found = data if "theoretical_rate" in data.data_vars else rates.convergence(data)
    norm = found.attrs["norm"]
    level = found["level"]
    name = "sup-norm" if norm == "sup" else "L2"
    ax = labelled_axes(ax, "level J", f"mean {name} distance to the next level")
    for line in lines(found["rate"], found["rate"].dims):
        one = found.isel(line.selection)
        rate = f"rate {one['rate'].item():.3f} ± {one['rate_error'].item():.3f}"
        label = f"{line.style['label']}: {rate}".removeprefix(": ")
        style = line.styled(linestyle="none", label=label, markersize=4)
        ax.errorbar(level, one[f"{norm}_distance"], one[f"{norm}_distance_error"], **style)
        ax.plot(level, one["fit"], color=style["color"], linewidth=1)
        ax.plot(level, one["bound"], color=style["color"], linewidth=1, linestyle=":")
    for dashes, meaning in (("-", "fit"), (":", "the paper's bound, up to a constant")):
        ax.plot([], [], color="grey", linewidth=1, linestyle=dashes, label=meaning)
    if (found[f"{norm}_distance"] > 0).any():
        ax.set_yscale("log", base=2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax, outside=True)
    return ax


def is_by_hurst(summary: xr.Dataset) -> bool:
    """With one size, errors are drawn against H."""
    return summary.sizes.get("size", 1) == 1 and summary.sizes.get("hurst", 1) > 1


def estimators(data: xr.Dataset, ax: Axes | None = None, *, statistic: str = "rmse") -> Axes:
    """Each estimator's error against the sample size, or against H if there is one size.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.summarize` or `hs.describe` gives, or the results to summarize.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.
    statistic : {"rmse", "bias", "sd"}
        What is drawn, with bars of one Monte Carlo error.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "sizes": [256, 1024]}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=20)
    >>> hs.plot.estimators(hs.run(study, "results.zarr", shard="0/1", progress=False)).get_ylabel()
    'root mean square error'
    """
    one_of("statistic", statistic, _MEASURES)
    found = data if "rmse" in data.data_vars else summarize(data)
    found = found if "size" in found.dims else found.expand_dims("size")
    across = "hurst" if is_by_hurst(found) else "size"
    found = (found.isel(size=0) if across == "hurst" else found).sortby(across)
    xlabel = "true H" if across == "hurst" else "sample size (steps)"
    ax = labelled_axes(ax, xlabel, _MEASURES[statistic])
    for line in lines(found[statistic], [dim for dim in found[statistic].dims if dim != across]):
        one = found.isel(line.selection)
        style = line.styled(markersize=4, linewidth=1)
        ax.errorbar(one[across], one[statistic], one[f"{statistic}_error"], **style)
    if across == "size":
        size_axis(ax)
    if statistic == "bias":
        ax.axhline(0, color="grey", linewidth=0.6)
    elif (found[statistic] > 0).any():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    add_legend(ax, outside=True)
    return ax
