"""Which blocks of a store are finished."""

import itertools
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim.store.layout import Block
from hermsim.store.schema import DONE
from hermsim.store.store import Store
from hermsim_core.support.arrays import Flags, Ints

# Requests that are sent to an object store at once, and that are held at once.
_THREADS = 32
_QUEUED = 1024


def blocks(chosen: Flags) -> Iterator[Block]:
    """The blocks that are true in an array over (point, batch, segment)."""
    for flat in np.flatnonzero(chosen):
        yield Block(*map(int, np.unravel_index(flat, chosen.shape)))


def present(store: Store, name: str) -> Flags:
    """Which chunks of an array have content, over (point, batch, segment).

    A power cut can leave an empty file. An array with one chunk for a point has one batch here.
    """
    array = store.schema.arrays[name]
    # The number of chunks along each dimension, rounded up.
    grid = [-(-size // chunk) for size, chunk in zip(array.shape, array.chunks, strict=True)]
    found = np.zeros(grid, bool)
    for file, size in store.location.sizes(name):
        if not size or not re.fullmatch(r"c(\.\d+)*", file):
            continue
        index = tuple(map(int, file.split(".")[1:]))
        # A run that is extending the store may have written past the end that we know.
        if len(index) == len(grid) and all(np.less(index, grid)):
            found[index] = True
    is_per_point = "replicate" not in array.dims and name != DONE
    return found.reshape((store.counts.points, 1, 1) if is_per_point else store.counts)


def recorded(store: Store, among: Flags) -> Ints:
    """The entries of `done` at these blocks, and 0 at the others."""
    entries = np.zeros(among.shape, np.int64)
    if store.location.is_local:
        for block in blocks(among):
            entries[block] = store.finished_rows(block)
        return entries
    waiting = blocks(among)
    with ThreadPoolExecutor(_THREADS) as pool:
        while some := list(itertools.islice(waiting, _QUEUED)):
            for block, entry in zip(some, pool.map(store.finished_rows, some), strict=True):
                entries[block] = entry
    return entries


@dataclass(frozen=True, eq=False)
class Progress:
    """How many replicates each block has and should have, over (point, batch, segment)."""

    have: Ints
    want: Ints

    @property
    def todo(self) -> Flags:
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


def progress(store: Store, among: Flags | bool = True) -> Progress:
    """Read how far a store has come, at the blocks `among`.

    A block counts as finished once it is recorded in `done`, for as long as its chunks are there.
    """
    batch = store.layout.batch
    sizes = np.minimum(store.study.replicates - batch * np.arange(store.counts.batches), batch)
    want = np.broadcast_to(sizes[:, None], store.counts)
    if not store.is_ready:
        return Progress(np.zeros(store.counts, np.int64), want)
    there = present(store, DONE) & among
    for output in store.outputs:
        writers = there if output.per_replicate else there[:, :1, :1]
        writers &= present(store, output.name)
    return Progress(np.clip(recorded(store, there), 0, want), want)
