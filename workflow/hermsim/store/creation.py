"""Creating and extending a store, safely against kills and against other runs.

Every step can be repeated, and writes the same bytes whoever takes it. The root file goes last and
atomically, so readers see the old store or the new one.
"""

import json
from typing import Any

from hermsim.errors import StoreError
from hermsim.store import schema
from hermsim.store.layout import Layout
from hermsim.store.location import Location
from hermsim.store.store import Store, array_at, find_store
from hermsim.study.study import Study, differences
from hermsim_core.checks import InputError
from hermsim_core.gaussian import noise
from hermsim_core.gaussian.seeds import resolve_seed

_SHOWN_DIFFERENCES = 12


def fingerprints(study: Study) -> dict[str, str]:
    own = [entry for entry in study._record.estimators if not entry.built_in]
    found = {entry.label: entry.fingerprint(study._folders) for entry in own}
    return {label: text for label, text in found.items() if text}


def check_streams(store: Store) -> None:
    if store.attrs["stream_version"] != noise.STREAM_VERSION:
        raise InputError(
            f"The store {store.location} has stream version {store.attrs['stream_version']}, and "
            f"this hermsim has {noise.STREAM_VERSION}, so one seed would give other paths. Use "
            "the hermsim that made it, or a new store."
        )


def check_match(store: Store, study: Study, allow_fewer: bool = False) -> None:
    """Refuse a study that would not continue this store."""
    check_streams(store)
    stored, given = store.study.to_dict(), study.to_dict()
    if study.seed is None:
        given["seed"] = stored["seed"]
    if allow_fewer or study.replicates > store.study.replicates:
        given["replicates"] = stored["replicates"]
    lines = list(differences(stored, given))
    sources = json.loads(store.attrs["estimator_sources"])
    for label, text in fingerprints(study).items():
        if sources.get(label, text) != text:
            lines.append(f"the source of the estimator {label!r} has changed")
    if lines:
        listed = "".join(f"\n  {line}" for line in lines[:_SHOWN_DIFFERENCES])
        raise InputError(
            f"The store {store.location} holds another study:{listed}\nOnly replicates may "
            "change, and only upwards. Use a new store, or restore the study."
        )


def write_coordinate(
    location: Location, document: dict[str, Any], name: str, start: int, values: Any
) -> None:
    with location.reaching("write to"):
        array = array_at(location, name, document | {"shape": [start + len(values)]}, writable=True)
        array[start:] = values


def _grow(store: Store, replicates: int) -> None:
    location, study = store.location, store.study.replace(replicates=replicates)
    documents = schema.documents(study, store.layout, store.attrs)
    root = documents.pop(schema.ROOT)
    present = store.study.replicates if store.arrays else 0
    for name, start, values in schema.coordinate_chunks(study, present):
        write_coordinate(
            location, json.loads(documents[f"{name}/{schema.ROOT}"]), name, start, values
        )
    if _is_ready(current(location), replicates):
        return
    for key, content in documents.items():
        location.put(key, content)
    location.put(schema.ROOT, root)


def _is_ready(store: Store, replicates: int) -> bool:
    return bool(store.arrays) and store.study.replicates >= replicates


def current(location: Location) -> Store:
    if (store := find_store(location)) is None:
        raise StoreError(f"The store {location} is not there.")
    return store


def prepare(location: Location, study: Study, layout: Layout) -> Store:
    """The store for this study, with room for its replicates.

    Of several runs that start at once, the first to claim the place fixes the seed and the layout.
    """
    if find_store(location) is None:
        seeded = study.replace(seed=resolve_seed(study.seed))
        attrs = schema.attributes(seeded, layout, fingerprints(study))
        location.put(schema.ROOT, schema.claim(attrs), replace=False)
    check_match(store := current(location), study, allow_fewer=True)
    while not _is_ready(store, study.replicates):
        _grow(store, max(study.replicates, store.study.replicates))
        store = current(location)
    return store
