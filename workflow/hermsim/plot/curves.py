"""Figures of a study as curves against a swept parameter, with bars of one Monte Carlo error."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hermsim.analysis import rates as measured_rates
from hermsim.analysis.convergence import convergence as measure_convergence
from hermsim.analysis.description import describe_quietly, summarize
from hermsim.analysis.intervals import interval_cautions
from hermsim.analysis.moments import warn_if_dominated
from hermsim.analysis.name_clashes import names_in, new_names
from hermsim.analysis.points import require_results
from hermsim.analysis.rates import SAMPLE_SIZES, numeric_dims
from hermsim.plot.style import MOST_TICKS, add_legend, labelled_axes, lines, log_x_axis, log_y_axis
from hermsim_core.checks import InputError, warn
from hermsim_core.support.values import in_open_interval, one_of

_ERROR_NAMES = {"rmse": "root mean square error", "bias": "bias", "sd": "standard deviation"}
_AXIS_NAMES = {"hurst": "true H", "size": "sample size (steps)"}
# These dimensions tell statistics apart, and so always make lines.
_STATISTIC_DIMS = ("quantity", "estimator")


def default_across(rates: xr.DataArray) -> str:
    """The dimension for the horizontal axis: the longest one whose labels are numbers.

    If several are equally long, it is the last of them.
    """
    dims = [str(dim) for dim in reversed(rates.dims) if dim not in _STATISTIC_DIMS]
    dims = dims or [str(rates.dims[0])]
    numeric = [dim for dim in dims if rates[dim].dtype.kind in "iuf" and rates.sizes[dim] > 1]
    return max(numeric or dims, key=lambda dim: rates.sizes[dim])


def _described(data: xr.Dataset, measure: str, across: str | None) -> tuple[xr.Dataset, str | None]:
    """Describe the data unless it is a table already. Also give the name of `across` there."""
    if measure in data.data_vars:
        return data, across
    table = describe_quietly(data)
    renamed = new_names(names_in(data), table.data_vars)
    return table, renamed.get(across, across)


def _curves(
    table: xr.Dataset, measure: str, keys: str, ax: Axes | None, across: str | None, ylabel: str
) -> Axes:
    """Draw one measure of each quantity against the dimension `across`.

    `keys` says what a statistic needs in order to have the measure, for the error if none has.
    """
    table = table[[measure, f"{measure}_error"]]
    if "quantity" not in table.dims:
        table = table.expand_dims("quantity")
    table = table.dropna("quantity", how="all", subset=[measure])
    if not table.sizes["quantity"]:
        raise InputError(f"No statistic here has a {ylabel}. It needs {keys}.")
    rates = table[measure]
    across = one_of("across", across or default_across(rates), map(str, rates.dims))
    table = table.squeeze([dim for dim in rates.dims if rates.sizes[dim] == 1 and dim != across])
    ax = labelled_axes(ax, across, ylabel)
    _draw_against(table, measure, across, ax)
    return ax


def _draw_against(table: xr.Dataset, measure: str, across: str, ax: Axes) -> None:
    """Draw a measure against `across`, with a line for each label of the other dimensions."""
    is_numeric = table[across].dtype.kind in "iuf"
    table = table.sortby(across) if is_numeric else table
    x = table[across].to_numpy() if is_numeric else np.arange(table.sizes[across])
    for line in lines(table[measure], [dim for dim in table[measure].dims if dim != across]):
        one = table.isel(line.selection)
        style = line.styled(markersize=4, linewidth=1 if is_numeric else 0, elinewidth=1)
        ax.errorbar(x, one[measure], one[f"{measure}_error"], **style)
    if not is_numeric:
        names = list(map(str, table[across].to_numpy()))
        ax.set_xticks(x, names, rotation=20, ha="right", parse_math=False)
    elif across in SAMPLE_SIZES and (x > 0).all():
        log_x_axis(ax, x)
    elif len(x) <= MOST_TICKS and x.dtype.kind in "iu":
        ax.set_xticks(x)


def coverage(
    data: xr.Dataset, ax: Axes | None = None, *, across: str | None = None, confidence: float = 0.95
) -> Axes:
    """How often each interval holds the truth, with bars of one Monte Carlo error.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.describe` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    across : str, optional
        The dimension on the horizontal axis. By default, the longest one with numbers.
    confidence : float
        The stated coverage, which is drawn as a line.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> record = {"statistics": ["whittle_interval"]}
    >>> study = hs.Study({"order": [1, 2], "hurst": 0.7}, record=record, replicates=20)
    >>> hs.plot.coverage(hs.run(study, "results.zarr", shard="0/1", progress=False)).get_xlabel()
    'order'
    """
    confidence = in_open_interval("confidence", confidence, 0, 1)
    table, across = _described(data, "coverage", across)
    ax = _curves(table, "coverage", "the keys low and high, and a truth", ax, across, "coverage")
    # A picture has no column of counts.
    for caution in interval_cautions(table):
        warn(caution)
    ax.axhline(confidence, color="grey", linewidth=0.8, label=f"{100 * confidence:g}%")
    add_legend(ax, outside=True)
    return ax


def power(data: xr.Dataset, ax: Axes | None = None, *, across: str | None = None) -> Axes:
    """How often each test rejects, with bars of one Monte Carlo error, and its stated level.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.describe` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    across : str, optional
        The dimension on the horizontal axis. By default, the longest one with numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> model = {"name": "contaminated", "shift": [0.0, 0.5, 1.0]}
    >>> record = {"statistics": ["cusum_test"]}
    >>> study = hs.Study(
    ...     hs.Hermite(1, 0.7), grid={"steps": 32}, model=model, record=record, replicates=20
    ... )
    >>> hs.plot.power(hs.run(study, "results.zarr", shard="0/1", progress=False)).get_xlabel()
    'shift'
    """
    table, across = _described(data, "rejection_rate", across)
    ax = _curves(table, "rejection_rate", "the key p_value", ax, across, "rejection rate")
    if "alpha" in table.attrs:
        alpha = table.attrs["alpha"]
        ax.axhline(alpha, color="grey", linewidth=0.8, label=f"level {100 * alpha:g}%")
    ax.set_ylim(0, 1.02)
    add_legend(ax, outside=True)
    return ax


def convergence(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Distances between successive levels, their fit, and the paper's bound through its start.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.convergence` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> method = {"name": "projection", "level": [8, 9, 10]}
    >>> study = hs.Study(hs.Hermite(2, 0.9), grid={"steps": 16}, method=method, replicates=20)
    >>> hs.plot.convergence(hs.run(study, "levels.zarr", shard="0/1", progress=False)).get_xlabel()
    'level J'
    """
    found = data if "theoretical_rate" in data.data_vars else measure_convergence(data)
    norm = found.attrs["norm"]
    level = found["level"]
    name = "sup-norm" if norm == "sup" else "L2"
    ax = labelled_axes(ax, "level J", f"mean {name} distance to the next level")
    for line in lines(found["rate"], found["rate"].dims):
        one = found.isel(line.selection)
        label = _rate_label(one, line.style["label"])
        style = line.styled(linestyle="none", label=label, markersize=4)
        ax.errorbar(level, one[f"{norm}_distance"], one[f"{norm}_distance_error"], **style)
        ax.plot(level, one["fit"], color=style["color"], linewidth=1)
        ax.plot(level, one["bound"], color=style["color"], linewidth=1, linestyle=":")
    meanings = {"-": "fit"}
    if found["theoretical_rate"].notnull().any():
        meanings[":"] = "the paper's bound, up to a constant"
    for dashes, meaning in meanings.items():
        ax.plot([], [], color="grey", linewidth=1, linestyle=dashes, label=meaning)
    if (found[f"{norm}_distance"] > 0).any():
        log_y_axis(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax, outside=True)
    return ax


