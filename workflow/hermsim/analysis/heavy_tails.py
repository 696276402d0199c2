"""Telling when a few replicates dominate a Monte Carlo error.

The error of a standard deviation rests on a sum of fourth powers. Under heavy tails most samples
lack the rare values that make up its expectation, so the figure and its error are both too small.
`make bench BENCH=answers` measures how often the rule below notices that.
"""

import numpy as np
import xarray as xr

from hermsim.analysis.names import Arrays
from hermsim.analysis.points import caption
from hermsim_core.checks import warn

# An error is dominated if its sum of fourth powers is worth fewer equal terms than this.
_FEW_REPLICATES = 15
# That is true of any small sample, so the tails must also be far from normal. The errors still hold
# fairly well for the square of a normal variable, whose kurtosis is 15.
_HEAVY_KURTOSIS = 20
# From order 3, the samples that mislead most are those that look mild, so less evidence is enough.
_HIGH_ORDER = 3
_HEAVY_KURTOSIS_AT_HIGH_ORDER = 7


def is_dominated(found: Arrays, results: xr.Dataset) -> xr.DataArray:
    """Where a few replicates dominate the errors, from what `moments` found in these results."""
    kurtosis = found["excess_kurtosis"] + 3
    is_heavy = kurtosis > _HEAVY_KURTOSIS
    if "order" in results.coords and results["order"].dtype.kind in "iuf":
        is_high_order = results["order"].reset_coords(drop=True).compute() >= _HIGH_ORDER
        if "replicate" in is_high_order.dims:
            is_high_order = is_high_order.any("replicate")
        is_suspect = kurtosis > _HEAVY_KURTOSIS_AT_HIGH_ORDER
        is_heavy = is_heavy | (is_suspect & is_high_order)
    return is_heavy & (found["effective_replicates"] < _FEW_REPLICATES)


def dominance_cautions(table: xr.Dataset) -> list[str]:
    """What a reader must know, if any cell of the table is marked as `dominated`."""
    dominated = table["dominated"]
    count = int(dominated.sum())
    if not count:
        return []
    first = np.argwhere(dominated.to_numpy())[0]
    labels = {
        str(dim): dominated[dim].to_numpy()[index]
        for dim, index in zip(dominated.dims, first, strict=True)
    }
    where = f" in {count:,} of {dominated.size:,} cells, first at {caption(labels)}"
    return [
        f"A few replicates dominate the Monte Carlo errors{where if labels else ''}. The tails are "
        "so heavy that a standard deviation or a mean square may be off by many times its stated "
        "error. Such cells are marked as `dominated`. Use quantiles, or far more replicates."
    ]


def warn_if_dominated(table: xr.Dataset) -> None:
    for caution in dominance_cautions(table):
        warn(caution)
