"""What a study's statistics and estimates say, each figure with its Monte Carlo error.

`describe` gives every figure of every quantity. `summarize` is its view for estimators of H: a
choice of the same figures, which spares the passes over the data that quantiles and intervals take.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.intervals import INTERVAL_COUNTS, intervals
from hermsim.analysis.moments import (
    error_of_share,
    is_dominated,
    means_with_errors,
    moments,
    warn_if_dominated,
)
from hermsim.analysis.name_clashes import Arrays, as_dataset, without_clashes
from hermsim.analysis.points import finished, loaded_if_small, parameter, require_results
from hermsim.analysis.quantiles import quantiles
from hermsim.analysis.quantities import Quantities, gather
from hermsim.analysis.rates import fit_line, rmse_influence
from hermsim.analysis.repeats import warn_of_repeats
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import InputError, warn
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import in_open_interval

MEASURES = ("mean", "sd", "quantiles", "bias", "rmse", "coverage", "width", "rejection_rate")
PROBABILITIES = (0.9, 0.95, 0.99)

# The variables of `summarize`, each with the figure of `describe` that it shows.
_SUMMARY = {
    "bias": "bias",
    "replicates": "replicates",
    "failed": "failed",
    "outside": "outside",
    "bias_error": "bias_error",
    "sd": "sd",
    "sd_error": "sd_error",
    "rmse": "rmse",
    "rmse_error": "rmse_error",
    "skewness": "skewness",
    "excess_kurtosis": "excess_kurtosis",
    # In `describe`, a variable `rate` would displace the swept `rate` of a model.
    "rate": "rmse_rate",
    "rate_error": "rmse_rate_error",
    "true_hurst": "truth",
    "dominated": "dominated",
}


def _checked_probabilities(given: Any) -> Floats:
    listed = as_list(given)
    entries = [given] if listed is None else listed
    require_entries("probabilities", entries)
    checked = [in_open_interval("an entry of probabilities", each, 0, 1) for each in entries]
    require_distinct("probabilities", checked)
    return np.array(checked)


def _rejections(quantities: Quantities, counts: xr.DataArray, alpha: float) -> Arrays:
    """The rejection rate of each quantity with the key `p_value`, if there are any."""
    labels = list(quantities.with_key("p_value").values())
    if not labels:
        return {}
    p_values = quantities.values.sel(quantity=labels)
    found = means_with_errors({"rejection_rate": (p_values <= alpha).where(p_values.notnull())})
    # A little above 1 is what rounding, or doubling one tail, can give. Doubling stays below 2.
    if ((p_values < 0) | (p_values > 2)).any():
        warn("Some p-values are outside [0, 1], so the rejection rate may mean nothing.")
    found["rejection_rate_error"] = error_of_share(
        found["rejection_rate"], found["rejection_rate_error"], counts.sel(quantity=labels)
    )
    return found


def _rmse_rate(errors: xr.DataArray, rmse: xr.DataArray, counts: xr.DataArray) -> Arrays:
    """Minus the slope of log RMSE on log size, and its standard error.

    The sizes of a replicate are prefixes of one path, so the error treats them as dependent.
    """
    has_sizes = "size" in errors.coords and errors["size"].dtype.kind in "iuf"
    if not has_sizes or errors.sizes.get("size", 1) == 1 or not (rmse > 0).any():
        at_one_size = rmse.isel(size=0, drop=True, missing_dims="ignore")
        unknown = xr.full_like(at_one_size, np.nan)
        return {"rmse_rate": unknown, "rmse_rate_error": unknown}
    line = fit_line(rmse, rmse_influence(errors, rmse, counts), "size", with_test=False)
    has_spread = (counts > 1).all("size")
    return {"rmse_rate": line.rate, "rmse_rate_error": line.rate_error.where(has_spread)}


def _common_figures(
    values: xr.DataArray,
    truth: xr.DataArray,
    is_done: xr.DataArray,
    results: xr.Dataset,
    counted: Arrays,
) -> Arrays:
    """The moments of some values, their errors against the truth, and the counts behind them.

    Both `describe` and `summarize` take their figures from here. `failed` counts the finished
    replicates that have no value, and `counted` is as in `moments`.
    """
    figures = moments(values, truth, counted)
    figures["dominated"] = is_dominated(figures, results)
    # Only the rule for heavy tails needs this count.
    del figures["effective_replicates"]
    figures |= _rmse_rate(values - truth, figures["rmse"], figures["replicates"])
    # This count is a pass of its own, as Dask would hold all the chunks to match it with values.
    done = is_done.sum("replicate").compute()
    figures["failed"] = (done - figures["replicates"]).transpose(*figures["replicates"].dims)
    figures["truth"] = truth.mean("replicate") if "replicate" in truth.dims else truth
    return figures


def _is_outside(estimates: xr.DataArray) -> xr.DataArray:
    return (estimates <= 0) | (estimates >= 1)


def _of_every_quantity(quantities: Quantities, probabilities: Floats) -> Arrays:
    """The figures that every quantity has, whether or not it belongs to an interval or a test."""
    # An open end of an interval counts for its coverage, and has no mean.
    values = quantities.values.where(np.isfinite(quantities.values))
    counted = {"infinite_ends": abs(quantities.values) == np.inf}
    if quantities.estimate_labels:
        counted["outside"] = _is_outside(values)
    table = _common_figures(
        values, quantities.truth, quantities.is_done, quantities.results, counted
    )
    table["failed"] = table["failed"] - table["infinite_ends"]
    counts = table["replicates"]

    # A statistic may be constant, and then its spread is known exactly.
    table["sd_error"] = table["sd_error"].where(table["sd"] != 0, 0.0)
    # The mean of a statistic that is 0 or 1, such as `first_passage.reached`, is a share.
    table["mean_error"] = error_of_share(table["mean"], table["mean_error"], counts)
    table["bias_error"] = table["mean_error"].where(table["bias"].notnull())
    # Only an estimate of H is meant to lie in (0, 1).
    is_estimate = counts["quantity"].isin(quantities.estimate_labels)
    table["outside"] = table.get("outside", 0 * counts).where(is_estimate, 0)

    table["quantiles"], table["quantiles_error"] = quantiles(values, counts, probabilities)
    return table


def describe_quietly(
    results: xr.Dataset, probabilities: Sequence[float] = PROBABILITIES, alpha: float = 0.05
) -> xr.Dataset:
    """Describe the results, but leave it to the caller to warn of the heavy tails that it shows."""
    require_results(results)
    checked_probabilities = _checked_probabilities(probabilities)
    alpha = in_open_interval("alpha", alpha, 0, 1)
    quantities = gather(without_clashes(results, ["probability"]))
    table = _of_every_quantity(quantities, checked_probabilities)

    # Only intervals and tests have these figures. Elsewhere a figure is NaN, and a count is 0.
    counts = table["replicates"]
    of_some_quantities = intervals(quantities) | _rejections(quantities, counts, alpha)
    blanks: dict[str, float] = {}
    for name in ("coverage", "width", "rejection_rate"):
        blanks[name] = np.nan
        blanks[f"{name}_error"] = np.nan
    blanks |= dict.fromkeys(INTERVAL_COUNTS, 0)
    for name, blank in blanks.items():
        if name in of_some_quantities:
            everywhere = of_some_quantities[name].reindex(
                quantity=quantities.labels, fill_value=blank
            )
            table[name] = everywhere.transpose(*counts.dims)
        else:
            table[name] = xr.full_like(counts, blank, type(blank))

    if "blown_up" in results.data_vars:
        blown_up = (quantities.results["blown_up"] == 1).sum("replicate").compute()
        table["blown_up"] = blown_up.drop_vars("quantity", errors="ignore")
    described = as_dataset(table)
    last = [dim for dim in ("quantity", "size", "probability") if dim in described.dims]
    return described.transpose(..., *last).assign_attrs(alpha=alpha)


def describe(
    results: xr.Dataset, probabilities: Sequence[float] = PROBABILITIES, alpha: float = 0.05
) -> xr.Dataset:
    """Means, quantiles, bias, coverage and rejection rates, with their Monte Carlo errors.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` or `open` gives, a part of it, or several joined. Its estimators count as
        statistics whose truth is H. Unfinished and failed replicates are left out.
    probabilities : sequence of float
        The probabilities at which quantiles are given.
    alpha : float
        A test rejects if its p-value is at most this.

    Returns
    -------
    xarray.Dataset
        Over the points, `quantity` and `size`. `mean`, `sd` and `quantiles` are given everywhere,
        `bias` and `rmse` where `truth` is known, `coverage` and `width` at "label.value", and
        `rejection_rate` at "label.p_value". Each has an `_error`, and is NaN elsewhere.
        An interval with no value has its figures at "label.low".

        `skewness` and `excess_kurtosis` give the shape of each distribution. `rmse_rate` is r in
        RMSE ~ size^-r, with `rmse_rate_error`. It needs a truth and two sizes or more. `outside`
        counts the estimates of H that are not in (0, 1), and is 0 for a statistic.

        `replicates` counts the values used, `failed` those that were NaN, and `infinite_ends`
        the infinite ends of intervals, which have no mean. Beside `coverage`, `intervals_used`
        counts the intervals behind it, `intervals_failed` those left out for a NaN end, and
        `intervals_infinite` those that make `width` infinite.

        A swept parameter that has the name of one of these variables gets `model_` before it.

    Warns
    -----
    HermsimWarning
        If a few replicates dominate an error. The variable `dominated` is true in those cells.

    Examples
    --------
    >>> record = {"statistics": ["whittle_interval"], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=400, seed=1)
    >>> table = hs.describe(hs.run(study, "results.zarr", shard="0/1", progress=False))
    >>> bool(0.92 < table["coverage"].sel(quantity="whittle_interval.value").item() < 0.98)
    True
    """
    table = describe_quietly(results, probabilities, alpha)
    warn_if_dominated(table)
    return table


def summarize(results: xr.Dataset) -> xr.Dataset:
    """The errors of each estimator of H, at each point and size.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` or `open` gives, a part of it, or several joined. Replicates that are not
        finished are left out.

    Returns
    -------
    xarray.Dataset
        `bias`, `sd` and `rmse`, each with its Monte Carlo error (`bias_error` and so on), against
        `true_hurst`. `skewness` and `excess_kurtosis` are of the errors. `rate` is r in
        RMSE ~ size^-r, with `rate_error`. `replicates` counts the estimates used, `failed` those
        that were NaN, and `outside` those not in (0, 1). A swept parameter that has the name of
        one of these variables gets `model_` before it.

    Warns
    -----
    HermsimWarning
        If a few replicates dominate an error. The variable `dominated` is true in those cells.

    See Also
    --------
    describe : These figures for any statistic, with quantiles, coverage and rejection rates.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=100, seed=1)
    >>> summary = hs.summarize(hs.run(study, "results.zarr", shard="0/1", progress=False))
    >>> round(summary["rmse"].item(), 2)
    0.02
    """
    require_results(results)
    if "estimate" not in results.data_vars or "replicate" not in results.dims:
        raise InputError(
            "These results hold no estimates over replicates. List estimators in the study's "
            "[record] table, or use hs.estimate on the paths."
        )
    results = loaded_if_small(results.drop_vars("statistic", errors="ignore"))
    warn_of_repeats(results)
    hurst = parameter(results, "hurst")
    is_done = finished(results, results["estimate"])
    estimates = results["estimate"].where(is_done)

    counted = {"outside": _is_outside(estimates)}
    figures = _common_figures(estimates, hurst, is_done, results, counted)
    summary = as_dataset({name: figures[source] for name, source in _SUMMARY.items()})
    if summary["rate"].notnull().any():
        # With these, as with those of `rate`, a table can tell that sizes were later taken away.
        sizes = summary["size"].to_numpy().tolist()
        summary = summary.assign_attrs(over="size", measure="rmse", fitted_labels=sizes)
    warn_if_dominated(summary)
    return summary
