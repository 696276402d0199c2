"""The coverage and the width of intervals, with counts of what they rest on."""

import numpy as np
import xarray as xr

from hermsim.analysis.moments import error_of_share, means_with_errors, totals
from hermsim.analysis.name_clashes import Arrays
from hermsim.analysis.points import along_sweep, parameter, study_of
from hermsim.analysis.quantities import Quantities
from hermsim.study.study import Study
from hermsim_core.checks import warn

INTERVAL_MEASURES = ("coverage", "width")
INTERVAL_COUNTS = ("intervals_used", "intervals_failed", "intervals_infinite")


def _is_part_of(results: xr.Dataset, study: Study) -> bool:
    """Whether the results are all or part of the study's own, and not joined with others."""
    # A join gives every variable its dimension, and `truth` has only those of the sweep.
    dims = {*results["statistic"].dims} - {"replicate", "size"}
    if "truth" in results.data_vars:
        dims |= {*results["truth"].dims}
    if not dims <= {*study.dims, "quantity"}:
        return False
    return all(
        set(np.atleast_1d(results[dim]).tolist()) <= set(labels)
        for dim, labels in study.dims.items()
        if dim in results.coords
    )


def _truth_from_study(results: xr.Dataset, label: str) -> xr.DataArray:
    """The true value that an interval with no `value` should cover.

    A store holds a truth only beside a value, so this one is worked out from the study.
    """
    unknown = xr.DataArray(np.nan)
    study = study_of(results)
    quantities = [] if study is None else study.quantities
    quantity = next((each for each in quantities if each.label == label), None)
    if study is None or quantity is None or quantity.named_truth is None:
        return unknown
    named = quantity.named_truth
    if named in ("order", "hurst"):
        return parameter(results, str(named))

    processes, models = study.processes, study.models
    every_dim = [*processes.dims, *models.dims]
    targets = [quantity.target(each, model) for each in processes.values for model in models.values]
    truths = np.reshape(targets, processes.shape + models.shape)
    dims = [dim for dim in every_dim if dim in (named, "model")]
    if "process" in processes.dims and any(named in each.options for each in processes.values):
        dims.insert(0, "process")
    if not _is_part_of(results, study) or any(dim not in results.coords for dim in dims):
        warn(
            f"The coverage of {quantity.entry.label!r} is left out. Its interval has no value, so "
            "its truth is read from the study, but these results are joined or have lost labels. "
            "Describe each part as hs.open gives it, and then join or select the tables."
        )
        return unknown
    # The truth does not change along the other dimensions, so their first label serves.
    index = tuple(slice(None) if dim in dims else 0 for dim in every_dim)
    truths = truths[index]
    found: xr.DataArray = along_sweep(results, study, dims, truths)
    return found


def _interval_labels(quantities: Quantities) -> dict[str, str]:
    """The label under which each interval's figures are reported, by its statistic's label."""
    highs = quantities.with_key("high")
    values = quantities.with_key("value")
    lows = quantities.with_key("low")
    return {each: values.get(each, low) for each, low in lows.items() if each in highs}


def _ends(quantities: Quantities, key: str) -> xr.DataArray:
    """The `low` or the `high` of every interval, under the labels of the intervals."""
    intervals = _interval_labels(quantities)
    labels = quantities.with_key(key)
    chosen = quantities.values.sel(quantity=[labels[statistic] for statistic in intervals])
    return chosen.assign_coords(quantity=np.array(list(intervals.values()), object))


def interval_widths(quantities: Quantities) -> xr.DataArray:
    """The width of each interval. It is NaN if an end is, and otherwise infinite if an end is."""
    low = _ends(quantities, "low")
    high = _ends(quantities, "high")
    is_finite = np.isfinite(low) & np.isfinite(high)
    width = high.where(is_finite) - low.where(is_finite)
    return width.where(is_finite | low.isnull() | high.isnull(), np.inf)


def intervals(quantities: Quantities) -> Arrays:
    """Coverage, width and their counts, at each interval's `value`, or its `low` if it has none.

    Nothing is given if there are no intervals.
    """
    lows = quantities.with_key("low")
    values = quantities.with_key("value")
    statistics = _interval_labels(quantities)
    if not statistics:
        return {}
    low = _ends(quantities, "low")
    high = _ends(quantities, "high")
    reported_at = low["quantity"].to_numpy()
    truth = quantities.truth.sel(quantity=reported_at)
    for statistic in statistics:
        if statistic not in values:
            target = _truth_from_study(quantities.results, lows[statistic])
            truth = truth.where(
                truth["quantity"] != lows[statistic], target.reset_coords(drop=True)
            )

    has_ends = low.notnull() & high.notnull()
    is_finite = np.isfinite(low) & np.isfinite(high)
    is_done = quantities.is_done
    if "quantity" in is_done.dims:
        # The results do not say what is finished, so an interval with no ends may be unfinished.
        is_done = low.notnull() | high.notnull()
    is_infinite = has_ends & ~is_finite
    counts = totals(
        {"intervals_used": has_ends, "intervals_infinite": is_infinite, "reversed": low > high}
    )
    if reversed_count := int(counts.pop("reversed").sum()):
        warn(f"{reversed_count:,} intervals have `low` above `high`, and so cover nothing.")
    # This is a pass of its own, as Dask would hold all chunks to match those of `is_done`.
    counts["intervals_failed"] = (~has_ends & is_done).sum("replicate").compute()

    covers = ((low <= truth) & (truth <= high)).where(has_ends & truth.notnull())
    width = high.where(is_finite) - low.where(is_finite)
    found = means_with_errors({"coverage": covers, "width": width})
    found["coverage_error"] = error_of_share(
        found["coverage"], found["coverage_error"], counts["intervals_used"]
    )
    # One infinite interval makes the mean width infinite.
    all_are_finite = counts["intervals_infinite"] == 0
    found["width"] = found["width"].where(all_are_finite, np.inf)
    found["width_error"] = found["width_error"].where(all_are_finite)
    return found | counts


def interval_cautions(table: xr.Dataset) -> list[str]:
    """Warnings about the failed and the infinite intervals in a table that `describe` gave."""
    if not set(INTERVAL_COUNTS) <= set(table.data_vars):  # the user kept only some variables
        return []
    used, failed, infinite = (int(table[name].sum()) for name in INTERVAL_COUNTS)
    cautions = []
    if failed:
        cautions.append(
            f"{failed:,} of {used + failed:,} intervals failed, as an end is NaN. The coverage is "
            "that of the others, and may be far from the method's own."
        )
    if infinite:
        cautions.append(f"{infinite:,} of {used + failed:,} intervals have an infinite end.")
    return cautions
