"""Which blocks of a store are finished."""

import asyncio
import contextlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.core.sync import sync

from hermsim.store import schema
from hermsim.store.store import Store
from hermsim_core.support.arrays import Ints

# What Zarr's codecs raise for bytes that are not what was written.
DAMAGE = (ValueError, RuntimeError, TypeError)
_AT_ONCE = 64


def present(store: Store, name: str) -> NDArray[np.bool_]:
    """Which chunks of an array exist, over (point, batch, segment)."""
    found = np.zeros(store.array(name).cdata_shape if store.arrays[name]["shape"] else (), bool)

    def mark(key: str) -> None:
        if match := re.fullmatch(rf"{name}/c((?:\.\d+)*)", key):
            # A run that is extending the store may have written past the end that we know.
            with contextlib.suppress(IndexError):
                found[tuple(map(int, match[1].split(".")[1:]))] = True

    store.location.each_key(f"{name}/", mark)
    counts = store.layout.counts(store.study)
    return found.reshape((counts[0], 1, 1) if name in schema.SHARES else counts)


def recorded(store: Store, among: NDArray[np.bool_]) -> Ints:
    """The entries of `done` at these blocks: 0 if missing, -1 if damaged."""
    done, counts = store.array("done"), np.zeros(among.shape, np.int64)

    async def read(flat: int) -> None:
        index = tuple(map(int, np.unravel_index(flat, done.shape)))
        try:
            counts.flat[flat] = await done.async_array.getitem(index)
        except DAMAGE:
            counts.flat[flat] = -1

    async def read_all(indices: Ints) -> None:
        for start in range(0, len(indices), _AT_ONCE):
            await asyncio.gather(*map(read, indices[start : start + _AT_ONCE].tolist()))

    with store.location.reaching("read"):
        sync(read_all(np.flatnonzero(among)))
    return counts


@dataclass(frozen=True, eq=False)
class Progress:
    """How many replicates each block has and should have, over (point, batch, segment)."""

    have: Ints
    want: Ints

    @property
    def todo(self) -> NDArray[np.bool_]:
        return self.have < self.want

    def summary(self) -> dict[str, Any]:
        todo = self.todo
        return {
            "complete": not todo.any(),
            "tasks": int(todo.size),
            "tasks_done": int(todo.size - todo.sum()),
            "paths": int(self.want[:, :, 0].sum()),
            "paths_done": int(self.have.min(axis=2).sum()),
        }


def progress(store: Store, among: NDArray[np.bool_] | bool = True) -> Progress:
    """A block counts once it is recorded in `done`, for as long as its chunks are there."""
    counts, batch = store.layout.counts(store.study), store.layout.batch
    sizes = np.minimum(store.study.replicates - batch * np.arange(counts[1]), batch)
    want = np.broadcast_to(sizes[:, None], counts)
    if not store.arrays:
        return Progress(np.zeros(counts, np.int64), want)
    there = present(store, "done") & among
    for name in store.arrays.keys() & {"path", "estimate"}:
        there &= present(store, name)
    for name in schema.SHARES:
        there[:, :1, :1] &= present(store, name)
    return Progress(np.clip(recorded(store, there), 0, want), want)
