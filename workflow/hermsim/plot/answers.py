"""Pictures of what statistics say: coverage, power and distributions."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hermsim.analysis.description import describe_quietly
from hermsim.analysis.intervals import interval_cautions
from hermsim.analysis.names import names_in, new_names
from hermsim.analysis.quantities import gather
from hermsim.plot.samples import histogram
from hermsim.plot.style import add_legend, labelled_axes, lines, size_axis
from hermsim_core.checks import InputError, warn
from hermsim_core.support.values import between, one_of

# More replicates than this change no bar visibly.
_MOST_REPLICATES = 2**17


def default_across(rates: xr.DataArray) -> str:
    """The longest dimension with numbers as its labels. Of equals, the last."""
    dims = [str(dim) for dim in reversed(rates.dims) if dim != "quantity"] or ["quantity"]
    numeric = [dim for dim in dims if rates[dim].dtype.kind in "iuf" and rates.sizes[dim] > 1]
    return max(numeric or dims, key=lambda dim: rates.sizes[dim])


def _described(data: xr.Dataset, measure: str, across: str | None) -> tuple[xr.Dataset, str | None]:
    """The table of these data, and the name that the dimension `across` has in it."""
    if measure in data.data_vars:
        return data, across
    table = describe_quietly(data)
    renamed = new_names(names_in(data), table.data_vars)
    return table, renamed.get(across, across)


def _curves(
    table: xr.Dataset, measure: str, keys: str, ax: Axes | None, across: str | None, ylabel: str
) -> Axes:
    table = table[[measure, f"{measure}_error"]]
    if "quantity" not in table.dims:
        table = table.expand_dims("quantity")
    table = table.dropna("quantity", how="all", subset=[measure])
    if not table.sizes["quantity"]:
        raise InputError(f"No statistic here has a {ylabel}. It needs {keys}.")
    rates = table[measure]
    across = one_of("across", across or default_across(rates), map(str, rates.dims))
    is_numeric = rates[across].dtype.kind in "iuf"
    table = table.sortby(across) if is_numeric else table
    table = table.squeeze([dim for dim in rates.dims if rates.sizes[dim] == 1 and dim != across])

    ax = labelled_axes(ax, across, ylabel)
    x = table[across].to_numpy() if is_numeric else np.arange(table.sizes[across])
    for line in lines(table[measure], [dim for dim in table[measure].dims if dim != across]):
        one = table.isel(line.selection)
        style = line.styled(markersize=4, linewidth=1 if is_numeric else 0, elinewidth=1)
        ax.errorbar(x, one[measure], one[f"{measure}_error"], **style)
    if not is_numeric:
        names = list(map(str, table[across].to_numpy()))
        ax.set_xticks(x, names, rotation=20, ha="right", parse_math=False)
    elif across == "size":
        size_axis(ax)
    elif len(x) <= 8 and x.dtype.kind in "iu":
        ax.set_xticks(x)
    return ax


def coverage(
    data: xr.Dataset, ax: Axes | None = None, *, across: str | None = None, confidence: float = 0.95
) -> Axes:
    """How often each interval holds the truth, with bars of one Monte Carlo error.

    Parameters
    ----------
    data : xarray.Dataset
        What `hs.describe` gives, or the results to give it.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.
    across : str, optional
        The dimension on the horizontal axis. By default, the longest one with numbers.
    confidence : float
        The stated coverage, which is drawn as a line.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> record = {"statistics": ["whittle_interval"]}
    >>> study = hs.Study({"order": [1, 2], "hurst": 0.7}, record=record, replicates=20)
    >>> hs.plot.coverage(hs.run(study, "results.zarr", shard="0/1", progress=False)).get_xlabel()
    'order'
    """
    confidence = between("confidence", confidence, 0, 1)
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
        By default, those of a new figure.
    across : str, optional
        The dimension on the horizontal axis. By default, the longest one with numbers.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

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


def distribution(data: xr.Dataset, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """A histogram of a statistic or an estimator at each point and size, with its truth.

    Parameters
    ----------
    data : xarray.Dataset
        What `run` or `open` gives, or a part of it.
    quantity : str, optional
        Its label. By default, the first.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on. The last 0.5% of a tail is left out.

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
    values = values.squeeze([d for d in values.dims if values.sizes[d] == 1 and d != "replicate"])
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
