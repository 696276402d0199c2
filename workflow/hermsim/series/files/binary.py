"""Parquet and netCDF files as tables, through their usual libraries."""

import importlib
import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from pandas.api import types

from hermsim.series.columns import is_time_name
from hermsim.series.files.headings import Headings
from hermsim_core.checks import InputError
from hermsim_core.support.messages import explain, show, size_text

PARQUET_START = b"PAR1"
# The three classic formats, and netCDF-4, which is a kind of HDF5.
NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_BYTES_A_VALUE = 8


def _library(module: str, what: str) -> Any:
    """Import an optional library, or say which extra provides it."""
    try:
        with warnings.catch_warnings():
            # Compiled libraries say this of any NumPy that is newer than they are.
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            return importlib.import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(f"{what} needs {name}. Install hermsim's `formats` extra.") from None


def _require_room(size: int, limit: int) -> None:
    """Refuse data beyond the limit, as a small compressed file may unpack to fill the memory."""
    if size > limit:
        raise InputError(
            f"Unpacked, it is larger than the limit of {size_text(limit)}. Keep only the data "
            "that you need, or pass it to hs.estimate in Python, which has no limit."
        )


def parquet_table(raw: bytes, limit: int) -> pd.DataFrame:
    """The table in a Parquet file, which may have at most `limit` bytes once it is unpacked."""
    parquet = _library("pyarrow.parquet", "A Parquet file")
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        encoded = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        _require_room(max(encoded, _BYTES_A_VALUE * about.num_rows * about.num_columns), limit)
        table = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # damage can make the parser fail in any way
        raise InputError(f"It is not a Parquet file that can be read ({explain(error)}).") from None
    if table.empty:
        raise InputError("The file has no data.")
    table.columns = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in table.columns
    ]
    # An index of labels may be what --by names.
    if table.index.name is not None or table.index.nlevels > 1:
        is_clock = types.is_numeric_dtype(table.index) or table.index.dtype.kind in "mM"
        if not is_clock:
            table = table.reset_index(allow_duplicates=True)
    return table


def _time_dimension(data: xr.Dataset) -> str:
    """The one dimension that has dates or is named as time, or else the only dimension."""
    dims = [str(dim) for dim, size in data.sizes.items() if size > 1]
    dated = [dim for dim in dims if " since " in str(data[dim].attrs.get("units"))]
    for found in (dated, list(filter(is_time_name, dims)), dims):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"It is not clear which of the dimensions {show(dims)} is time. Name it 'time', or open "
        "the file with xarray and pass dim= to hs.estimate."
    )


def _times(data: xr.Dataset, dim: str) -> pd.Index | None:
    """The times along a dimension, or None if it has no coordinate.

    They are dates if possible, years with a fraction if the calendar is a climate model's own, and
    otherwise the plain numbers.
    """
    if dim not in data.coords:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            decoded = xr.decode_cf(xr.Dataset(coords={dim: data[dim].variable}))[dim]
    except (ValueError, OverflowError):  # such as "months since", whose length is not defined
        return pd.Index(data[dim].to_numpy(), name=dim)
    if isinstance(decoded.to_index(), xr.CFTimeIndex):
        return pd.Index(decoded.dt.decimal_year.to_numpy(), name="year")
    return decoded.to_index()


def _chosen_variables(data: xr.Dataset, wanted: Sequence[str]) -> xr.Dataset:
    """The variables that were asked for, or else all that vary in time."""
    numeric = [str(name) for name, each in data.items() if each.dtype.kind in "iuf" and each.ndim]
    if not numeric:
        raise InputError("It has no variable with a series of numbers.")
    if wanted:
        return data[Headings(numeric).find_all(wanted)]
    dim = _time_dimension(data[numeric])
    return data[[name for name in numeric if dim in data[name].dims]]


def _as_table(data: xr.Dataset, by: Sequence[str], limit: int) -> pd.DataFrame:
    dim = _time_dimension(data)
    data = data.squeeze([name for name, size in data.sizes.items() if size == 1 and name not in by])
    if len({frozenset(each.dims) for each in data.values()}) > 1:
        raise InputError(
            f"The variables {show(list(data))} have different dimensions. Choose with --column."
        )
    others = [str(name) for name in data.sizes if name != dim]
    if not set(others) <= set(by):
        options = " ".join(f"--by {name}" for name in others)
        raise InputError(
            f"It has a series for each value of {' and '.join(map(show, others))}. Add {options}, "
            f"or choose one as in --by {others[0]}=VALUE."
        )
    _require_room(_BYTES_A_VALUE * len(data) * math.prod(data.sizes.values()), limit)
    times = _times(data, dim)
    labels = {name: data[name].to_numpy().astype(str) for name in others}
    table = data.reset_coords(drop=True).assign_coords(labels).to_dataframe([*others, dim])
    table = table.reset_index(others) if others else table
    if times is None:
        return table.reset_index(drop=True)
    rows = pd.RangeIndex(len(table)) % len(times)
    return table.set_axis(times[rows])


def netcdf_table(raw: bytes, wanted: Sequence[str], by: Sequence[str], limit: int) -> pd.DataFrame:
    """A netCDF file as a table, with a column for each variable and each dimension in `by`."""
    netcdf = _library("netCDF4", "A netCDF file")
    try:
        store = xr.backends.NetCDF4DataStore(netcdf.Dataset("data", memory=raw))
        # With all coordinates decoded, the bounds of the times are not taken for a series.
        # Nothing is loaded, not even for an index, until its size has been checked.
        options: dict[str, Any] = {"decode_coords": "all", "create_default_indexes": False}
        with xr.open_dataset(store, decode_times=False, decode_timedelta=False, **options) as data:
            return _as_table(_chosen_variables(data, wanted), by, limit)
    except InputError:
        raise
    except Exception as error:  # damage can make the parser fail in any way
        raise InputError(f"It is not a netCDF file that can be read ({explain(error)}).") from None
