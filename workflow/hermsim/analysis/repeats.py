"""Finding the replicates that a join of results holds twice.

Runs with different seeds may be pooled along `replicate`, so a number that comes twice is no fault.
But runs with one seed have the same values under those numbers, wherever their studies overlap.
"""

import math

import numpy as np
import xarray as xr
from scipy import special

from hermsim.analysis.quantiles import VALUES_AT_ONCE
from hermsim_core.checks import warn
from hermsim_core.support.arrays import Floats

# The parts of a join are compared at this many replicates, or at fewer if they have many cells.
_MOST_COMPARED = 1000
_FEWEST_COMPARED = 20
# Independent runs are warned of with at most this probability.
_FALSE_ALARMS = 1e-3


def _log_arrangements(values: Floats) -> float:
    """The logarithm of the number of different orders that the finite values could come in.

    An independent run gives each of those orders with the same probability. So this bounds the
    chance that it gives the same values, which is large for a statistic that is nearly constant.
    """
    _, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return float(special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum())


def _has_repeats(values: xr.DataArray) -> bool:
    """Whether two parts have the same values in some cell, and not by chance."""
    numbers = values["replicate"].to_numpy()
    cells = values.size // len(numbers)
    # A stable order keeps the rows that share a number in the order of their parts.
    order = np.argsort(numbers, kind="stable")
    _, first, counts = np.unique(numbers[order], return_index=True, return_counts=True)
    parts = int(counts.max())
    compared = np.clip(VALUES_AT_ONCE // (cells * parts), _FEWEST_COMPARED, _MOST_COMPARED)
    in_every_part = first[counts == parts][:compared]
    rows = order[in_every_part + np.arange(parts)[:, None]]
    chosen = values.isel(replicate=rows.ravel()).transpose(..., "replicate").to_numpy()

    comparisons = cells * math.comb(parts, 2)
    for cell in chosen.reshape(cells, *rows.shape):
        seen = set()
        for part in cell:
            is_repeated = part.tobytes() in seen
            if is_repeated and _log_arrangements(part) > math.log(comparisons / _FALSE_ALARMS):
                return True
            seen.add(part.tobytes())
    return False


def warn_of_repeats(results: xr.Dataset) -> None:
    """Warn if the statistics or the estimates hold the same replicates twice."""
    if "replicate" not in results.indexes or results.indexes["replicate"].is_unique:
        return
    recorded = [results[name] for name in ("statistic", "estimate") if name in results.data_vars]
    if any(_has_repeats(each) for each in recorded if "replicate" in each.dims and each.size):
        warn(
            "These results hold some replicates twice, so their Monte Carlo errors are too small. "
            "Runs with one seed share their first replicates. Use the larger run alone, or join "
            "runs with different seeds."
        )
