"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from hermsim.analysis import rates
from hermsim.analysis.points import caption, each_cell
from hermsim.analysis.summary import summarize
from hermsim_core.checks import InputError, warn
from hermsim_core.processes import Process
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import whole

__all__ = ["convergence", "estimators", "law", "paths"]

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "osD^vP"
_DASHES = ("-", "--", ":")
_MOST_LINES = len(COLOURS) * len(_DASHES)
_MOST_TIMES = 2**16


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes, outside: bool = False) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {}
        legend = ax.legend(handles, labels, fontsize="small", frameon=False, **place)
        for text in legend.get_texts():
            text.set_parse_math(False)  # labels are users' text


def _lines(array: xr.DataArray, dims: list[Any]) -> Iterator[tuple[dict[Any, int], dict[str, Any]]]:
    """The selection and the style of a line for each combination of `dims`."""
    if (count := int(np.prod([array.sizes[dim] for dim in dims]))) > _MOST_LINES:
        warn(f"Only the first {_MOST_LINES} of {count} lines are drawn. Choose some with .sel().")
    for n, (index, labels) in enumerate(itertools.islice(each_cell(array, dims), _MOST_LINES)):
        label = caption({dim: labels[dim] for dim in dims})
        style = {
            "color": COLOURS[n % len(COLOURS)],
            "linestyle": _DASHES[n // len(COLOURS)],
            "marker": _MARKERS[n % len(_MARKERS)],
            # Matplotlib would hide a label that starts with an underscore.
            "label": f" {label}" if label.startswith("_") else label,
        }
        yield dict(zip(dims, index, strict=True)), style


def _as_paths(data: Any) -> xr.DataArray:
    if isinstance(data, xr.Dataset) and "path" in data:
        data = data["path"]
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = xr.DataArray(data, dims=["replicate", "time"][-data.ndim :])
    if not isinstance(data, xr.DataArray) or "time" not in data.dims:
        raise InputError(f"{show(data)} holds no paths. Give what hs.simulate or hs.open gives.")
    return data


def paths(data: Any, ax: Axes | None = None, *, replicates: int | None = None) -> Axes:
    """Paths against time, from `simulate`, a store's results or an array.

    The first `replicates` are drawn: by default seven, or one for each point of a sweep. Paths of
    more than 2^16 steps are thinned.
    """
    data = _as_paths(data)
    swept = [dim for dim in data.dims if dim not in ("replicate", "time")]
    if "replicate" not in data.dims:
        data = data.expand_dims("replicate")
    count = whole("replicates", (1 if swept else 7) if replicates is None else replicates, 1, 1000)
    stride = max(1, (data.sizes["time"] - 1) // _MOST_TIMES)
    data = data.isel(replicate=slice(count), time=slice(None, None, stride))
    ax = _axes(ax, "time t" if "time" in data.coords else "step", "X(t)")
    for selection, style in _lines(data, swept):
        rows = data.isel(selection).transpose("replicate", "time").to_numpy()
        for n, row in enumerate(rows):
            own: dict[str, Any] = style | {"marker": None, "linewidth": 0.9}
            own |= {"label": None} if n else {}
            own |= {} if swept else {"color": COLOURS[n % len(COLOURS)]}
            ax.plot(data["time"], row, **own)
    ax.margins(x=0)
    _legend(ax)
    return ax


def law(data: Any, process: Process, ax: Axes | None = None) -> Axes:
    """A histogram of the paths' last values, with the true density where it is known."""
    data = _as_paths(data)
    if set(data.dims) != {"replicate", "time"} or "time" not in data.coords:
        raise InputError("The law needs labelled replicates of one point. Choose one with .sel().")
    t, values = float(data["time"][-1]), data.isel(time=-1).to_numpy()
    values = values[np.isfinite(values)]
    ax = _axes(ax, f"X({t:g})", "density")
    if len(values):
        low, high = np.quantile(values, [0.002, 0.995])
        counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.5, 5, 80)), (low, high))
        density = counts / (len(values) * np.diff(edges))
        ax.stairs(density, edges, fill=True, color=COLOURS[5], label=f"{len(values):,} paths")
        if process.order <= 2:
            x = np.linspace(1.1 * edges[0] - 0.1 * edges[-1], edges[-1], 400)
            ax.plot(x, process.pdf(x, t), color="black", linewidth=1.2, label="true density")
    _legend(ax)
    return ax


def convergence(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Distances between successive levels, their fit, and the paper's bound through its start.

    `data` is what `hs.convergence` gives, or the results to give it.
    """
    found = data if "theoretical_rate" in data else rates.convergence(data)
    norm, level = found.attrs["norm"], found["level"]
    name = "sup-norm" if norm == "sup" else "L2"
    ax = _axes(ax, "level J", f"mean {name} distance to the next level")
    for selection, style in _lines(found["rate"], list(found["rate"].dims)):
        one, colour = found.isel(selection), style["color"]
        rate = f"rate {one['rate'].item():.3f} ± {one['rate_error'].item():.3f}"
        style |= {"linestyle": "none", "label": f"{style['label']}: {rate}".removeprefix(": ")}
        ax.errorbar(
            level, one[f"{norm}_distance"], one[f"{norm}_distance_error"], markersize=4, **style
        )
        ax.plot(level, one["fit"], color=colour, linewidth=1)
        ax.plot(level, one["bound"], color=colour, linewidth=1, linestyle=":")
    ax.plot([], [], color="grey", linewidth=1, label="fit")
    ax.plot(
        [],
        [],
        color="grey",
        linewidth=1,
        linestyle=":",
        label="the paper's bound, up to a constant",
    )
    if (found[f"{norm}_distance"] > 0).any():
        ax.set_yscale("log", base=2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(ax, outside=True)
    return ax


def estimators(data: xr.Dataset, ax: Axes | None = None, *, statistic: str = "rmse") -> Axes:
    """The `rmse`, `bias` or `sd` of each estimator, with its Monte Carlo error.

    It is drawn against the sample size, or against H if there is one size and H is swept. `data`
    is what `hs.summarize` gives, or the results to give it.
    """
    names = {"rmse": "root mean square error", "bias": "bias", "sd": "standard deviation"}
    if statistic not in names:
        raise InputError(f"statistic = {show(statistic)} is not known. {suggest(statistic, names)}")
    found = data if "rmse" in data else summarize(data)
    found = found if "size" in found.dims else found.expand_dims("size")
    across = "hurst" if found.sizes["size"] == 1 and found.sizes.get("hurst", 1) > 1 else "size"
    found = (found if across == "size" else found.isel(size=0)).sortby(across)
    ax = _axes(ax, "sample size (steps)" if across == "size" else "true H", names[statistic])
    for selection, style in _lines(
        found[statistic], [d for d in found[statistic].dims if d != across]
    ):
        one = found.isel(selection)
        ax.errorbar(
            one[across],
            one[statistic],
            one[f"{statistic}_error"],
            markersize=4,
            linewidth=1,
            **style,
        )
    if across == "size":
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    if statistic == "bias":
        ax.axhline(0, color="grey", linewidth=0.6)
    elif (found[statistic] > 0).any():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    _legend(ax, outside=True)
    return ax
