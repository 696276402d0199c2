"""A study's statistics and estimates as one array over `quantity`, with their true values."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hermsim.analysis.points import finished, parameter, require_results
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest


class Quantities(NamedTuple):
    values: xr.DataArray  # NaN where a replicate is unfinished, or has failed
    truth: xr.DataArray  # NaN where it is not known
    is_done: xr.DataArray

    @property
    def labels(self) -> list[str]:
        labels: list[str] = self.values["quantity"].to_numpy().tolist()
        return labels

    def find(self, name: str) -> str:
        """The label that a name stands for. That of a dictionary stands for its `value`."""
        for label in (name, f"{name}.value"):
            if label in self.labels:
                return label
        raise InputError(f"{show(name)} is not in these results. {suggest(name, self.labels)}")


def _along(array: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    """The array with `dim` as its dimension `quantity`, also if that was selected away."""
    if dim not in array.coords:
        array = array.assign_coords({dim: name})
    array = array if dim in array.dims else array.expand_dims(dim)
    array = array.drop_vars({"quantity", "estimator"} - {dim}, errors="ignore")
    return array.rename({dim: "quantity"}) if dim != "quantity" else array


def gather(results: xr.Dataset) -> Quantities:
    require_results(results)
    values = []
    truths = []
    if "statistic" in results:
        values.append(_along(results["statistic"], "quantity", "statistic"))
        unknown = xr.full_like(values[-1]["quantity"], np.nan, float)
        known = "truth" in results
        truths.append(_along(results["truth"], "quantity", "statistic") if known else unknown)
    if "estimate" in results:
        values.append(_along(results["estimate"], "estimator", "estimate"))
        labels = values[-1]["quantity"].to_numpy()
        hurst = parameter(results, "hurst").drop_vars(["quantity", "estimator"], errors="ignore")
        truths.append(hurst.expand_dims(quantity=labels))
    if not values or "replicate" not in results.dims:
        raise InputError(
            "These results hold no statistics or estimates over replicates. List some in the "
            "study's [record] table."
        )

    def join(arrays: list[xr.DataArray]) -> xr.DataArray:
        return xr.concat(
            xr.broadcast(*arrays, exclude=["quantity"]),
            "quantity",
            join="exact",
            coords="minimal",
            compat="override",
        )

    joined = join(values)
    is_done = finished(results, joined).drop_vars(["quantity", "estimator"], errors="ignore")
    if "estimator" in is_done.dims or "finished" not in results:
        is_done = joined.notnull()
    return Quantities(joined.where(is_done), join(truths).compute(), is_done)
