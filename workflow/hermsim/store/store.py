"""A store as its root file describes it at one moment, and access to its chunks."""

import json
from typing import Any

import numpy as np

from hermsim.errors import StoreError
from hermsim.outputs.base import Output
from hermsim.store import chunks
from hermsim.store.chunks import DamagedChunk, Document
from hermsim.store.layout import Block
from hermsim.store.location import Location
from hermsim.store.schema import DONE, ROOT, Schema
from hermsim_core.support.arrays import Floats

# What `finished_rows` gives if a block's entry of `done` cannot be read.
DAMAGED = -1
# The attribute that counts how often a store has been overwritten. A store that never was has none.
OVERWRITES = "overwrites"


class Store:
    """An opened store. It reads and writes the chunks of one block at a time."""

    def __init__(self, location: Location, root: bytes) -> None:
        content = json.loads(root)
        self.location = location
        self.root = root
        self.attrs: dict[str, Any] = content["attributes"]
        # There are none while the store is only claimed.
        consolidated = content.get("consolidated_metadata") or {}
        self.documents: dict[str, Document] = consolidated.get("metadata", {})
        self.schema = Schema(self.attrs)
        self.study = self.schema.study
        self.layout = self.schema.layout
        self.counts = self.schema.counts
        self.outputs = self.schema.outputs
        self._entries: dict[bytes, int] = {}  # decoded chunks of `done`, of which few differ

    @property
    def is_ready(self) -> bool:
        """Whether the store has its arrays. A store that is only claimed has none yet."""
        return bool(self.documents)

    @property
    def overwrites(self) -> int:
        return int(self.attrs.get(OVERWRITES, 0))

    @property
    def identity(self) -> tuple[Any, ...]:
        """A value that two stores share only if they hold the same results."""
        first_code = json.loads(self.attrs.get("code", "[null]"))[0]
        return self.attrs["digest"], self.attrs["stream_version"], first_code, self.overwrites

    def is_replaced(self) -> bool:
        """Whether the store has been overwritten since it was opened. Only a folder can be."""
        raw = self.location.get(ROOT) if self.location.is_local else self.root
        if raw == self.root:
            return False
        try:
            return bool(json.loads(raw or b"")["attributes"].get(OVERWRITES, 0) != self.overwrites)
        except (ValueError, KeyError, TypeError):  # it is gone, or is no store any more
            return True

    def require_not_replaced(self) -> None:
        if self.is_replaced():
            raise StoreError(
                f"The store {self.location} was deleted or overwritten during the run."
            )

    def _put(self, key: str, value: bytes, durable: bool = True) -> None:
        """Write a file, but never leave it in a store that has taken this one's place."""
        self.require_not_replaced()
        self.location.put(key, value, durable)
        if self.is_replaced():
            self.location.delete(key)  # its block then counts as unfinished
            self.require_not_replaced()

    def outputs_of(self, block: Block) -> list[Output]:
        """The outputs of which a block's task writes a chunk, before it marks the block as done."""
        is_first = block.batch == block.segment == 0
        return [output for output in self.outputs if output.per_replicate or is_first]

    def rows(self, block: Block) -> range:
        """The numbers of the replicates in a block."""
        return self.layout.rows(self.study, block.batch)

    def key(self, name: str, block: Block) -> str:
        """The storage key of the chunk of this array that belongs to a block."""
        point = np.unravel_index(block.point, self.study.shape)
        along = {"replicate": block.batch, "batch": block.batch}
        along |= {"time": block.segment, "segment": block.segment}
        rest = [along.get(dim, 0) for dim in self.schema.arrays[name].dims[len(point) :]]
        return chunks.chunk_key(name, [*map(int, point), *rest])

    def decode(self, name: str, block: Block, raw: bytes) -> Floats:
        """A block's values, without what lies past the ends of the array."""
        ends = {"replicate": self.rows(block), "time": self.layout.times(self.study, block.segment)}
        swept = len(self.study.shape)
        dims = self.schema.arrays[name].dims[swept:]
        inside = [slice(len(ends[dim])) if dim in ends else slice(None) for dim in dims]
        return np.asarray(chunks.decode(self.documents[name], raw)[(*[0] * swept, *inside)])

    def read(self, name: str, block: Block) -> Floats:
        """The values of an array in a block. A damaged or missing chunk raises `StoreError`."""
        key = self.key(name, block)
        try:
            return self.decode(name, block, self.location.get(key) or b"")
        except DamagedChunk:
            raise StoreError(
                f"The chunk {key} of the store {self.location} is damaged or missing. Mend it "
                "with `hermsim verify --repair`."
            ) from None

    def write(self, name: str, block: Block, values: Any) -> None:
        """Write the values of an array in a block. They are on the disk when this returns."""
        self._put(self.key(name, block), chunks.encode(self.documents[name], values))

    def mark_finished(self, block: Block) -> None:
        """Record a block in `done`. If a power cut loses that, the block is only done again."""
        entry = chunks.encode(self.documents[DONE], len(self.rows(block)))
        self._put(self.key(DONE, block), entry, durable=False)

    def finished_rows(self, block: Block) -> int:
        """How many replicates `done` records for a block, or `DAMAGED` if it cannot be read."""
        raw = self.location.get(self.key(DONE, block))
        if not raw:
            return 0
        if raw not in self._entries:
            try:
                self._entries[raw] = int(chunks.decode(self.documents[DONE], raw).item())
            except DamagedChunk:
                return DAMAGED
        return self._entries[raw]
