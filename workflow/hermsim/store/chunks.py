"""From the values of one chunk to its bytes and back, through Zarr's codecs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore, StorePath

Document = dict[str, Any]  # the content of an array's metadata file


class DamagedChunk(Exception):
    """The bytes are not what was written."""


def chunk_key(name: str, index: Iterable[int]) -> str:
    return ".".join([f"{name}/c", *map(str, index)])


def chunk_shape(document: Document) -> tuple[int, ...]:
    return tuple(document["chunk_grid"]["configuration"]["chunk_shape"])


def one_chunk(document: Document, files: dict[str, Any]) -> Any:
    """An array in memory that is encoded like this one, and is one of its chunks."""
    config: Any = {"write_empty_chunks": True}
    place = StorePath(MemoryStore(files), "chunk")
    metadata: Any = document | {"shape": chunk_shape(document)}
    return zarr.Array(zarr.AsyncArray(metadata, place, config))


def encode(document: Document, values: Any) -> bytes:
    """The chunk that starts with these values. They lack its leading dimensions of length 1."""
    files: dict[str, Any] = {}
    array = one_chunk(document, files)
    shape = np.shape(values)
    leading = (0,) * (array.ndim - len(shape))
    array[(*leading, *map(slice, shape))] = values
    (content,) = files.values()
    return bytes(content.to_bytes())


def decode(document: Document, raw: bytes) -> Any:
    """All the values of a chunk, with the fill value past the end of the array."""
    origin = [0] * len(document["shape"])
    files = {chunk_key("chunk", origin): cpu.Buffer.from_bytes(raw)}
    try:
        return np.asarray(one_chunk(document, files)[...])
    except (ValueError, RuntimeError, TypeError, IndexError) as error:
        raise DamagedChunk(str(error)) from error
