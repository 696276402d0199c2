"""What lazy results read from: one store as it was opened, and never whatever lies there later."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

import numpy as np
from zarr.abc.store import ByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import Buffer, BufferPrototype

from hermsim.errors import StoreError
from hermsim.store.layout import Block
from hermsim.store.location import Location
from hermsim.store.opening import find_store
from hermsim.store.schema import DONE, ROOT
from hermsim.store.store import Store
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Flags


class Snapshot(ZarrStore):
    """A read-only Zarr store. Zarr reads a missing chunk as NaN, and this one checks first."""

    supports_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, store: Store, started: Flags) -> None:
        super().__init__(read_only=True)
        self.location = Location(store.location.address, was_reached=True)
        self.root = store.root
        self.identity = store.identity
        self.replicates = store.study.replicates
        self.started = started  # the blocks that had finished replicates

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self.__dask_tokenize__() == other.__dask_tokenize__()

    def __dask_tokenize__(self) -> Any:
        """Dask takes arrays with one token to be one array, and keeps their results."""
        return self.location.address, self.root, self.started.tobytes()

    def __str__(self) -> str:
        return self.location.address

    def _same_store(self) -> Store:
        """The store as it is now. It is an error if the one that was opened has been replaced."""
        try:
            now = find_store(self.location)
        except InputError:
            now = None
        if now is None or now.identity != self.identity or now.study.replicates < self.replicates:
            raise StoreError(
                f"The store {self.location} has been deleted or replaced since these results "
                "were opened. Open it again. To keep results that outlive their store, call "
                ".load() on them first."
            )
        return now

    def _was_there(self, store: Store, key: str) -> bool:
        """Whether this chunk had been written when the results were opened."""
        name, _, file = key.partition("/")
        if name not in [output.name for output in store.outputs]:
            return name != DONE  # labels are written before the root
        array = store.schema.arrays[name]
        index = dict(zip(array.dims, map(int, file.split(".")[1:]), strict=True))
        at = [index[dim] for dim in store.study.dims]
        point = int(np.ravel_multi_index(at, store.study.shape)) if at else 0
        return bool(self.started[Block(point, index.get("replicate", 0), index.get("time", 0))])

    def _read(self, key: str) -> bytes | None:
        if key == ROOT:
            return self.root
        if not re.fullmatch(r"[^/]+/c(\.\d+)*", key):  # Zarr looks for files of older formats
            return None
        raw = self.location.get(key)
        # After the read, so that the chunk cannot be a successor's.
        store = self._same_store()
        if not raw and self._was_there(store, key):
            raise StoreError(
                f"The chunk {key} of the store {self.location} is missing or empty. Mend it with "
                "`hermsim verify --repair`."
            )
        return raw or None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        assert byte_range is None  # only sharded arrays ask for one
        raw = await asyncio.to_thread(self._read, key)
        return None if raw is None else prototype.buffer.from_bytes(raw)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key) is not None

    def _refuse(self) -> NoReturn:
        raise NotImplementedError("Results can only be read, and by their keys.")

    async def set(self, key: str, value: Buffer) -> None:
        self._refuse()

    async def delete(self, key: str) -> None:
        self._refuse()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        self._refuse()

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        self._refuse()

    def list(self) -> AsyncIterator[str]:
        self._refuse()
