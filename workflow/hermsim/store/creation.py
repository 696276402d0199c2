"""Creating and extending a store, safely against kills and against other runs.

Every step can be repeated, and writes the same bytes whoever takes it. The root file goes last and
atomically, so readers see the old store or the new one.
"""

import json
from collections.abc import Iterable

from hermsim.store import chunks
from hermsim.store.labels import LabelChunk, replicate_chunks
from hermsim.store.layout import Layout
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_match
from hermsim.store.opening import current, find_store
from hermsim.store.schema import ROOT, Attributes, Schema, claim, new_attributes, with_replicates
from hermsim.store.store import OVERWRITES, Store
from hermsim.study.study import Study
from hermsim_core.gaussian.seeds import resolve_seed


def label_key(schema: Schema, chunk: LabelChunk) -> str:
    """The storage key of a chunk of labels."""
    lengths = schema.arrays[chunk.name].chunks
    return chunks.chunk_key(chunk.name, [chunk.start // length for length in lengths])


def write_labels(location: Location, schema: Schema, labels: Iterable[LabelChunk]) -> None:
    documents = schema.documents()
    for chunk in labels:
        document = json.loads(documents[f"{chunk.name}/{ROOT}"])
        location.put(label_key(schema, chunk), chunks.encode(document, chunk.values))


def write_documents(location: Location, attrs: Attributes) -> None:
    """Make every metadata file anew."""
    documents = Schema(attrs).documents()
    root = documents.pop(ROOT)
    for key, content in documents.items():
        location.put(key, content)
    location.put(ROOT, root)


def _holds_replicates(store: Store, replicates: int) -> bool:
    return store.is_ready and store.study.replicates >= replicates


def _grow(store: Store, replicates: int) -> None:
    """Give a store arrays for this many replicates: first the labels, and then the metadata."""
    schema = Schema(with_replicates(store.attrs, replicates))
    if store.is_ready:
        labels = replicate_chunks(schema.study, first=store.study.replicates)
    else:
        labels = schema.label_chunks()
    write_labels(store.location, schema, labels)
    # Another run may have grown it further meanwhile.
    if not _holds_replicates(current(store.location), replicates):
        write_documents(store.location, schema.attrs)


def prepare(
    location: Location, study: Study, layout: Layout, code: UsersCode, overwrites: int = 0
) -> Store:
    """The store for this study, with room for its replicates.

    Of several runs that start at once, the first to claim the place fixes the seed and the layout.
    `overwrites` is the number of stores that a new one will have replaced.
    """
    if find_store(location) is None:
        seeded = study.replace(seed=resolve_seed(study.seed))
        attrs = new_attributes(seeded, layout, code.fingerprints)
        root = claim(attrs | {OVERWRITES: overwrites} if overwrites else attrs)
        if location.get(ROOT) == b"" and find_store(location) is None:  # a claim was cut off
            location.delete(ROOT)
        location.create(ROOT, root)
    store = current(location)
    check_match(store, study, code, allow_fewer=True)
    if code.accept_edits and code.edits(store):
        attrs = code.accepted_by(store)
        if store.is_ready:
            write_documents(location, attrs)
        else:
            location.put(ROOT, claim(attrs))
        store = current(location)
    while not _holds_replicates(store, study.replicates):
        _grow(store, max(study.replicates, store.study.replicates))
        store = current(location)
    return store
