"""Estimates of the Hurst index, from arrays with or without labels."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator, choose_estimator, require_length
from hermsim_core.estimators.review import review
from hermsim_core.estimators.running import apply, as_floats, steps_of
from hermsim_core.support.messages import suggest

# This much of the data is looked at to tell a path from increments.
_SAMPLE_ROWS = 16
_SAMPLE_LENGTH = 2**16


def _time_dim(data: xr.DataArray, dim: str) -> str:
    if dim in data.dims:
        return dim
    if data.ndim != 1:
        raise InputError(
            f"The data has no dimension {dim!r}. Pass dim=. {suggest(dim, map(str, data.dims))}"
        )
    return str(data.dims[0])


def _labelled(data: xr.DataArray, estimator: Estimator, kind: str, dim: str) -> xr.DataArray:
    require_length(estimator, steps_of(data.sizes[dim], kind))
    found: xr.DataArray = xr.apply_ufunc(
        lambda values: apply(estimator, as_floats(values), kind),
        data.chunk({dim: -1}) if data.chunks else data,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    ).compute()
    # Rows along one dimension, so that lazy data is not read all over again.
    others = [other for other in data.dims if other != dim]
    corner = dict.fromkeys(others, slice(1)) | dict.fromkeys(others[-1:], slice(_SAMPLE_ROWS))
    some = data.isel(corner | {dim: slice(_SAMPLE_LENGTH)})
    rows = as_floats(some.transpose(..., dim).to_numpy())
    review(estimator, found.to_numpy(), rows.reshape(-1, rows.shape[-1]), kind)
    return found.rename("estimate").assign_attrs(estimator=repr(estimator))


def estimate(
    data: Any,
    estimator: str | Estimator | Callable[..., Any] = "whittle",
    *,
    kind: str = "path",
    dim: str = "time",
    **options: Any,
) -> Any:
    """H for each series, along time."""
    if isinstance(data, xr.Dataset) and "path" in data:
        results, data = data, data["path"]
    elif isinstance(data, xr.DataArray):
        results = data.to_dataset(name="path").assign_attrs(data.attrs)
    if callable(estimator) and not isinstance(estimator, Estimator):
        from hermsim.analysis.own_estimator import apply_function

        return apply_function(results, _time_dim(data, dim), estimator, options)
    chosen = choose_estimator(estimator, options)
    if isinstance(data, xr.DataArray):
        return _labelled(data, chosen, kind, _time_dim(data, dim))
    is_table = isinstance(data, pd.DataFrame)
    values = as_floats(data.to_numpy().T if is_table else data)
    require_length(chosen, steps_of(values.shape[-1], kind))
    found = apply(chosen, values, kind)
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    review(chosen, found, rows[:_SAMPLE_ROWS, :_SAMPLE_LENGTH], kind)
    if is_table:
        return pd.Series(found, index=data.columns, name="estimate")
    return found if found.ndim else float(found)
