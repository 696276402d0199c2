"""How well estimators of H did, with Monte Carlo errors."""

import numpy as np
import xarray as xr

from hermsim.analysis.heavy_tails import is_dominated, warn_if_dominated
from hermsim.analysis.moments import moments, several, totals
from hermsim.analysis.names import Arrays, as_dataset, computed
from hermsim.analysis.points import finished, parameter, require_results
from hermsim_core.checks import InputError

_NAMES = [
    "bias",
    "replicates",
    "failed",
    "outside",
    "bias_error",
    "sd",
    "sd_error",
    "rmse",
    "rmse_error",
    "skewness",
    "excess_kurtosis",
    "rate",
    "rate_error",
    "true_hurst",
    "dominated",
]


def _rate(errors: xr.DataArray, found: Arrays) -> Arrays:
    """Minus the slope of log RMSE on log size. The sizes of a replicate are not independent."""
    mse = found["rmse"].where(found["rmse"] > 0) ** 2
    if errors.sizes.get("size", 1) == 1:
        unknown = xr.full_like(mse.isel(size=0, drop=True, missing_dims="ignore"), np.nan)
        return {"rate": unknown, "rate_error": unknown}
    count = several(found["replicates"])
    logs = np.log(errors["size"].astype(float))
    weights = (logs - logs.mean()) / ((logs - logs.mean()) ** 2).sum()
    rate = -0.5 * (weights * np.log(mse)).sum("size", skipna=False)
    # What each replicate adds to the slope, to first order.
    influence = (weights * (errors**2 / mse - 1) / (2 * count)).sum("size")
    error = (influence**2).sum("replicate") ** 0.5
    is_known = rate.notnull() & count.notnull().all("size")
    return computed({"rate": rate, "rate_error": error.where(is_known)})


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
    describe : The same for any statistic, with quantiles, coverage and rejection rates.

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
    hurst = parameter(results, "hurst")
    is_done = finished(results, results["estimate"])
    estimates = results["estimate"].where(is_done)

    found = moments(estimates, hurst)
    counts = {
        "failed": estimates.isnull() & is_done,
        "outside": (estimates <= 0) | (estimates >= 1),
    }
    found |= totals(counts)
    found |= _rate(estimates - hurst, found)
    found["true_hurst"] = hurst.mean("replicate") if "replicate" in hurst.dims else hurst
    found["dominated"] = is_dominated(found, results)
    summary = as_dataset({name: found[name] for name in _NAMES})
    warn_if_dominated(summary)
    return summary
