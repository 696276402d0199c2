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


def mean(values: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    """Over the `count` replicates that are not NaN, and quietly NaN if there are none."""
    return values.sum("replicate") / count.where(count > 0)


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
    judged = first["judged"].where(first["judged"] > 0)
    means = first[["bias", "mse"]] / judged
    means["mean"] = first["mean"] / n.where(n > 0)

    # Pooled replicates may have different truths, and then only their errors have one law.
    centred = errors - means["bias"] if "replicate" in truth.dims else values - means["mean"]
    powers = {f"m{power}": centred**power for power in (2, 3, 4)}
    second = totals(powers | {"of_squares": (errors**2 - means["mse"]) ** 2})
    central = second[list(powers)] / n.where(n > 0)
    central["of_squares"] = second["of_squares"] / judged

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
    counts = totals({name: each.notnull() for name, each in values.items()})
    counts = counts.where(counts > 0)
    means = totals(values) / counts
    squares = totals({name: (each - means[name]) ** 2 for name, each in values.items()}) / counts
    errors = {f"{name}_error": error_of_mean(squares[name], counts[name]) for name in values}
    return means.assign(errors)
