"""A store's metadata: the attributes of its root, and the arrays that follow from them.

`docs/store.md` describes both.
"""

import functools
import hashlib
import json
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from hermsim._version import __version__
from hermsim.outputs.base import kept, named
from hermsim.store import labels
from hermsim.store.edits import Fingerprints, as_stored
from hermsim.store.labels import LONG_CHUNKS, LabelChunk, Labels
from hermsim.store.layout import Layout
from hermsim.study.study import Study
from hermsim_core.gaussian import noise

Attributes = dict[str, Any]

FORMAT_VERSION = 3  # the latest
FORMAT_1_OUTPUTS = ("path", "estimate", "step_variance_share", "variance_share")
_LIBRARIES = ("numpy", "scipy", "numba", "pywavelets", "dask", "xarray", "zarr")
# R and JavaScript round a JSON number above this.
_EXACT_IN_JSON = 2**53

ROOT = "zarr.json"
DONE = "done"
# The attribute of `done` that repeats the root's, in case those are damaged.
SPARE = "root_attributes"
CONSOLIDATED = {"kind": "inline", "must_understand": False}


def digest(attrs: Attributes) -> str:
    """What identifies a store through its extensions. It doubles as a checksum of its study."""
    study = json.loads(attrs["study"]) | {"replicates": None}
    identity = [study, attrs["chunk_replicates"], attrs["chunk_times"], attrs["seed"]]
    if attrs["format_version"] > 1:
        identity += [attrs["outputs"], attrs["statistic_keys"]]
    if "limits" in attrs:
        identity.append(attrs["limits"])
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _shared(study: Study, layout: Layout, format_version: int) -> Attributes:
    """The attributes that every format has."""
    versions = {"hermsim": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return {
        "format": "hermsim",
        "format_version": format_version,
        "stream_version": noise.STREAM_VERSION,
        "study": json.dumps(study.to_dict()),
        "seed": study.seed,
        "chunk_replicates": layout.batch,
        "chunk_times": layout.span,
        "versions": json.dumps(versions),
    }


def _format_version(study: Study) -> int:
    """The oldest format that can hold a new store of this study, so that the most readers can."""
    return 3 if study.grids.dims or study.independent else 2


def new_attributes(study: Study, layout: Layout, code: Fingerprints) -> Attributes:
    """The attributes of a new store, for a study that has its seed and its statistics' keys."""
    assert study.seed is not None
    attrs = _shared(study, layout, _format_version(study)) | {
        "seed": study.seed if study.seed <= _EXACT_IN_JSON else str(study.seed),
        "outputs": json.dumps([output.name for output in kept(study)]),
        "statistic_keys": json.dumps(study.found_keys),
        "code": json.dumps([as_stored(code)]),
    }
    if study.independent:
        attrs["independent"] = 1  # netCDF has no true or false
    limits = study.load_limits()
    if limits is not None:  # a reader of the store must not need the user's code for them
        attrs["limits"] = json.dumps(limits)
    return attrs | {"digest": digest(attrs)}


def format_1_attributes(study: Study, layout: Layout, sources: dict[str, str]) -> Attributes:
    """The attributes as the first release wrote them, for a store of format 1 that lost them."""
    attrs = _shared(study, layout, 1) | {"estimator_sources": json.dumps(sources)}
    return attrs | {"digest": digest(attrs)}


def with_replicates(attrs: Attributes, replicates: int) -> Attributes:
    """The attributes with another number of replicates.

    The stored text is edited, and never made anew. A later hermsim may describe a study otherwise,
    and the digest would then no longer fit.
    """
    return attrs | {"study": json.dumps(json.loads(attrs["study"]) | {"replicates": replicates})}


class Array(NamedTuple):
    """The metadata of one stored array."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: Any
    fill: Any
    is_large: bool = False  # and so worth compressing


@functools.lru_cache(maxsize=8)
def parse_study(text: str, limits: str | None = None) -> Study:
    """The study in a store's attributes `study` and `limits`. No code that it names is imported."""
    study = Study.from_dict(json.loads(text))
    return study if limits is None else study.with_limits(json.loads(limits))


def _label_array(each: Labels) -> Array:
    values = np.asarray(each.values)
    dtype = str if values.dtype == object else values.dtype
    fill = np.nan if values.dtype.kind == "f" else None
    return Array(each.dims, values.shape, values.shape, dtype, fill)


class Schema:
    """All that a store's attributes say about it."""

    def __init__(self, attrs: Attributes) -> None:
        self.attrs = attrs
        self.format_version: int = attrs["format_version"]
        self.layout = Layout(attrs["chunk_replicates"], attrs["chunk_times"])
        self.study = parse_study(attrs["study"], attrs.get("limits"))
        if self.format_version == 1:
            self.outputs = [each for each in kept(self.study) if each.name in FORMAT_1_OUTPUTS]
        else:
            self.study = self.study.with_keys(json.loads(attrs["statistic_keys"]))
            # An output that was added later is not among them, so the store stays whole.
            self.outputs = named(json.loads(attrs["outputs"]))
        self.counts = self.layout.counts(self.study)
        self.has_time = any("time" in output.axes(self.study) for output in self.outputs)

    @functools.cached_property
    def labels(self) -> dict[str, Labels]:
        """The arrays of labels that are one chunk each."""
        found = labels.dimension_labels(self.study, self.outputs)
        if self.format_version == 1:
            return found
        return found | labels.point_labels(self.study) | labels.seed_labels(self.study)

    @functools.cached_property
    def arrays(self) -> dict[str, Array]:
        """Every array of the store by its name: the labels, the outputs and `done`."""
        study = self.study
        arrays = {name: _label_array(each) for name, each in self.labels.items()}
        rows = (study.replicates,)
        chunk = (LONG_CHUNKS["replicate"],)
        arrays["replicate"] = Array(("replicate",), rows, chunk, "int64", -1, is_large=True)
        if self.has_time:
            times = study.grid.steps + 1
            chunk = (min(times, LONG_CHUNKS["time"]),)
            arrays["time"] = Array(("time",), (times,), chunk, "float64", np.nan, is_large=True)

        one_point = (1,) * len(study.shape)
        for output in self.outputs:
            lengths = self.layout.chunk(study, output)
            arrays[output.name] = Array(
                dims=(*study.dims, *lengths),
                shape=study.shape + (rows if output.per_replicate else ()) + output.shape(study),
                chunks=(*one_point, *lengths.values()),
                dtype="float64",
                fill=np.nan,
                is_large=output.per_replicate,
            )
        arrays[DONE] = Array(
            dims=(*study.dims, "batch", "segment"),
            shape=(*study.shape, self.counts.batches, self.counts.segments),
            chunks=(*one_point, 1, 1),
            dtype="int64",
            fill=0,
        )
        return arrays

    def label_chunks(self) -> Iterator[LabelChunk]:
        """Every chunk that follows from the study alone."""
        yield from labels.replicate_chunks(self.study)
        for name, each in self.labels.items():
            yield LabelChunk(name, 0, each.values)
        if self.has_time:
            yield from labels.time_chunks(self.study, self.format_version)

    def _array_attributes(self, name: str) -> dict[str, str]:
        if self.format_version == 1:
            return {}
        if name == DONE:
            return {SPARE: json.dumps(self.attrs)}
        if name != "variance_share":
            return {}
        # xarray takes an array as a coordinate of the whole store once any array lists it.
        extra = [key for key, each in self.labels.items() if each.is_coordinate]
        listed = " ".join(key for key in extra if self.labels[key].dims != (key,))
        return {"coordinates": listed} if listed else {}

    def documents(self) -> dict[str, bytes]:
        """Every metadata file. The root repeats all the others, and is what readers go by."""
        files: dict[str, Any] = {}
        group = zarr.create_group(MemoryStore(files))
        for name, array in self.arrays.items():
            blosc = [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle")] if array.is_large else []
            group.create_array(
                name,
                shape=array.shape,
                chunks=array.chunks,
                dtype=array.dtype,
                fill_value=array.fill,
                dimension_names=array.dims,
                # Blosc alone would let a flipped bit through.
                compressors=[*blosc, Crc32cCodec()],
                chunk_key_encoding={"name": "default", "separator": "."},
                attributes=dict(self._array_attributes(name)),
            )
        documents = {key: value.to_bytes() for key, value in files.items()}
        # Zarr's own function for this warns each time that it is not yet in the specification.
        copies = {name: json.loads(documents[f"{name}/{ROOT}"]) for name in sorted(self.arrays)}
        root = json.loads(claim(self.attrs))
        root["consolidated_metadata"] = {**CONSOLIDATED, "metadata": copies}
        return documents | {ROOT: json.dumps(root, indent=2).encode()}


def claim(attrs: Attributes) -> bytes:
    """The root of a store that has been claimed for a study, and has no arrays yet."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attrs}).encode()
