"""Lists, arrays, pandas, polars and xarray, as one kind of labelled array with time last."""

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hermsim.series.calendar_parts import unfold_years, warn_if_folded
from hermsim.series.columns import index_times, split
from hermsim.series.spacing import label_text, rows_in_order
from hermsim.series.stacking import check_stacking
from hermsim.series.window import EVERYTHING, Window
from hermsim_core.checks import InputError
from hermsim_core.estimators.running import as_floats
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import whole

TIME = "time"
COLUMN = "column"


@dataclass(frozen=True, eq=False)
class Data:
    """Series along the last dimension of `array`, in the order of time."""

    array: xr.DataArray
    container: str  # "array", "table" or "xarray", which decides the form of a result
    times: pd.Index | None = None
    has_stated_axis: bool = True

    @property
    def dim(self) -> str:
        return str(self.array.dims[-1])

    @property
    def is_simulated(self) -> bool:
        """Whether these are hermsim's replicates, or one path of a model."""
        return "replicate" in self.array.coords or "model" in self.array.attrs

    def where(self, index: int) -> str:
        """How a message names a place in time: by its position, and its time if it has one."""
        if self.times is None or self.times.equals(pd.RangeIndex(len(self.times))):
            return f"position {index}"
        return f"position {index} ({label_text(self.times[index])})"

    def name(self, at: tuple[int, ...]) -> str:
        """How a message names the series at this index, at the start of a sentence."""
        if not at:
            return "The series"
        if self.container == "array":
            return f"The series {at[0] if len(at) == 1 else at}"
        labels = [self.array[dim].values[n] for dim, n in zip(self.array.dims, at, strict=False)]
        if self.container == "table":
            return f"The column {show(labels[0])}"
        pairs = zip(self.array.dims, labels, strict=False)
        return f"The series at {', '.join(f'{dim} = {show(label)}' for dim, label in pairs)}"

    def for_each_series(self, function: Callable[[Any], Any], dtype: type) -> xr.DataArray:
        """A function that reduces the last axis of an array, applied chunk by chunk."""
        found: xr.DataArray = xr.apply_ufunc(
            function,
            self.array.chunk({self.dim: -1}) if self.array.chunks else self.array,
            input_core_dims=[[self.dim]],
            dask="parallelized",
            output_dtypes=[dtype],
            keep_attrs=False,
        )
        return found.compute()

    def like_input(self, found: xr.DataArray) -> Any:
        """A number for each series, in the container that the user would expect."""
        if self.container == "table":
            return pd.Series(found.to_numpy(), self.array.attrs["columns"], name=found.name)
        if self.container == "array":
            return found.to_numpy() if found.ndim else float(found)
        return found


def _is_axis(dim: Any) -> bool:
    return isinstance(dim, numbers.Integral) and not isinstance(dim, bool)


def _axis(dim: Any, count: int) -> int:
    return whole("dim", dim, -count, count - 1) % count


def _ordered(array: xr.DataArray, container: str, times: pd.Index | None) -> Data:
    """The array as `Data`, with its values in the order of time."""
    if times is None:
        return Data(array, container)
    rows = rows_in_order(times, None if array.chunks else array.to_numpy())
    if np.array_equal(rows, np.arange(len(times))):
        return Data(array, container, times)
    return Data(array[..., rows], container, times[rows])


def _from_xarray(data: xr.DataArray, dim: Any) -> Data:
    if dim not in data.dims:
        if _is_axis(dim) and data.ndim:
            dim = data.dims[_axis(dim, data.ndim)]
        elif data.ndim == 1:
            dim = data.dims[0]
        else:
            known = suggest(dim, map(str, data.dims))
            raise InputError(f"The data has no dimension {dim!r}. Pass dim=. {known}")
    times = index_times(data.indexes[dim]) if dim in data.indexes else None
    if not data.chunks:
        data = data.copy(data=as_floats(data.to_numpy()), deep=False)
    return _ordered(data.transpose(..., dim), "xarray", times)


def from_table(
    table: pd.DataFrame,
    dim: Any = TIME,
    date_format: str | None = None,
    wanted: Sequence[str] = (),
    window: Window = EVERYTHING,
) -> Data:
    """The columns in `wanted`, or else all the series of a table, within a window of time."""
    if _is_axis(dim):
        table = table.T if _axis(dim, 2) else table
    elif dim != TIME and dim in table.columns:
        table = table.set_index(dim).rename_axis(TIME)
    # Whoever names the columns, or the axis of time, has said what the series are.
    may_be_folded = not wanted and dim == TIME
    if may_be_folded:
        table = unfold_years(table)
    series, times = split(table, date_format, wanted)
    if may_be_folded:
        warn_if_folded(list(series.columns), times)
    if not window.is_everything:
        # This comes before the times are checked, as a window is the remedy for a gap.
        inside = window.contains(times)
        series = series[inside]
        times = None if times is None else times[inside]
    labels = np.fromiter(series.columns, object, count=series.shape[1])
    array = xr.DataArray(series.to_numpy().T, dims=[COLUMN, TIME], coords={COLUMN: labels})
    return _ordered(array.assign_attrs(columns=series.columns), "table", times)


def _from_array(data: Any, dim: Any) -> Data:
    values = as_floats(data)
    if _is_axis(dim):
        values = np.moveaxis(values, _axis(dim, values.ndim), -1)
    elif values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    dims = [*(f"dim_{n}" for n in range(values.ndim - 1)), TIME]
    array = xr.DataArray(xr.Variable(dims, values, fastpath=True))
    return Data(array, "array", has_stated_axis=_is_axis(dim))


def _from_polars(data: Any) -> Any:
    """Convert polars data by way of NumPy, so that neither polars nor pyarrow is imported."""
    if hasattr(data, "collect"):
        data = data.collect()
    if not hasattr(data, "columns"):
        return data.to_numpy()
    return pd.DataFrame({name: data[name].to_numpy() for name in data.columns})


def read(data: Any, dim: Any = TIME) -> Data:
    """Any supported container as `Data`. It warns of rows out of order, repeated or missing."""
    if isinstance(data, Data):
        return data
    dim = TIME if dim is None else dim
    if isinstance(dim, bool | float) or not isinstance(dim, Hashable):
        raise InputError(f"dim = {show(dim)} is not allowed. Give a dimension's name, or an axis.")
    if type(data).__module__.startswith("polars"):
        data = _from_polars(data)
    if isinstance(data, xr.Dataset):
        data = data["path"] if "path" in data else data.to_dataarray()
    if isinstance(data, xr.DataArray):
        return _from_xarray(data, dim)
    if isinstance(data, Mapping):
        data = pd.DataFrame({key: pd.Series(column) for key, column in data.items()})
    if isinstance(data, pd.DataFrame):
        return from_table(data, dim)
    if isinstance(data, pd.Series):
        if data.index.nlevels > 1:
            check_stacking(pd.DataFrame(index=data.index), None)
        is_numeric = pd.api.types.is_numeric_dtype(data) and data.dtype.kind != "c"
        values = data.to_numpy(float, na_value=np.nan) if is_numeric else data
        return _ordered(_from_array(values, dim).array, "array", index_times(data.index))
    return _from_array(data, dim)