def errors_across(errors: xr.DataArray) -> str:
    """What errors are drawn against: the sample size or H, if either is swept."""
    usual = [dim for dim in (*SAMPLE_SIZES, "hurst") if dim in numeric_dims(errors)]
    return usual[0] if usual else default_across(errors)


def estimators(
    data: xr.Dataset, ax: Axes | None = None, *, statistic: str = "rmse", across: str | None = None
) -> Axes:
    """Each estimator's error against the sample size, or against H if there is one size.

    Results with no estimators of H have their statistics drawn, if those have a truth.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.summarize` or `hs.describe` gives, or the results to summarize.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    statistic : {"rmse", "bias", "sd"}
        What is drawn, with bars of one Monte Carlo error.
    across : str, optional
        The dimension on the horizontal axis. By default it is the first of `size`, `t_max`,
        `steps`, `dt` and `hurst` that is swept.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "sizes": [256, 1024]}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=20)
    >>> hs.plot.estimators(hs.run(study, "results.zarr", shard="0/1", progress=False)).get_ylabel()
    'root mean square error'
    """
    one_of("statistic", statistic, _ERROR_NAMES)
    require_results(data)
    found = data
    if "rmse" not in data.data_vars:
        is_of_statistics = "statistic" in data.data_vars and "estimate" not in data.data_vars
        found = describe_quietly(data) if is_of_statistics else summarize(data)
        across = new_names(names_in(data), found.data_vars).get(across, across)
        if is_of_statistics:
            found = found.dropna("quantity", how="all", subset=["truth"])
            if not found.sizes["quantity"]:
                raise InputError("No statistic here has an error. It needs a `truth` in its entry.")
            warn_if_dominated(found)
    found = found[[statistic, f"{statistic}_error"]]
    if "size" in found.coords and "size" not in found.dims:
        found = found.expand_dims("size")
    if not found.dims:
        raise InputError("These errors have no dimension to be drawn against. Select fewer labels.")
    errors = found[statistic]
    across = one_of("across", across or errors_across(errors), map(str, errors.dims))
    if errors.sizes.get("size") == 1 and across != "size":
        found = found.isel(size=0)
    ax = labelled_axes(ax, _AXIS_NAMES.get(across, across), _ERROR_NAMES[statistic])
    _draw_against(found, statistic, across, ax)
    if statistic == "bias":
        ax.axhline(0, color="grey", linewidth=0.6)
    elif (errors > 0).any():
        log_y_axis(ax)
    add_legend(ax, outside=True)
    return ax


