"""A store as a lazy `xarray.Dataset`."""

import os
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hermsim.errors import StoreError
from hermsim.seeds import seed_attribute
from hermsim.store.labels import point_labels
from hermsim.store.opening import open_store
from hermsim.store.progress import Progress, progress
from hermsim.store.schema import DONE
from hermsim.store.snapshot import Snapshot
from hermsim.store.store import Store
from hermsim_core.checks import warn
from hermsim_core.support.arrays import Ints

# An index is held in memory, so longer coordinates stay lazy and are selected by position.
_LONGEST_INDEX = 2**25
_FLAGS_A_CHUNK = 2**20


def _is_finished(replicates: Ints, have: Ints, batch: int) -> Any:
    return replicates % batch < have[..., replicates // batch]


def _finished(store: Store, state: Progress) -> Any:
    """Whether each replicate of each point is done, as a lazy array."""
    shape = store.study.shape
    batch = store.layout.batch
    batches_a_chunk = max(1, _FLAGS_A_CHUNK // (batch * store.counts.points))
    numbers = da.arange(store.study.replicates, chunks=batch * batches_a_chunk)
    return numbers.map_blocks(
        _is_finished,
        have=state.have.min(axis=2).reshape(*shape, -1),
        batch=batch,
        new_axis=list(range(len(shape))),
        chunks=(*((size,) for size in shape), *numbers.chunks),
        meta=np.empty((0,) * (len(shape) + 1), bool),
    )


def _in_memory(variable: xr.Variable) -> Any:
    values = variable.to_numpy()
    return variable.dims, values.astype(object) if values.dtype.kind == "T" else values


def dataset(store: Store, state: Progress) -> xr.Dataset:
    """The lazy dataset of a store, whose variable `finished` shows this state of progress."""
    if not store.is_ready:
        raise StoreError(
            f"The store {store.location} is still being created, or its run was stopped first. "
            "Wait, or run the study again."
        )
    with store.location.reaching("read"):
        data: xr.Dataset = xr.open_zarr(
            Snapshot(store, started=state.have > 0),
            zarr_format=3,
            consolidated=True,
            create_default_indexes=False,
            drop_variables=[DONE],
        )
        short = [name for name in data.dims if data.sizes[name] <= _LONGEST_INDEX]
        stored = [name for name in short if name != "replicate"]
        data = data.assign_coords({name: _in_memory(data[name].variable) for name in stored})
    if "replicate" in short:
        # The replicates count from 0, and a range takes no memory.
        data = data.assign_coords(replicate=pd.RangeIndex(data.sizes["replicate"]))
    # A store of format 1 does not hold these, and in a later one they would be lazy.
    for name, each in point_labels(store.study).items():
        target = data.coords if each.is_coordinate else data
        target[name] = (each.dims, each.values)
    data["finished"] = ([*store.study.dims, "replicate"], _finished(store, state))
    for variable in data.variables.values():
        variable.encoding.pop("coordinates", None)
    assert store.study.seed is not None
    seed = seed_attribute(store.study.seed)
    complete = int(not state.todo.any())
    independent = int(store.study.independent)
    return data.assign_attrs(store.attrs, seed=seed, complete=complete, independent=independent)


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a store, read lazily.

    Parameters
    ----------
    store : str or path
        A folder, or an object-store URL.

    Returns
    -------
    xarray.Dataset
        The stored arrays, and `finished`, which tells which replicates are done. A partial store
        opens with a warning: work that is not done reads as NaN, and `attrs["complete"]` is 0.

    Raises
    ------
    StoreError
        When values are read, if the store has been deleted or replaced by then.

    Examples
    --------
    >>> study = hs.Study({"order": 2, "hurst": [0.6, 0.8]}, grid={"steps": 8}, replicates=3)
    >>> _ = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> hs.open("results.zarr")["path"].sizes
    Frozen({'hurst': 2, 'replicate': 3, 'time': 9})
    """
    found = open_store(store)
    state = progress(found)
    data = dataset(found, state)
    summary = state.summary()
    if not summary["complete"]:
        warn(
            f"The store {found.location} is partial: {summary['paths_done']:,} of "
            f"{summary['paths']:,} paths are finished, and the rest read as NaN. Run the study "
            "again to finish it."
        )
    return data
