"""How fast a measure, such as the RMSE, falls along a numeric dimension of a study.

The rate is minus the least-squares slope of log measure on log label. To first order, the error of
each log measure is a sum of what the replicates add to it, which is their influence. A replicate's
influences are combined over the points before they are squared. So the error of the rate is right
whether or not the points share their noise, and it takes only sums over replicates.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from scipy import special

from hermsim.analysis.intervals import interval_widths
from hermsim.analysis.moments import at_least_two, is_dominated, moments, totals, warn_if_dominated
from hermsim.analysis.name_clashes import Arrays, as_dataset, names_in, new_names
from hermsim.analysis.points import first_cell, results_of
from hermsim.analysis.quantities import Quantities, gather
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import one_of

RATE_MEASURES = ("rmse", "sd", "bias", "mean", "width")
# The usual dimensions of a rate, in the order in which one is chosen by default.
SAMPLE_SIZES = ("size", "t_max", "steps", "dt")

# The points are called curved if a line would stray so far in fewer than this share of studies.
_CURVED_LEVEL = 0.01
# Logarithms that differ by less than this differ by rounding, however small their errors are.
_ROUNDING = 1e-9
# A mean or a bias must lie this many errors from 0. Nearer to it, its logarithm is mostly noise.
_FEWEST_ERRORS_FROM_ZERO = 3


class Line(NamedTuple):
    """The line through the logarithms of a measure."""

    rate: xr.DataArray
    rate_error: xr.DataArray
    fit: xr.DataArray  # the measure that the line gives at each point
    p_value: xr.DataArray  # small if the points are not on a line


def rmse_influence(errors: xr.DataArray, rmse: xr.DataArray, counts: xr.DataArray) -> xr.DataArray:
    """What each replicate adds to the logarithm of the root mean square of these errors."""
    return (errors**2 / rmse.where(rmse > 0) ** 2 - 1) / (2 * at_least_two(counts))


def _log(array: xr.DataArray) -> xr.DataArray:
    return cast(xr.DataArray, np.log(array))


def _weighted_sum(influence: xr.DataArray, weights: xr.DataArray, over: str) -> xr.DataArray:
    # A replicate that failed at a point has no influence there, so its NaN counts as 0.
    return (weights * influence).sum(over)


def fit_line(
    measure: xr.DataArray, influence: xr.DataArray, over: str, with_test: bool = True
) -> Line:
    """Fit a power of the labels of `over` to a positive measure. Any NaN in it gives no rate.

    `influence` is what each replicate adds to the logarithm of the measure at each point.
    """
    log_labels = _log(measure[over].astype(float)).reset_coords(drop=True)
    centred = log_labels - log_labels.mean()
    weights = centred / (centred**2).sum()
    logs = _log(measure.where(measure > 0))
    slope = (weights * logs).sum(over, skipna=False)
    line = logs.mean(over, skipna=False) + slope * centred

    if influence.chunks is not None:
        influence = influence.chunk({over: -1})
    on_slope = _weighted_sum(influence, weights, over)
    squares = {"slope": on_slope**2}
    count = measure.sizes[over]
    # Any two points are on a line.
    is_tested = with_test and count > 2
    if is_tested:
        on_level = influence.sum(over) / count
        squares["residual"] = (influence.fillna(0) - on_level - on_slope * centred) ** 2
    variances = totals(squares)
    # Beside the residuals, the slope's variance is repeated at each point.
    slope_error = (variances["slope"].max(over) if is_tested else variances["slope"]) ** 0.5

    p_value = xr.full_like(slope, np.nan)
    if is_tested:
        residual_errors = (variances["residual"] + _ROUNDING**2) ** 0.5
        furthest = (abs(logs - line) / residual_errors).max(over, skipna=False)
        # This is Bonferroni's bound. The residuals of three points are multiples of one number.
        comparisons = 1 if count == 3 else count
        p_value = (2 * comparisons * special.ndtr(-furthest)).clip(max=1)
    fitted = cast(xr.DataArray, np.exp(line)).transpose(*measure.dims)
    # Adding to the slope gives the error its NaN and its order of dimensions.
    slope_error = 0 * slope + slope_error
    # Where the points differ only by rounding, the slope may still lie many errors from 0.
    is_flat = (abs(slope) < _ROUNDING) & (slope_error < _ROUNDING)
    return Line((-slope).where(~is_flat, 0), slope_error.where(~is_flat, 0), fitted, p_value)


def numeric_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions that a rate can be taken over, with the usual ones first."""
    dims = [
        str(dim)
        for dim in data.dims
        if dim in data.coords and dim not in ("replicate", "time")
        if data[dim].dtype.kind in "iuf" and data.sizes[dim] > 1
    ]
    usual = [dim for dim in SAMPLE_SIZES if dim in dims]
    return usual + [dim for dim in dims if dim not in usual]


