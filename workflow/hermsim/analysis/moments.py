"""Moments over replicates, their Monte Carlo errors, and when those errors cannot be trusted.

Everything is made of sums over replicates, so the memory does not grow with their number.

The error of a standard deviation rests on a sum of fourth powers. Under heavy tails most samples
lack the rare values that make up its expectation, so the figure and its error are both too small.
`make bench BENCH=answers` measures how often `is_dominated` notices that.
"""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hermsim.analysis.name_clashes import Arrays, as_numbered_dataset
from hermsim.analysis.points import first_cell
from hermsim_core.checks import warn
from hermsim_core.support.arrays import Floats

# Values whose spread is below this share of their mean differ by rounding, and have no shape.
_ROUNDING = 1e-14

# An error is dominated if its sum of fourth powers is worth fewer equal terms than this.
_FEW_REPLICATES = 15
# That is true of any small sample, so the tails must also be far from normal. The errors still hold
# fairly well for the square of a normal variable, whose kurtosis is 15.
_HEAVY_KURTOSIS = 20
# From order 3, the samples that mislead most are those that look mild, so less evidence is enough.
_HIGH_ORDER = 3
_HEAVY_KURTOSIS_AT_HIGH_ORDER = 7


def _sums_of_blocks(*blocks: Floats) -> Floats:
    """The sums along the last axis without NaN, over (block, ..., 1)."""
    sums = []
    for block in blocks:
        # NumPy is several times as fast along an axis that is contiguous.
        rows = np.array(block, float, order="C")
        rows[np.isnan(rows)] = 0
        # In a running sum, unlike a pairwise one, unfinished replicates do not change the rounding.
        sums.append(np.cumsum(rows, axis=-1, out=rows)[..., -1:].sum(axis=-1, keepdims=True))
    return np.stack(sums)


def totals(terms: Arrays) -> Arrays:
    """Each array's sum over the replicates that are not NaN, in one pass.

    Given a sum for each, Dask finishes one of them first, and holds all chunks for the others.
    """
    aligned = as_numbered_dataset(terms)
    dims = [dim for each in terms.values() for dim in each.dims if dim != "replicate"]
    dims = list(dict.fromkeys(dims))
    sizes = {dim: aligned.sizes[dim] for dim in (*dims, "replicate")}
    variables: Any = aligned.variables  # their set_dims has no annotations
    arrays = [variables[number].set_dims(sizes).data for number in range(len(terms))]
    if any(isinstance(array, da.Array) for array in arrays):
        axes = tuple(range(len(sizes)))
        _, arrays = da.unify_chunks(*(part for each in arrays for part in (da.asarray(each), axes)))
        *others, along_replicates = arrays[0].chunks
        chunks = ((len(terms),), *others, (1,) * len(along_replicates))
        by_chunk = da.map_blocks(_sums_of_blocks, *arrays, new_axis=0, chunks=chunks, dtype=float)
        sums = by_chunk.sum(axis=-1).compute()
    else:
        sums = _sums_of_blocks(*arrays)[..., 0]
    like = xr.DataArray(sums[0], aligned.drop_dims("replicate").coords, dims).compute()
    return {
        name: like.copy(data=total.astype(int) if term.dtype == bool else total)
        for (name, term), total in zip(terms.items(), sums, strict=True)
    }


