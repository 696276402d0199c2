"""How well estimators did, with Monte Carlo errors."""

import numpy as np
import xarray as xr

from hermsim.analysis.points import each_cell, process_at, study_of
from hermsim_core.checks import InputError


def _true_hurst(results: xr.Dataset) -> xr.DataArray:
    study, estimates = study_of(results), results["estimate"]
    dims = [dim for dim in estimates.dims if dim in ("order", "hurst", "h")]
    values = np.empty([estimates.sizes[dim] for dim in dims])
    for index, labels in each_cell(estimates, dims):
        values[index] = process_at(study, labels).hurst
    return xr.DataArray(values, {dim: estimates[dim].to_numpy() for dim in dims}, dims)


def _mean(values: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    return values.sum("replicate") / count.where(count > 0)


def _rate(errors: xr.DataArray, mse: xr.DataArray, count: xr.DataArray) -> dict[str, xr.DataArray]:
    """Minus the slope of log RMSE on log size. The sizes of a replicate are not independent."""
    logs = np.log(errors["size"].astype(float))
    weights = (logs - logs.mean()) / ((logs - logs.mean()) ** 2).sum()
    mse = mse.where(mse > 0)
    rate = -0.5 * (weights * np.log(mse)).sum("size", skipna=False)
    influence = (weights * (errors**2 / mse - 1) / (2 * count.where(count > 1))).sum("size")
    error = (influence**2).sum("replicate") ** 0.5
    return {"rate": rate, "rate_error": error.where(rate.notnull() & (count > 1).all("size"))}


def summarize(results: xr.Dataset) -> xr.Dataset:
    """The errors of each estimator at each point and size.

    `bias`, `sd` and `rmse` each have a Monte Carlo error (`bias_error` and so on). `replicates`
    counts the estimates used, `failed` those that were NaN, and `outside` those not in (0, 1).
    `skewness` and `excess_kurtosis` are of the errors. `rate` is r in RMSE ~ size^-r. Replicates
    that are not finished are left out.
    """
    study_of(results)
    if "estimate" not in results or "replicate" not in results.dims:
        raise InputError(
            "These results hold no estimates over replicates. List estimators in the study's "
            "[record] table, or use hs.estimate on the paths."
        )
    finished = results.get("finished", results["estimate"].notnull())
    estimates, hurst = results["estimate"].where(finished), _true_hurst(results)
    errors = estimates - hurst
    used = errors.count("replicate")
    # Two passes, so that neither holds more than a few chunks.
    out = xr.Dataset(
        {
            "bias": _mean(errors, used),
            "mse": _mean(errors**2, used),
            "replicates": used,
            "failed": (estimates.isnull() & finished).sum("replicate"),
            "outside": ((estimates <= 0) | (estimates >= 1)).sum("replicate"),
        }
    ).compute()
    n, mse = out["replicates"], out["mse"]
    second = {f"m{k}": _mean((errors - out["bias"]) ** k, n) for k in (2, 3, 4)}
    second["spread"] = _mean((errors**2 - mse) ** 2, n)
    if errors.sizes.get("size", 1) > 1:
        second |= _rate(errors, mse, n)
    else:
        unknown = xr.full_like(mse.isel(size=0, drop=True, missing_dims="ignore"), np.nan)
        second |= {"rate": unknown, "rate_error": unknown}
    m = xr.Dataset(second).compute()
    several, m2 = n.where(n > 1), m["m2"].where(m["m2"] > 1e-28)
    sd, kurtosis = (m["m2"] * several / (several - 1)) ** 0.5, m["m4"] / m2**2
    return (
        out.drop_vars("mse")
        .assign(
            bias_error=sd / several**0.5,
            sd=sd,
            sd_error=sd * ((kurtosis - (several - 3) / (several - 1)) / (4 * several)) ** 0.5,
            rmse=mse**0.5,
            rmse_error=(m["spread"] / (several - 1) / (4 * mse.where(mse > 0))) ** 0.5,
            skewness=m["m3"] / m2**1.5,
            excess_kurtosis=kurtosis - 3,
            rate=m["rate"],
            rate_error=m["rate_error"],
            true_hurst=hurst,
        )
        .drop_attrs()
    )