def _default_over(values: xr.DataArray) -> str:
    dims = numeric_dims(values)
    if not dims:
        raise InputError(
            "A rate needs a dimension with two numbers or more, and these results have none. "
            "Sweep t_max or steps in [grid], or list sizes in [record]."
        )
    if dims[0] not in SAMPLE_SIZES and len(dims) > 1:
        raise InputError(f"Give the dimension of the rate as `over`. {suggest('', dims)}")
    return dims[0]


def _dimension_of(values: xr.DataArray, over: str) -> str:
    """The dimension along which the labels of `over` vary. They may be a derived coordinate."""
    if not isinstance(over, str) or over not in values.coords or over == "replicate":
        remedy = suggest(over, numeric_dims(values))
        raise InputError(f"over = {show(over)} is not a dimension of these results. {remedy}")
    labels = values[over]
    if labels.dtype.kind not in "iuf" or not (labels > 0).all() or np.isinf(labels).any():
        raise InputError(
            f"over = {over!r} has the labels {show(labels.to_numpy().tolist())}. A rate is a "
            "slope against their logarithms, so select labels that are positive numbers."
        )
    dims = [str(dim) for dim in labels.dims if (labels != labels.isel({dim: 0}, drop=True)).any()]
    if not dims:
        raise InputError(f"over = {over!r} has one value here, and a rate needs two or more.")
    if len(dims) > 1:
        raise InputError(
            f"over = {over!r} varies with both {dims[0]} and {dims[1]}, and each gives another "
            f"rate. Choose one value of either, as in results.isel({dims[1]}=0)."
        )
    return dims[0]


def _along(array: xr.DataArray, dim: str, labels: xr.DataArray) -> xr.DataArray:
    """The array with the labels of a derived coordinate as those of its dimension `dim`."""
    over = str(labels.name)
    if over == dim:
        return array
    array = array.drop_vars(over, errors="ignore")
    if dim not in array.dims:
        return array
    # The labels are the same along their other dimensions.
    own = labels.isel({other: 0 for other in labels.dims if other != dim})
    return array.assign_coords({over: (dim, own.to_numpy())}).swap_dims({dim: over})


