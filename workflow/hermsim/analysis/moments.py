"""Means over replicates and their Monte Carlo errors, in memory that does not grow with them."""

import xarray as xr

_TERM = "term of a sum"  # a dimension that no results have


def totals(terms: dict[str, xr.DataArray]) -> xr.Dataset:
    """Each array's sum over the replicates that are not NaN, in one pass.

    Given a sum for each, Dask finishes one of them first, and holds all chunks for the others.
    """
    stacked = xr.Dataset(terms).to_dataarray(_TERM)
    if stacked.chunks is not None:
        stacked = stacked.chunk({_TERM: -1})
    return stacked.sum("replicate").compute().to_dataset(_TERM)


def _mean(total: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """Quietly NaN if there are no replicates."""
    return total / count.where(count > 0)


def several(count: xr.DataArray) -> xr.DataArray:
    """The count, or NaN where it is too small for a spread."""
    return count.where(count > 1)


def error_of_mean(central_square: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """From the mean square about the mean."""
    return (central_square / (several(count) - 1)) ** 0.5


def moments(values: xr.DataArray, truth: xr.DataArray) -> xr.Dataset:
    """The spread of some values, and their errors as estimates of `truth`.

    The formulas are those of Morris, White and Crowther (2019), but for `sd_error`. Theirs takes
    the values to be normal, and ours uses their kurtosis.
    """
    errors = values - truth
    counted = {"n": values.notnull(), "judged": errors.notnull()}
    first = totals(counted | {"mean": values, "bias": errors, "mse": errors**2})
    n = first["n"].astype(int)
    means = {name: _mean(first[name], first["judged"]) for name in ("bias", "mse")}
    means["mean"] = _mean(first["mean"], n)

    # Pooled replicates may have different truths, and then only their errors have one law.
    centred = errors - means["bias"] if "replicate" in truth.dims else values - means["mean"]
    powers = {f"m{power}": centred**power for power in (2, 3, 4)}
    second = totals(powers | {"of_squares": (errors**2 - means["mse"]) ** 2})
    central = {name: _mean(second[name], n) for name in powers}
    central["of_squares"] = _mean(second["of_squares"], first["judged"])

    m = several(n)
    # Below this, the values differ by rounding alone, and have no shape.
    variance = central["m2"].where(central["m2"] > 1e-28 * means["mean"] ** 2)
    kurtosis = central["m4"] / variance**2
    sd = (central["m2"] * m / (m - 1)) ** 0.5
    mean_error = error_of_mean(central["m2"], n)
    rmse = means["mse"] ** 0.5
    found = {
        "replicates": n,
        "mean": means["mean"],
        "mean_error": mean_error,
        "sd": sd,
        "sd_error": sd * ((kurtosis - (m - 3) / (m - 1)) / (4 * m)) ** 0.5,
        "bias": means["bias"],
        "bias_error": mean_error.where(means["bias"].notnull()),
        "rmse": rmse,
        "rmse_error": error_of_mean(central["of_squares"], n) / (2 * rmse.where(rmse > 0)),
        "skewness": central["m3"] / variance**1.5,
        "excess_kurtosis": kurtosis - 3,
    }
    return xr.Dataset(found)


def means_with_errors(values: dict[str, xr.DataArray]) -> xr.Dataset:
    """The mean of each array, under its name, and its standard error."""
    first = totals(values | {f"{name} count": each.notnull() for name, each in values.items()})
    counts = {name: first[f"{name} count"] for name in values}
    found = {name: _mean(first[name], counts[name]) for name in values}
    second = totals({name: (each - found[name]) ** 2 for name, each in values.items()})
    for name, count in counts.items():
        found[f"{name}_error"] = error_of_mean(_mean(second[name], count), count)
    return xr.Dataset(found)
