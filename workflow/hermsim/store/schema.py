"""The store's format: its attributes, arrays and coordinates. `docs/store.md` describes it."""

import hashlib
import json
import platform
import warnings
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from hermsim._version import __version__
from hermsim.store.layout import Layout
from hermsim.study.study import Study
from hermsim_core.gaussian import noise

FORMAT_VERSION = 1
ROOT = "zarr.json"
SHARES = ("step_variance_share", "variance_share")
_LIBRARIES = ("numpy", "scipy", "numba", "pywavelets", "dask", "xarray", "zarr")
_COORDINATE_CHUNK = {"replicate": 2**16, "time": 2**21}


def digest(attrs: dict[str, Any]) -> str:
    """What identifies a store through its extensions. It doubles as a checksum of its study."""
    study = json.loads(attrs["study"]) | {"replicates": None}
    identity = [study, attrs["chunk_replicates"], attrs["chunk_times"], attrs["seed"]]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def attributes(study: Study, layout: Layout, fingerprints: dict[str, str]) -> dict[str, Any]:
    versions = {"hermsim": __version__, "python": platform.python_version()}
    attrs = {
        "format": "hermsim",
        "format_version": FORMAT_VERSION,
        "stream_version": noise.STREAM_VERSION,
        "study": json.dumps(study.to_dict()),
        "seed": study.seed,
        "chunk_replicates": layout.batch,
        "chunk_times": layout.span,
        "estimator_sources": json.dumps(fingerprints),
        "versions": json.dumps(versions | {name: metadata.version(name) for name in _LIBRARIES}),
    }
    return attrs | {"digest": digest(attrs)}


def claim(attrs: dict[str, Any]) -> bytes:
    """The root of a store that has been claimed for a study, and has no arrays yet."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attrs}).encode()


def _labels(study: Study) -> dict[str, Any]:
    labels: dict[str, Any] = study.dims
    if study._record.estimators:
        labels["estimator"] = [entry.label for entry in study._record.estimators]
        labels["size"] = list(study._record.sizes)
    return {k: np.array(v, object if isinstance(v[0], str) else None) for k, v in labels.items()}


def documents(study: Study, layout: Layout, attrs: dict[str, Any]) -> dict[str, bytes]:
    """Every metadata file. The root repeats all the others, and is what readers go by."""
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    group = zarr.create_group(store, attributes=attrs | {"study": json.dumps(study.to_dict())})

    def add(name: str, dtype: Any, fill: Any, dims: dict[str, tuple[int, int]]) -> None:
        squeezed = name in ("path", "estimate", *_COORDINATE_CHUNK)
        blosc = [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle")] if squeezed else []
        group.create_array(
            name,
            shape=tuple(size for size, _ in dims.values()),
            chunks=tuple(chunk for _, chunk in dims.values()),
            dtype=dtype,
            fill_value=fill,
            dimension_names=list(dims),
            compressors=[*blosc, Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
        )

    record, (_, batches, segments) = study._record, layout.counts(study)
    swept = {name: (len(labels), 1) for name, labels in study.dims.items()}
    rows, times = swept | {"replicate": (study.replicates, layout.batch)}, study._grid.steps + 1
    for name, labels in _labels(study).items():
        kind = str if labels.dtype == object else labels.dtype
        add(
            name,
            kind,
            np.nan if labels.dtype.kind == "f" else None,
            {name: (len(labels), len(labels))},
        )
    add("replicate", "int64", -1, {"replicate": (study.replicates, _COORDINATE_CHUNK["replicate"])})
    if record.paths:
        add("time", "float64", np.nan, {"time": (times, min(times, _COORDINATE_CHUNK["time"]))})
        add("path", "float64", np.nan, rows | {"time": (times, layout.span)})
    if record.estimators:
        count, sizes = len(record.estimators), len(record.sizes)
        add(
            "estimate",
            "float64",
            np.nan,
            rows | {"estimator": (count, count), "size": (sizes, sizes)},
        )
    for name in SHARES:
        add(name, "float64", np.nan, swept)
    add("done", "int64", 0, swept | {"batch": (batches, 1), "segment": (segments, 1)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {key: value.to_bytes() for key, value in files.items()}


def coordinate_chunks(study: Study, first_replicate: int = 0) -> Iterator[tuple[str, int, Any]]:
    """The name, first index and values of each chunk of coordinates.

    Chunks of replicate numbers run past the end of the array, so that they never change.
    """
    size = _COORDINATE_CHUNK["replicate"]
    for start in range(first_replicate // size * size, study.replicates, size):
        yield "replicate", start, np.arange(start, start + size)
    if first_replicate:
        return
    for name, labels in _labels(study).items():
        yield name, 0, labels
    times, size = (study._grid.steps + 1) * study._record.paths, _COORDINATE_CHUNK["time"]
    for start in range(0, times, size):
        yield "time", start, study._grid.times(start, min(start + size, times))