def _values_and_truth(
    quantities: Quantities, measure: str, names: Sequence[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """The values behind the measure and their truth, for the chosen quantities that have it."""
    values = quantities.values
    labels = quantities.labels
    if measure == "width":
        values = interval_widths(quantities)
        labels = values["quantity"].to_numpy().tolist()
    elif measure in ("rmse", "bias"):
        labels = quantities.truth.dropna("quantity", how="all")["quantity"].to_numpy().tolist()
    if names:
        chosen = [quantities.find(name) for name in names]
        lacking = [label for label in chosen if label not in labels]
        labels = [] if lacking else list(dict.fromkeys(chosen))
    if not labels:
        who = f"{show(lacking[0])} has no" if names else "No statistic here has any"
        needs = "the keys low and high" if measure == "width" else "a `truth` in its entry"
        raise InputError(f"{who} {measure}. A statistic needs {needs} for that.")
    return values.sel(quantity=labels), quantities.truth.sel(quantity=labels)


def _measured(
    values: xr.DataArray, truth: xr.DataArray, measure: str, found: Arrays
) -> tuple[xr.DataArray, xr.DataArray]:
    """The positive figures that the line is fitted to, and the influences on their logarithms."""
    counts = at_least_two(found["replicates"])
    if measure == "rmse":
        return found["rmse"], rmse_influence(values - truth, found["rmse"], counts)
    errors = values - truth - found["bias"]
    centred = values - found["mean"]
    if measure == "sd":
        if "replicate" in truth.dims:  # as in `moments`
            centred = errors.where(found["bias"].notnull(), centred)
        root_mean_square = found["sd"] * ((counts - 1) / counts) ** 0.5
        return found["sd"], rmse_influence(centred, root_mean_square, counts)
    name = "bias" if measure == "bias" else "mean"
    figure = found[name]
    figure = figure.where(abs(figure) > _FEWEST_ERRORS_FROM_ZERO * found[f"{name}_error"])
    return figure, (errors if measure == "bias" else centred) / (counts * figure)


def _figures(quantities: Quantities, over: str, measure: str, names: Sequence[str]) -> Arrays:
    dim = _dimension_of(quantities.values, over)
    labels = quantities.values[over].compute()
    given, truth = _values_and_truth(quantities, measure, names)
    given = _along(given, dim, labels)
    truth = _along(truth, dim, labels)
    values = given.where(np.isfinite(given))

    found = moments(values, truth)
    counts = found["replicates"]
    is_done = quantities.is_done
    if "quantity" in is_done.dims:
        is_done = is_done.sel(quantity=given["quantity"])
    done = _along(is_done.sum("replicate").compute(), dim, labels)
    name = "mean" if measure == "width" else measure
    shown = found[name]
    shown_error = found[f"{name}_error"]
    figure, influence = _measured(values, truth, measure, found)
    if measure == "width":  # one infinite interval makes the mean width infinite
        is_finite = (given == np.inf).sum("replicate").compute() == 0
        shown = shown.where(is_finite, np.inf)
        shown_error = shown_error.where(is_finite)
        figure = figure.where(is_finite)

    # A bias that changes sign follows no power law.
    has_one_sign = (figure > 0).all(over) | (figure < 0).all(over)
    line = fit_line(abs(figure).where(has_one_sign & (counts > 1)), influence, over)
    tests = max(1, int(line.p_value.count()))
    orders = xr.Dataset(coords=values.coords)
    return {
        "rate": line.rate,
        "rate_error": line.rate_error,
        "line_p_value": line.p_value,
        "curved": line.p_value < _CURVED_LEVEL / tests,
        measure: shown,
        f"{measure}_error": shown_error,
        "fit": cast(xr.DataArray, np.sign(figure)) * line.fit,
        "replicates": counts,
        "failed": (-counts + done).clip(min=0),
        "dominated": is_dominated(found, orders),
    }


def rate_quietly(
    results: xr.Dataset, over: str | None, measure: str, quantity: str | Sequence[str] | None = None
) -> xr.Dataset:
    """Give the rates, but leave it to the caller to warn of what spoils them."""
    one_of("measure", measure, RATE_MEASURES)
    quantities = gather(results)
    over = _default_over(quantities.values) if over is None else over
    names = [quantity] if isinstance(quantity, str) else quantity or []
    figures = _figures(quantities, over, measure, names)
    renamed = new_names(names_in(*figures.values()), figures)
    fitted_labels = figures["fit"][over].to_numpy().tolist()
    return as_dataset(figures).assign_attrs(
        over=renamed.get(over, over), measure=measure, fitted_labels=fitted_labels
    )


def selection_caution(found: xr.Dataset) -> str | None:
    """A sentence for rates from which some points were taken away after the fit, or else None."""
    over = found.attrs.get("over")
    if over not in found.coords or "fitted_labels" not in found.attrs:
        return None
    fitted_labels = np.atleast_1d(found.attrs["fitted_labels"])
    if np.isin(fitted_labels, found[over]).all():
        return None
    listed = ", ".join(f"{label:g}" for label in fitted_labels)
    return f"The rates were fitted to all of {over} = {listed}, and not to this selection."


def warn_if_selected(found: xr.Dataset) -> None:
    if caution := selection_caution(found):
        warn(f"{caution} To fit fewer points, select them from the results before the fit.")


def _which(is_affected: xr.DataArray) -> str:
    """Words for the rates that something affects."""
    if is_affected.size == 1:
        return ""
    count = int(is_affected.sum())
    return f" for {count:,} of {is_affected.size:,} rates, first at {first_cell(is_affected)}"


def rate_cautions(found: xr.Dataset) -> list[str]:
    """A sentence on each thing that spoils these rates, but for heavy tails."""
    over = found.attrs["over"]
    measure = found.attrs["measure"]
    cautions = []
    if found["curved"].any():
        cautions.append(
            f"Log {measure} is not on a line against log {over}{_which(found['curved'])}. Such a "
            "rate is only the average slope over these labels, and its error does not allow for "
            "the bend. See hs.plot.rate, and fit again to the part of the results where the bend "
            "has died away."
        )
    is_unknown = found["rate"].isnull()
    if is_unknown.any():
        cautions.append(
            f"The rate is NaN{_which(is_unknown)}. At every {over}, the {measure} must rest on two "
            "replicates or more, be finite, have the same sign and differ clearly from 0."
        )
    has_failures = (found["failed"] > 0).any(over) & ~is_unknown
    if has_failures.any():
        cautions.append(
            f"Some replicates failed{_which(has_failures)}. They are left out and counted in "
            "`failed`, so the rate is that of the others."
        )
    return cautions


def rate(
    results: xr.Dataset | str | os.PathLike[str],
    over: str | None = None,
    measure: str = "rmse",
    *,
    quantity: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """The rate r in measure ∝ over^(-r), with its Monte Carlo error.

    It is minus the least-squares slope of log measure on log `over`. Its error is by the delta
    method, and holds whether the points share their noise or are independent.

    Parameters
    ----------
    results : xarray.Dataset or str or path
        What `run` or `open` gives, a part of it, several joined, or the path of a store.
    over : str, optional
        A dimension whose labels are positive numbers, or a coordinate such as `steps` that varies
        along one dimension. By default it is the first of `size`, `t_max`, `steps` and `dt` that
        is swept, or else the only numeric dimension.
    measure : {"rmse", "sd", "bias", "mean", "width"}
        What falls. A bias or a mean is fitted without its sign. Its rate is NaN if it changes
        sign, or lies within three errors of 0 at some point.
    quantity : str or sequence of str, optional
        The labels of the statistics or estimators. By default, all that have the measure.

    Returns
    -------
    xarray.Dataset
        `rate` and `rate_error`, over the other dimensions and `quantity`. A measure that grows has
        a negative rate. `line_p_value` is small if the points are not on a line, and needs three
        of them. `curved` is true where it is below 0.01, divided by the number of rates.

        The measure, its `_error`, the `fit` of the line, and the counts `replicates` and `failed`
        are also over `over`. A swept parameter that has the name of one of these variables gets
        `model_` before it, so a model's `rate` becomes `model_rate`.

        `attrs["fitted_labels"]` has the labels of `over`. Selecting some of them here changes no
        rate, so select from the results instead.

    Warns
    -----
    HermsimWarning
        If the points are not on a line, if a rate is NaN, if replicates failed, or if a few
        replicates dominate an error, which `dominated` marks.

    See Also
    --------
    plot.rate : The points and their line.
    convergence : The rate at which paths converge as the level of a method grows.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "sizes": [256, 1024], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=200, seed=1)
    >>> found = hs.rate(hs.run(study, "results.zarr", shard="0/1", progress=False), over="size")
    >>> bool(abs(found["rate"] - 0.5) < 3 * found["rate_error"])
    True
    """
    found = rate_quietly(results_of(results), over, measure, quantity)
    for caution in rate_cautions(found):
        warn(caution)
    warn_if_dominated(found)
    return found