def _rate_label(one: xr.Dataset, labels: str) -> str:
    text = f"rate {one['rate'].item():.3f} ± {one['rate_error'].item():.3f}"
    if one["rate"].isnull():
        text = "no rate"
    elif one.data_vars.get("curved", False):
        text += ", curved"
    return f"{labels}: {text}" if labels else text


def rate(
    data: xr.Dataset, ax: Axes | None = None, *, over: str | None = None, measure: str | None = None
) -> Axes:
    """A measure on logarithmic axes, with bars of one Monte Carlo error, and its fitted line.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.rate` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    over, measure : str, optional
        What `hs.rate` is given with the results. By default the measure is "rmse".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The legend has each rate, and says if its points are curved.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "sizes": [256, 1024], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=20, seed=1)
    >>> results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> hs.plot.rate(results, over="size").get_ylabel()
    'root mean square error'
    """
    require_results(data)
    found = data
    if "line_p_value" not in data.data_vars:
        found = measured_rates.rate(data, over, measure or "rmse")
    elif over is not None or measure is not None:
        raise InputError("These rates are already fitted. Give `over` and `measure` to hs.rate.")
    over = found.attrs["over"]
    measure = found.attrs["measure"]
    if over not in found.dims:
        raise InputError(f"These rates have lost their points along {over}. Keep all of those.")
    measured_rates.warn_if_selected(found)
    found = found.sortby(over).squeeze([dim for dim in found.dims if found.sizes[dim] == 1])
    name = f"absolute {measure}" if (found[measure] < 0).any() else measure
    ax = labelled_axes(ax, over, _ERROR_NAMES.get(name, name))
    for line in lines(found["rate"], found["rate"].dims):
        one = found.isel(line.selection)
        label = _rate_label(one, line.style["label"])
        style = line.styled(linestyle="none", label=label, markersize=4)
        ax.errorbar(one[over], abs(one[measure]), one[f"{measure}_error"], **style)
        ax.plot(one[over], abs(one["fit"]), **line.styled(marker=None, label=None, linewidth=1))
    log_x_axis(ax, found[over])
    if (abs(found[measure]) > 0).any():
        log_y_axis(ax)
    add_legend(ax, outside=True)
    return ax
