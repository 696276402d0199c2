"""Estimates of the Hurst index, from arrays with or without labels."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from hermsim_core.checks import InputError
from hermsim_core.estimators import running as estimation
from hermsim_core.estimators.base import Estimator, require_length
from hermsim_core.estimators.review import review
from hermsim_core.support import registry
from hermsim_core.support.messages import suggest

# This much of the data is looked at to tell a path from increments.
_SAMPLE_ROWS, _SAMPLE_LENGTH = 16, 2**16


def _labelled(data: xr.DataArray, estimator: Estimator, kind: str, dim: str) -> xr.DataArray:
    if dim not in data.dims:
        if data.ndim != 1:
            raise InputError(
                f"The data has no dimension {dim!r}. Pass dim=. {suggest(dim, map(str, data.dims))}"
            )
        dim = str(data.dims[0])
    require_length(estimator, estimation.steps_of(data.sizes[dim], kind))
    found: xr.DataArray = xr.apply_ufunc(
        lambda values: estimation.apply(estimator, estimation.as_floats(values), kind),
        data.chunk({dim: -1}) if data.chunks else data,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    ).compute()
    # Rows along one dimension, so that lazy data is not read all over again.
    others = [other for other in data.dims if other != dim]
    some = data.isel(
        dict.fromkeys(others, slice(1)) | dict.fromkeys(others[-1:], slice(_SAMPLE_ROWS))
    )
    rows = estimation.as_floats(
        some.isel({dim: slice(_SAMPLE_LENGTH)}).transpose(..., dim).to_numpy()
    )
    review(estimator, found.to_numpy(), rows.reshape(-1, rows.shape[-1]), kind)
    return found.rename("estimate").assign_attrs(estimator=repr(estimator))


def estimate(
    data: Any, estimator: str = "whittle", *, kind: str = "path", dim: str = "time", **options: Any
) -> Any:
    """H for each series, along time.

    `kind` says whether a series is a "path" or its "increments". `options` go to the estimator. A
    `DataArray` gives one without `dim`, and a `DataFrame` a `Series` over its columns. Other data
    has time on its last axis, and one series gives a float.

    >>> import hermsim as hs
    >>> path = hs.simulate(hs.Hermite(order=1, hurst=0.7), steps=2**14, rng=1)
    >>> round(hs.estimate(path.values, "whittle"), 1)
    0.7
    """
    chosen: Estimator = registry.build(Estimator, estimator, options)
    if isinstance(data, xr.Dataset) and "path" in data:
        data = data["path"]
    if isinstance(data, xr.DataArray):
        return _labelled(data, chosen, kind, dim)
    is_table = isinstance(data, pd.DataFrame)
    values = estimation.as_floats(data.to_numpy().T if is_table else data)
    require_length(chosen, estimation.steps_of(values.shape[-1], kind))
    found = estimation.apply(chosen, values, kind)
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    review(chosen, found, rows[:_SAMPLE_ROWS, :_SAMPLE_LENGTH], kind)
    if is_table:
        return pd.Series(found, index=data.columns, name="estimate")
    return found if found.ndim else float(found)
