"""What a study's statistics say, each figure with its Monte Carlo error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.heavy_tails import is_dominated, warn_if_dominated
from hermsim.analysis.intervals import INTERVAL_COUNTS, intervals
from hermsim.analysis.moments import error_of_share, means_with_errors, moments
from hermsim.analysis.names import Arrays, as_dataset, without_clashes
from hermsim.analysis.points import require_results
from hermsim.analysis.quantiles import quantiles
from hermsim.analysis.quantities import Quantities, gather
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import warn
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import between

MEASURES = ("mean", "sd", "quantiles", "bias", "rmse", "coverage", "width", "rejection_rate")
PROBABILITIES = (0.9, 0.95, 0.99)


def _probabilities(given: Any) -> Floats:
    listed = as_list(given)
    entries = [given] if listed is None else listed
    require_entries("probabilities", entries)
    checked = [between("an entry of probabilities", each, 0, 1) for each in entries]
    require_distinct("probabilities", checked)
    return np.array(checked)


def _rejections(quantities: Quantities, counts: xr.DataArray, alpha: float) -> Arrays:
    """The rejection rate at each `p_value`. Nothing is given if there are no tests."""
    labels = list(quantities.with_key("p_value").values())
    if not labels:
        return {}
    p_values = quantities.values.sel(quantity=labels)
    found = means_with_errors({"rejection_rate": (p_values <= alpha).where(p_values.notnull())})
    # A little above 1 is what rounding, or doubling one tail, can give.
    if ((p_values < 0) | (p_values > 2)).any():
        warn("Some p-values are outside [0, 1], so the rejection rate may mean nothing.")
    found["rejection_rate_error"] = error_of_share(
        found["rejection_rate"], found["rejection_rate_error"], counts.sel(quantity=labels)
    )
    return found


def _of_every_quantity(quantities: Quantities, probabilities: Floats) -> Arrays:
    """The figures that do not depend on what a quantity's key is."""
    # An open end of an interval counts for its coverage, and has no mean.
    values = quantities.values.where(np.isfinite(quantities.values))
    found = moments(values, quantities.truth)
    table = {"replicates": found["replicates"]}
    for name in ("mean", "sd", "bias", "rmse"):
        table[name] = found[name]
        table[f"{name}_error"] = found[f"{name}_error"]
    table["sd_error"] = found["sd_error"].where(found["sd"] != 0, 0.0)
    # The mean of a statistic that is 0 or 1, such as `first_passage.reached`, is a share.
    table["mean_error"] = error_of_share(found["mean"], found["mean_error"], found["replicates"])
    table["bias_error"] = table["mean_error"].where(found["bias"].notnull())

    table["failed"] = (quantities.values.isnull() & quantities.is_done).sum("replicate").compute()
    table["infinite_ends"] = (abs(quantities.values) == np.inf).sum("replicate").compute()
    table["dominated"] = is_dominated(found, quantities.results)
    table["quantiles"], table["quantiles_error"] = quantiles(
        values, found["replicates"], probabilities
    )
    return table


def describe_quietly(
    results: xr.Dataset, probabilities: Sequence[float] = PROBABILITIES, alpha: float = 0.05
) -> xr.Dataset:
    """`describe` with no warning of heavy tails, for callers that show only a part of it."""
    require_results(results)
    shares = _probabilities(probabilities)
    alpha = between("alpha", alpha, 0, 1)
    quantities = gather(without_clashes(results, ["probability"]))
    table = _of_every_quantity(quantities, shares)

    # Only some quantities have these. Elsewhere a figure is NaN, and a count is 0.
    counts = table["replicates"]
    partial = intervals(quantities) | _rejections(quantities, counts, alpha)
    blanks: dict[str, float] = {}
    for name in ("coverage", "width", "rejection_rate"):
        blanks[name] = np.nan
        blanks[f"{name}_error"] = np.nan
    blanks |= dict.fromkeys(INTERVAL_COUNTS, 0)
    for name, blank in blanks.items():
        if name in partial:
            everywhere = partial[name].reindex(quantity=quantities.labels, fill_value=blank)
            table[name] = everywhere.transpose(*counts.dims)
        else:
            table[name] = xr.full_like(counts, blank, type(blank))

    truth = quantities.truth
    table["truth"] = truth.mean("replicate") if "replicate" in truth.dims else truth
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
        Those of the quantiles.
    alpha : float
        A test rejects if its p-value is at most this.

    Returns
    -------
    xarray.Dataset
        Over the points, `quantity` and `size`. `mean`, `sd` and `quantiles` are given everywhere,
        `bias` and `rmse` where `truth` is known, `coverage` and `width` at "label.value", and
        `rejection_rate` at "label.p_value". Each has an `_error`, and is NaN elsewhere.
        An interval with no value has its figures at "label.low".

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
