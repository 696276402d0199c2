"""The attributes of a store's root. `docs/store.md` describes them."""

import hashlib
import json
import platform
from importlib import metadata
from typing import Any

from hermsim._version import __version__
from hermsim.outputs.base import kept
from hermsim.store.edits import Fingerprints, as_stored
from hermsim.store.layout import Layout
from hermsim.study.study import Study
from hermsim_core.gaussian import noise

Attributes = dict[str, Any]

FORMAT_VERSION = 2
FORMAT_1_OUTPUTS = ("path", "estimate", "step_variance_share", "variance_share")
_LIBRARIES = ("numpy", "scipy", "numba", "pywavelets", "dask", "xarray", "zarr")
# R and JavaScript round a JSON number above this.
_EXACT_IN_JSON = 2**53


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


def new_attributes(study: Study, layout: Layout, code: Fingerprints) -> Attributes:
    """Those of a new store, for a study that has its seed and its statistics' keys."""
    assert study.seed is not None
    attrs = _shared(study, layout, FORMAT_VERSION) | {
        "seed": study.seed if study.seed <= _EXACT_IN_JSON else str(study.seed),
        "outputs": json.dumps([output.name for output in kept(study)]),
        "statistic_keys": json.dumps(study.found_keys),
        "code": json.dumps([as_stored(code)]),
    }
    limits = study.load_limits()
    if limits is not None:  # a reader of the store must not need the user's code for them
        attrs["limits"] = json.dumps(limits)
    return attrs | {"digest": digest(attrs)}


def format_1_attributes(study: Study, layout: Layout, sources: dict[str, str]) -> Attributes:
    """Those that the first release wrote, for a store of its own that has lost them."""
    attrs = _shared(study, layout, 1) | {"estimator_sources": json.dumps(sources)}
    return attrs | {"digest": digest(attrs)}


def with_replicates(attrs: Attributes, replicates: int) -> Attributes:
    """The stored text is edited, never made anew: a later hermsim may describe a study otherwise,
    and the digest would no longer fit.
    """
    return attrs | {"study": json.dumps(json.loads(attrs["study"]) | {"replicates": replicates})}
