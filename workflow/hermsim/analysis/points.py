"""The study and the parameters behind each point of some results.

Users select from results and join them, so the answers come from labels wherever they can.
"""

import json
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hermsim.analysis.quantiles import VALUES_AT_ONCE
from hermsim.store import results as stored
from hermsim.store.labels import point_labels
from hermsim.store.schema import parse_study
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

# The dimensions that results may have besides those of the sweep.
UNSWEPT_DIMS = ("replicate", "time", "estimator", "quantity", "size", "batch", "segment")
# The variables that have a few numbers for each replicate.
_PER_REPLICATE = ("statistic", "estimate", "finished", "blown_up")
# Labels of these dimensions say what they are by themselves.
SELF_EXPLANATORY_DIMS = ("process", "method", "model", "estimator", "quantity")


def require_results(results: Any) -> None:
    if not isinstance(results, xr.Dataset):
        raise InputError(f"results = {show(results)} is not a Dataset. Give what hs.open gives.")


def results_of(given: Any) -> xr.Dataset:
    """The Dataset that is given, or the results in the store at this path."""
    if isinstance(given, str | os.PathLike):
        return stored.open(given)
    require_results(given)
    results: xr.Dataset = given
    return results


def loaded_if_small(results: xr.Dataset) -> xr.Dataset:
    """The results with their statistics and estimates in memory, if those take little of it.

    An analysis passes over them several times, and each lazy pass reads every chunk again.
    """
    names = [name for name in _PER_REPLICATE if name in results.data_vars]
    lazy = {name: results[name].variable for name in names if results[name].chunks is not None}
    if not lazy or max(each.size for each in lazy.values()) > VALUES_AT_ONCE:
        return results
    return results.assign(xr.Dataset(lazy).compute())


def study_of(results: xr.Dataset) -> Study | None:
    """The study in the attributes, if any. Joined results have the study of their first part."""
    if "study" not in results.attrs:
        return None
    keys = json.loads(results.attrs.get("statistic_keys", "{}"))
    return parse_study(results.attrs["study"], results.attrs.get("limits")).with_keys(keys)


def along_sweep(results: xr.Dataset, study: Study, dims: Sequence[str], values: Any) -> Any:
    """Label values that lie over some of a study's dimensions, and select as the results did."""
    foreign = [dim for dim in results.dims if dim not in (*study.dims, *UNSWEPT_DIMS)]
    if foreign:
        raise InputError(
            f"The results are joined along {foreign[0]!r}, and do not say which parameters each "
            "part has. Join what hs.open gives, and keep its coordinates."
        )
    array = xr.DataArray(values, {dim: study.dims[dim] for dim in dims}, dims)
    for dim in dims:
        if dim not in results.coords:
            raise InputError(f"The results have lost their {dim!r} labels. Select without drop.")
    return array.sel({dim: results[dim].variable for dim in dims})


def point_index(study: Study, labels: Mapping[str, Any]) -> int:
    """The number of the study's point that has these labels."""
    at = [along.index(labels[dim]) for dim, along in study.dims.items()]
    return int(np.ravel_multi_index(at, study.shape)) if at else 0


def parameter(results: xr.Dataset, name: str) -> xr.DataArray:
    """The true `order` or `hurst` at each point of the results."""
    coordinate: xr.DataArray | None = results.coords.get(name)
    data = results.data_vars.get(f"true_{name}")
    if data is not None and (coordinate is None or not set(data.dims) <= set(coordinate.dims)):
        # A join may keep only the first part's coordinate, and leaves NaN where a part has none.
        return (data if coordinate is None else data.fillna(coordinate)).compute()
    if coordinate is not None:
        return coordinate.compute()
    study = study_of(results)
    if study is None:
        raise InputError(f"These results do not say their {name}. Give what hs.open gives.")
    if name in study.dims:
        raise InputError(f"The results have lost their {name!r} labels. Select without drop.")
    labels = point_labels(study)[name]
    found: xr.DataArray = along_sweep(results, study, labels.dims, labels.values)
    return found


def finished(results: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Which replicates are finished. The holes that a join fills with NaN count as unfinished."""
    return results["finished"] == 1 if "finished" in results.data_vars else values.notnull()


class Cell(NamedTuple):
    """One position in an array."""

    at: tuple[int, ...]  # its indices
    labels: dict[str, Any]  # its labels, with the labels of dimensions that were selected away


def each_cell(array: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> Iterator[Cell]:
    """Go through every combination of indices along `dims`, with its labels."""
    fixed = {str(name): label.item() for name, label in array.coords.items() if label.ndim == 0}
    along = {str(dim): array[dim].to_numpy().tolist() for dim in dims}
    for at in np.ndindex(*map(len, along.values())):
        own = {dim: along[dim][index] for dim, index in zip(along, at, strict=True)}
        yield Cell(at, fixed | own)


def caption(labels: Mapping[str, Any]) -> str:
    """Labels as a legend or a title gives them. As in a table, 10.0 is 10."""
    parts = []
    for dim, value in labels.items():
        text = f"{value}".removesuffix(".0") if isinstance(value, float) else f"{value}"
        parts.append(text if dim in SELF_EXPLANATORY_DIMS else f"{dim} = {text}")
    return ", ".join(parts)


def first_cell(is_chosen: xr.DataArray) -> str:
    """The labels of the first cell that is true, in words."""
    first = np.argwhere(is_chosen.to_numpy())[0]
    pairs = zip(is_chosen.dims, first, strict=True)
    return caption({str(dim): is_chosen[dim].to_numpy()[index] for dim, index in pairs})
