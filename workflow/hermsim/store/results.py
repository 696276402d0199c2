"""A store as a lazy `xarray.Dataset`."""

import os
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hermsim.errors import StoreError
from hermsim.store.progress import Progress, progress
from hermsim.store.store import Store, open_store
from hermsim_core.checks import warn
from hermsim_core.support.arrays import Ints

# An index is held in memory, so longer coordinates stay lazy and are selected by position.
_LONGEST_INDEX = 2**25


def _is_finished(replicates: Ints, have: Ints, batch: int) -> Any:
    return replicates % batch < have[..., replicates // batch]


def dataset(store: Store, state: Progress) -> xr.Dataset:
    if not store.arrays:
        raise StoreError(
            f"The store {store.location} is still being created, or its run was stopped first. "
            "Wait, or run the study again."
        )
    with store.location.reaching("read"):
        data: xr.Dataset = xr.open_zarr(
            store.location.zarr(), consolidated=True, create_default_indexes=False
        )
        # If the store has grown since `state` was taken, show the part that it speaks of.
        data = data.drop_vars("done").isel(replicate=slice(store.study.replicates))
        short = [name for name in data.coords if data.sizes[name] <= _LONGEST_INDEX]
        labels = {name: data[name].to_numpy() for name in short}
    data = data.assign_coords(
        {k: v.astype(object) if v.dtype.kind == "T" else v for k, v in labels.items()}
    )
    shape, batch = store.study._shape, store.layout.batch
    numbers = da.arange(
        store.study.replicates, chunks=batch * max(1, 2**24 // (batch * len(state.have)))
    )
    finished = numbers.map_blocks(
        _is_finished,
        have=state.have.min(axis=2).reshape(*shape, -1),
        batch=batch,
        new_axis=list(range(len(shape))),
        chunks=(*((size,) for size in shape), *numbers.chunks),
        meta=np.empty((0,) * (len(shape) + 1), bool),
    )
    data["finished"] = ([*store.study.dims, "replicate"], finished)
    return data.assign_attrs(store.attrs, complete=int(not state.todo.any()))


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a store, read lazily.

    A partial store opens with a warning. Work that is not done reads as NaN, `finished` tells which
    replicates are done, and `attrs["complete"]` is 0.
    """
    found = open_store(store)
    state = progress(found)
    data, summary = dataset(found, state), state.summary()
    if not summary["complete"]:
        warn(
            f"The store {found.location} is partial: {summary['paths_done']:,} of "
            f"{summary['paths']:,} paths are finished, and the rest read as NaN. Run the study "
            "again to finish it."
        )
    return data
