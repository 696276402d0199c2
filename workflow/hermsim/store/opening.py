"""Finding out what lies at a place: nothing, a store, a damaged store, or something else."""

import functools
import json
import re
import time
from typing import Any

from hermsim._version import __version__
from hermsim.errors import StoreError, cause
from hermsim.store import chunks
from hermsim.store.location import Location
from hermsim.store.schema import (
    CONSOLIDATED,
    DONE,
    FORMAT_VERSION,
    ROOT,
    SPARE,
    Attributes,
    Schema,
    claim,
    digest,
)
from hermsim.store.store import Store
from hermsim_core.checks import InputError

# A claim that is made without hard links is empty for a moment. One that stays so was cut off.
_CLAIM_SECONDS = 2.0


class DamagedRoot(StoreError):
    """The root file of a store cannot be trusted."""

    def __init__(self, location: Location) -> None:
        super().__init__(
            f"The store {location} has a {ROOT} that is damaged, or was rewritten by another "
            "program. Mend it with `hermsim verify STORE --repair --study FILE`."
        )
        self.location = location

    def __reduce__(self) -> Any:
        return DamagedRoot, (self.location,)


class NewerFormat(InputError):
    """The root file gives a later format, which one flipped bit can also make it do."""


class NewerStudy(InputError):
    """The store's study is intact, and has parts that only a later hermsim knows."""


def _essentials(document: dict[str, Any]) -> dict[str, Any]:
    """What decides the values that an array reads as, whichever Zarr wrote its file."""
    keys = ("shape", "chunk_grid", "chunk_key_encoding", "data_type", "fill_value", "node_type")
    found = {key: document[key] for key in keys}
    found["dims"] = document.get("dimension_names") or []
    found["codecs"] = [codec["name"] for codec in document["codecs"]]
    found["coordinates"] = document["attributes"].get("coordinates")
    return found


def _fits_its_study(store: Store) -> bool:
    """Whether the arrays are those that the attributes call for. No digest covers them."""
    root = json.loads(store.root)
    if not store.is_ready:
        return bool(root == json.loads(claim(store.attrs)))
    theirs = json.loads(store.schema.documents()[ROOT])["consolidated_metadata"]["metadata"]
    del root["consolidated_metadata"]["metadata"]
    for name, document in theirs.items():
        chunks.one_chunk(store.documents[name], {})  # Zarr checks the rest of it
        if _essentials(store.documents[name]) != _essentials(document):
            return False
    frame = json.loads(claim(store.attrs)) | {"consolidated_metadata": CONSOLIDATED}
    return bool(root == frame)


def _has_its_attributes(attrs: Attributes) -> bool:
    """Whether the attributes are complete, are of a known format, and fit their digest."""
    code = "code" if attrs["format_version"] > 1 else "estimator_sources"
    json.loads(attrs[code])
    json.loads(attrs["versions"])
    is_known = attrs["format_version"] in range(1, FORMAT_VERSION + 1)
    is_ours = attrs["format"] == "hermsim" and is_known
    return is_ours and attrs["stream_version"] >= 1 and digest(attrs) == attrs["digest"]


@functools.lru_cache(maxsize=8)  # each task reads the root, which grows with the sweep
def _from_root(address: str, was_reached: bool, raw: bytes) -> Store | None:
    """The store that a root file describes, or None if the file is damaged or not hermsim's."""
    try:
        store = None
        if _has_its_attributes(json.loads(raw)["attributes"]):
            store = Store(Location(address, was_reached), raw)
        return store if store is not None and _fits_its_study(store) else None
    except Exception:  # damage can make any parser fail in any way
        return None


def spare_attributes(location: Location) -> Attributes | None:
    """The copy of the root's attributes that a store has from format 2, if it is intact."""
    raw = location.get(f"{DONE}/{ROOT}")
    try:
        attrs: Attributes = json.loads(json.loads(raw or b"")["attributes"][SPARE])
        return attrs if _has_its_attributes(attrs) else None
    except (ValueError, KeyError, TypeError):
        return None


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def _refuse_newer_study(location: Location, raw: bytes | None) -> None:
    """Raise `NewerStudy` if the store's study is intact, but needs a later hermsim.

    The digest proves that a study is as it was written. So one that cannot be read is newer.
    """
    try:
        attrs = json.loads(raw or b"")["attributes"]
        is_intact = _has_its_attributes(attrs)
    except (ValueError, KeyError, TypeError):
        is_intact = False
    if not is_intact:
        attrs = spare_attributes(location)
    if attrs is None:
        return
    made_by = str(json.loads(attrs["versions"]).get("hermsim"))
    try:
        Schema(attrs)
    except (ValueError, KeyError, TypeError) as error:
        reason = cause(error).partition(". ")[0].rstrip(".")
    else:
        if _release(made_by) <= _release(__version__):
            return
        reason = "its arrays are not those that this one would write"
    raise NewerStudy(
        f"The store {location} needs a newer hermsim: {reason}. It was made by hermsim {made_by}, "
        f"and this is {__version__}. Upgrade hermsim. The store has been left as it is."
    )


def _refuse_newer_format(location: Location, raw: bytes) -> None:
    try:
        attrs = json.loads(raw)["attributes"]
        version = attrs["format_version"] if attrs["format"] == "hermsim" else 0
        is_newer = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        return
    if is_newer:
        raise NewerFormat(
            f"The store {location} needs a newer hermsim: it has format version {version}, and "
            f"this one knows versions up to {FORMAT_VERSION}. Upgrade hermsim."
        )


def _read_root(location: Location) -> bytes | None:
    """The content of the root file, after waiting for a claim that is still being written."""
    deadline = time.monotonic() + _CLAIM_SECONDS
    raw = location.get(ROOT)
    while raw == b"" and location.top_level() == [ROOT] and time.monotonic() < deadline:
        time.sleep(0.05)
        raw = location.get(ROOT)
    return raw


def find_store(location: Location) -> Store | None:
    """The store at this place, or None if nothing is there. Anything else is refused."""
    raw = _read_root(location)
    if not raw:
        names = location.top_level()
        if not names or (raw == b"" and names == [ROOT]):
            return None
        raw = location.get(ROOT)  # another run may have claimed the place meanwhile
    if raw:
        _refuse_newer_format(location, raw)
        store = _from_root(location.address, location.was_reached, raw)
        if store is not None:
            return store
    _refuse_newer_study(location, raw)
    if location.get(f"{DONE}/{ROOT}") is not None or b'"chunk_replicates"' in (raw or b""):
        raise DamagedRoot(location)
    raise InputError(
        f"store = '{location}' holds something other than a hermsim store. Choose another place."
    )


def current(location: Location) -> Store:
    """The store that a run is writing to, as it is now."""
    store = find_store(location)
    if store is None:
        raise StoreError(f"The store {location} is not there.")
    return store


def open_store(given: Any) -> Store:
    """The store at a path or a URL that the user gave. It is an error if there is none."""
    location = Location.parse(given)
    store = find_store(location)
    if store is None:
        raise InputError(f"There is no store at {location}. Check the path, or run a study first.")
    return store
