"""Two estimators on the same paths."""

import numpy as np
import xarray as xr

from hermsim.analysis.moments import is_dominated, means_with_errors, moments, warn_if_dominated
from hermsim.analysis.name_clashes import as_dataset
from hermsim.analysis.quantities import gather


def compare(results: xr.Dataset, first: str, second: str) -> xr.Dataset:
    """Paired differences between two estimators or statistics, with their Monte Carlo errors.

    Both see the same paths, so a difference is known far better than either of its terms.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` or `open` gives, a part of it, or several joined.
    first, second : str
        The labels of the two. The label of a statistic that gives a dictionary stands for the
        dictionary's `value`.

    Returns
    -------
    xarray.Dataset
        The first less the second, over the points and `size`: `mean_difference`, and where the
        truth is known `bias_difference`, `mae_difference` (of the mean absolute errors),
        `mse_difference` and `rmse_difference`. Each has an `_error`. `replicates` counts the
        paths on which both gave a value, and only those are used. A swept parameter that has the
        name of one of these variables gets `model_` before it.

    Warns
    -----
    HermsimWarning
        If a few replicates dominate the errors of either of the two. The variable `dominated` is
        true in those cells.

    Examples
    --------
    >>> record = {"estimators": ["whittle", "wavelet"], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=100, seed=1)
    >>> results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> gap = hs.compare(results, "whittle", "wavelet")
    >>> bool(gap["rmse_difference"] < -3 * gap["rmse_difference_error"])
    True
    """
    quantities = gather(results)
    labels = [quantities.find(first), quantities.find(second)]
    a, b = (quantities.values.sel(quantity=label, drop=True) for label in labels)
    is_pair = a.notnull() & b.notnull()
    truth_a, truth_b = (quantities.truth.sel(quantity=label, drop=True) for label in labels)
    error_a = (a - truth_a).where(is_pair)
    error_b = (b - truth_b).where(is_pair)
    differences = {
        "mean_difference": a - b,
        "bias_difference": error_a - error_b,
        "mae_difference": abs(error_a) - abs(error_b),
        "mse_difference": error_a**2 - error_b**2,
    }
    table = means_with_errors(differences)

    squares = means_with_errors({"a": error_a**2, "b": error_b**2})
    rmse_a = squares["a"] ** 0.5
    rmse_b = squares["b"] ** 0.5
    # What each replicate adds to the difference of the two roots, to first order.
    influence = error_a**2 / rmse_a.where(rmse_a > 0) - error_b**2 / rmse_b.where(rmse_b > 0)
    table["rmse_difference"] = rmse_a - rmse_b
    table["rmse_difference_error"] = means_with_errors({"x": influence / 2})["x_error"]
    table["replicates"] = is_pair.sum("replicate").compute()

    # The errors of the mean squares rest on the fourth powers of both, as `sd_error` does.
    both = quantities.values.sel(quantity=labels).where(np.isfinite(a) & np.isfinite(b))
    found = moments(both, quantities.truth.sel(quantity=labels))
    table["dominated"] = is_dominated(found, quantities.results).any("quantity")

    compared = as_dataset(table).assign_attrs(first=labels[0], second=labels[1])
    warn_if_dominated(compared)
    return compared
