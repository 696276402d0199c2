"""A store as its root file describes it at one moment, and access to its chunks."""

import functools
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import StorePath

from hermsim.errors import StoreError
from hermsim.store import schema
from hermsim.store.layout import Layout
from hermsim.store.location import Location
from hermsim.study.study import Study
from hermsim_core.checks import InputError


class Block(NamedTuple):
    """The unit of work and of storage."""

    point: int
    batch: int
    segment: int


@functools.lru_cache(maxsize=4)
def _parse_study(text: str) -> Study:
    return Study.from_dict(json.loads(text))


def stored_study(attrs: Any) -> Study:
    """The study in the attributes of a store or its results. No code that it names is imported."""
    if "study" not in attrs:
        raise InputError(
            "These results do not carry their study. Give what hs.run or hs.open gave."
        )
    return _parse_study(attrs["study"])


def array_at(location: Location, name: str, document: Any, writable: bool) -> Any:
    place = StorePath(location.zarr(writable), name)
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(document, place, config))


class Store:
    def __init__(self, location: Location, root: dict[str, Any]) -> None:
        self.location = location
        self.attrs: dict[str, Any] = root["attributes"]
        self.arrays: dict[str, Any] = (root.get("consolidated_metadata") or {}).get("metadata", {})
        self.layout = Layout(self.attrs["chunk_replicates"], self.attrs["chunk_times"])
        self.study = stored_study(self.attrs)

    def array(self, name: str, writable: bool = False) -> Any:
        return array_at(self.location, name, self.arrays[name], writable)

    def names(self, block: Block) -> list[str]:
        """The arrays of which a block's task writes a chunk, before its entry of `done`."""
        shares = schema.SHARES if block.batch == block.segment == 0 else ()
        return [name for name in ("path", "estimate", *shares) if name in self.arrays]

    def point_index(self, block: Block) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(block.point, self.study._shape)))

    def chunk_key(self, name: str, block: Block) -> str:
        rest = {"estimate": (block.batch, 0, 0)}.get(
            name, () if name in schema.SHARES else block[1:]
        )
        return chunk_key(name, (*self.point_index(block), *rest))

    def region(self, name: str, block: Block) -> tuple[Any, ...]:
        rows, span = self.layout.rows(self.study, block.batch), self.layout.span
        rest: dict[str, tuple[Any, ...]] = {
            "path": (
                slice(rows.start, rows.stop),
                slice(block.segment * span, (block.segment + 1) * span),
            ),
            "estimate": (slice(rows.start, rows.stop),),
            "done": block[1:],
        }
        return (*self.point_index(block), *rest.get(name, ()))

    def read(self, name: str, block: Block) -> Any:
        with self.location.reaching(f"read {self.chunk_key(name, block)} of"):
            return self.array(name)[self.region(name, block)]

    def write(self, name: str, block: Block, values: Any) -> None:
        with self.location.reaching("write to"):
            self.array(name, writable=True)[self.region(name, block)] = values


def chunk_key(name: str, index: Iterable[int]) -> str:
    return ".".join([f"{name}/c", *map(str, index)])


@functools.lru_cache(maxsize=4)  # each task reads the root, which grows with the sweep
def _from_root(location: Location, raw: bytes) -> Store | None:
    """None unless this is the intact root file of a hermsim store."""
    malformed = (ValueError, KeyError, TypeError, AttributeError)
    try:
        root = json.loads(raw)
        attrs = root["attributes"]
        newer = attrs["format"] == "hermsim" and attrs["format_version"] > schema.FORMAT_VERSION
    except malformed:
        return None
    if newer:
        raise InputError(
            f"The store {location} has format version {attrs['format_version']}, and this hermsim "
            f"knows versions up to {schema.FORMAT_VERSION}. Upgrade hermsim."
        )
    try:
        store = Store(location, root)
        return store if schema.digest(attrs) == attrs["digest"] and _has_its_layout(store) else None
    except malformed:
        return None


def find_store(location: Location) -> Store | None:
    """The store at this place, or None if nothing is there. Anything else is refused."""
    raw = location.get(schema.ROOT)
    if raw is None:
        if not location.top_level():
            return None
        raw = location.get(schema.ROOT)  # another run may have claimed the place meanwhile
    if raw is not None and (store := _from_root(location, raw)):
        return store
    if location.get(f"done/{schema.ROOT}") is not None:
        raise StoreError(
            f"The store {location} has a {schema.ROOT} that is damaged, or was rewritten by "
            "another program. Restore that file from a copy, or run the study into a new store."
        )
    raise InputError(
        f"store = '{location}' holds something other than a hermsim store. Choose another place."
    )


def _has_its_layout(store: Store) -> bool:
    if not store.arrays:
        return True
    shape = (*store.study._shape, *store.layout.counts(store.study)[1:])
    done, replicates = store.array("done"), store.array("replicate")
    return (done.shape, done.nchunks, replicates.shape) == (
        shape,
        done.size,
        (store.study.replicates,),
    )


def open_store(given: Any) -> Store:
    location = Location.parse(given)
    if (store := find_store(location)) is None:
        raise InputError(f"There is no store at {location}. Check the path, or run a study first.")
    return store
