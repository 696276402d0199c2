"""What a study's statistics say, each figure with its Monte Carlo error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.moments import means_with_errors, moments
from hermsim.analysis.points import require_results, without_clashes
from hermsim.analysis.quantiles import quantiles
from hermsim.analysis.quantities import Quantities, gather
from hermsim.study.tables import as_list, require_distinct, require_entries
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


def _with_key(quantities: Quantities, key: str) -> list[str]:
    """The labels of the statistics whose dictionaries have this key."""
    labels = quantities.labels
    return [label.removesuffix(f".{key}") for label in labels if label.endswith(f".{key}")]


def _intervals(quantities: Quantities) -> xr.Dataset:
    """Coverage and width, at each interval's `value`, or at its `low` if it has none."""
    stems = [stem for stem in _with_key(quantities, "low") if stem in _with_key(quantities, "high")]
    with_value = _with_key(quantities, "value")
    homes = [f"{stem}.value" if stem in with_value else f"{stem}.low" for stem in stems]

    def end(key: str) -> xr.DataArray:
        chosen = quantities.values.sel(quantity=[f"{stem}.{key}" for stem in stems])
        return chosen.assign_coords(quantity=np.array(homes, object))

    if not stems:
        return xr.Dataset()
    low = end("low")
    high = end("high")
    truth = quantities.truth.sel(quantity=homes)
    is_known = low.notnull() & high.notnull() & truth.notnull()
    covers = ((low <= truth) & (truth <= high)).where(is_known)
    width = (high - low).where(np.isfinite(low) & np.isfinite(high))
    return means_with_errors({"coverage": covers, "width": width})


def _rejections(quantities: Quantities, alpha: float) -> xr.Dataset:
    labels = [f"{stem}.p_value" for stem in _with_key(quantities, "p_value")]
    if not labels:
        return xr.Dataset()
    p_values = quantities.values.sel(quantity=labels)
    return means_with_errors({"rejection_rate": (p_values <= alpha).where(p_values.notnull())})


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
        `replicates` counts the values used, and `failed` those that were NaN.

    Examples
    --------
    >>> record = {"statistics": ["whittle_interval"], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=400, seed=1)
    >>> table = hs.describe(hs.run(study, "results.zarr", shard="0/1", progress=False))
    >>> bool(0.92 < table["coverage"].sel(quantity="whittle_interval.value").item() < 0.98)
    True
    """
    require_results(results)
    shares = _probabilities(probabilities)
    alpha = between("alpha", alpha, 0, 1)
    results = without_clashes(results, [*MEASURES, "replicates", "failed"])
    quantities = gather(results)
    # An open end of an interval counts for its coverage, and has no mean.
    values = quantities.values.where(np.isfinite(quantities.values))

    table = moments(values, quantities.truth).drop_vars(["skewness", "excess_kurtosis"])
    table["sd_error"] = table["sd_error"].where(table["sd"] != 0, 0.0)
    table["failed"] = (quantities.values.isnull() & quantities.is_done).sum("replicate").compute()
    found = quantiles(values, table["replicates"], shares)
    table["quantiles"] = found.values
    table["quantiles_error"] = found.errors
    for name in ("coverage", "width", "rejection_rate"):
        table[name] = table[f"{name}_error"] = xr.full_like(table["mean"], np.nan)
    for part in (_intervals(quantities), _rejections(quantities, alpha)):
        for measure, array in part.data_vars.items():
            table[measure] = array.reindex(quantity=table["quantity"]).transpose(
                *table["mean"].dims
            )

    truth = quantities.truth
    table["truth"] = truth.mean("replicate") if "replicate" in truth.dims else truth
    if "blown_up" in results:
        table["blown_up"] = (results["blown_up"] == 1).sum("replicate").compute()
    last = [dim for dim in ("quantity", "size", "probability") if dim in table.dims]
    return table.transpose(..., *last).drop_attrs().assign_attrs(alpha=alpha)