def _mean(total: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """A total over its count, which is NaN, without a warning, where the count is 0."""
    return total / count.where(count > 0)


def at_least_two(count: xr.DataArray) -> xr.DataArray:
    """The count, or NaN where it is too small for a spread."""
    return count.where(count > 1)


def error_of_mean(central_square: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """The standard error of a mean, from the mean square of the values about that mean."""
    return (central_square / (at_least_two(count) - 1)) ** 0.5


def error_of_share(share: xr.DataArray, error: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """The standard error of a mean, unless all the replicates gave 0 or all gave 1.

    An event that was never seen may still have the probability 1 - 0.05^(1/n), or about 3/n, which
    is the exact one-sided 95% limit. The error is then half of that, so that two errors reach it.
    """
    is_unanimous = ((share == 0) | (share == 1)) & (error == 0)
    limit = 1 - 0.05 ** (1 / at_least_two(count))
    return error.where(~is_unanimous, limit / 2)


def moments(values: xr.DataArray, truth: xr.DataArray, counted: Arrays | None = None) -> Arrays:
    """The spread of some values, and their errors as estimates of `truth`.

    The formulas are those of Morris, White and Crowther (2019), but for `sd_error`. Their
    formula takes the values to be normal, and ours uses the kurtosis. `effective_replicates` is
    the number of equal terms that the sum of fourth powers behind the kurtosis is worth.

    `counted` has further conditions on the replicates, which are counted in the same pass.
    """
    # xarray compares all labels at each operation, which takes longer than the arithmetic does.
    values, truth = xr.align(values, truth)
    labels = values.coords.merge(truth.coords).drop_dims("replicate", errors="ignore").coords
    bare = {name: _unlabelled(each) for name, each in (counted or {}).items()}
    found = _moments(_unlabelled(values), _unlabelled(truth), bare)
    like = found["replicates"].assign_coords(labels).compute()
    return {name: like.copy(data=each.transpose(*like.dims).data) for name, each in found.items()}


def _unlabelled(array: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(array.variable)


def _moments(values: xr.DataArray, truth: xr.DataArray, counted: Arrays) -> Arrays:
    errors = values - truth
    # The first pass gives the means, and the second pass the moments about them.
    first = totals(
        {
            "count": values.notnull(),
            "count_with_truth": errors.notnull(),
            "value": values,
            "magnitude": abs(values),
            "error": errors,
            "squared_error": errors**2,
        }
        | counted
    )
    count = first["count"]
    count_with_truth = first["count_with_truth"]
    mean = _mean(first["value"], count)
    bias = _mean(first["error"], count_with_truth)
    mse = _mean(first["squared_error"], count_with_truth)

    centred = values - mean
    if "replicate" in truth.dims:
        # Pooled replicates may have different truths, and then only their errors have one law.
        centred = (errors - bias).where(count_with_truth == count, centred)
    # Eighth powers would overflow or vanish in very large or very small units.
    magnitude = _mean(first["magnitude"], count)
    unit = magnitude.where(magnitude > 0)
    scaled_fourth = ((centred / unit) ** 2) ** 2
    # NumPy takes many times as long over a power above 2 as over a product.
    square = centred**2
    second = totals(
        {
            "square": square,
            "cube": square * centred,
            "fourth": square**2,
            "scaled_eighth": scaled_fourth**2,
            "spread_of_squares": (errors**2 - mse) ** 2,
        }
    )
    mean_square = _mean(second["square"], count)
    spread_of_squares = _mean(second["spread_of_squares"], count_with_truth)

    n = at_least_two(count)
    variance = mean_square.where(mean_square > _ROUNDING**2 * mean**2)
    kurtosis = _mean(second["fourth"], count) / variance**2
    sd = (mean_square * n / (n - 1)) ** 0.5
    mean_error = error_of_mean(mean_square, count)
    rmse = mse**0.5
    sum_of_scaled_fourths = count * kurtosis * (variance / unit**2) ** 2
    return {
        "replicates": count,
        "mean": mean,
        "mean_error": mean_error,
        "sd": sd,
        "sd_error": sd * ((kurtosis - (n - 3) / (n - 1)) / (4 * n)) ** 0.5,
        "bias": bias,
        "bias_error": mean_error.where(bias.notnull()),
        "rmse": rmse,
        "rmse_error": error_of_mean(spread_of_squares, count) / (2 * rmse.where(rmse > 0)),
        "skewness": _mean(second["cube"], count) / variance**1.5,
        "excess_kurtosis": kurtosis - 3,
        "effective_replicates": _mean(sum_of_scaled_fourths**2, second["scaled_eighth"]),
    } | {name: first[name] for name in counted}


def means_with_errors(values: Arrays) -> Arrays:
    """The mean of each array, under its name, and its standard error."""
    first = totals(values | {f"{name} count": each.notnull() for name, each in values.items()})
    counts = {name: first[f"{name} count"] for name in values}
    found = {name: _mean(first[name], counts[name]) for name in values}
    second = totals({name: (each - found[name]) ** 2 for name, each in values.items()})
    for name, count in counts.items():
        found[f"{name}_error"] = error_of_mean(_mean(second[name], count), count)
    return found


def is_dominated(found: Arrays, results: xr.Dataset) -> xr.DataArray:
    """Where a few replicates dominate the errors. `found` is what `moments` gave for `results`."""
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
    """The text of a warning if any cell of the table is marked as `dominated`, or else nothing."""
    dominated = table["dominated"]
    count = int(dominated.sum())
    if not count:
        return []
    where = f" in {count:,} of {dominated.size:,} cells, first at {first_cell(dominated)}"
    return [
        f"A few replicates dominate the Monte Carlo errors{where if dominated.ndim else ''}. The "
        "tails are so heavy that a standard deviation or a mean square may be off by many times "
        "its stated error. Such cells are marked as `dominated`. Use quantiles, or far more "
        "replicates."
    ]


def warn_if_dominated(table: xr.Dataset) -> None:
    for caution in dominance_cautions(table):
        warn(caution)
