"""Making a damaged root file anew from a study, once the finished work is known to be its own."""

import contextlib
import json
import re

from hermsim.errors import StoreError
from hermsim.running import recomputing
from hermsim.store import chunks
from hermsim.store.creation import label_key, write_documents
from hermsim.store.integrity import has_labels
from hermsim.store.layout import Layout
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_match
from hermsim.store.opening import spare_attributes
from hermsim.store.schema import ROOT, Attributes, Schema, format_1_attributes
from hermsim.store.store import Store
from hermsim.study.functions import check_code
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.limits import MAX_SEED

# The stored values are the only proof that a study made the store, so many blocks are checked.
_MOST_BLOCKS = 200


def _store_with(location: Location, attrs: Attributes) -> Store:
    """The store as it would be with these attributes. Nothing is written."""
    return Store(location, Schema(attrs).documents()[ROOT])


def _document(location: Location, name: str) -> chunks.Document | None:
    """The metadata of one array, or None if its file is missing or damaged."""
    with contextlib.suppress(ValueError):
        document: chunks.Document = json.loads(location.get(f"{name}/{ROOT}") or b"")
        return document
    return None


def _has_its_arrays(store: Store) -> bool:
    """Whether the arrays on the disk have the shapes and the labels that the store expects."""
    for name, array in store.schema.arrays.items():
        document = _document(store.location, name) or {}
        if tuple(document.get("shape", [-1])) != array.shape:
            return False
    for chunk in store.schema.label_chunks():
        if not has_labels(store, chunk, store.location.get(label_key(store.schema, chunk))):
            return False
    return True


def _recover_format_1(location: Location, study: Study, code: UsersCode) -> Attributes:
    """The lost attributes of a store of format 1, which has no spare copy of them.

    Its arrays give the layout. The study is accepted only if it gives the stored values again.
    """
    document = _document(location, "path") or _document(location, "estimate")
    if document is None or _document(location, "true_hurst"):
        raise StoreError(
            f"The store {location} has lost its {ROOT}, and the files that could replace it. "
            "Restore them from a copy, or run the study into a new store."
        )
    if study.grids.dims or study.independent:
        raise InputError(
            f"The store {location} has format 1, which has no swept grids or independent points. "
            "Give the study that made the store."
        )
    dims = document["dimension_names"]
    lengths = dict(zip(dims, chunks.chunk_shape(document), strict=True))
    layout = Layout(lengths["replicate"], lengths.get("time", study.grid.steps + 1))
    replicates = document["shape"][dims.index("replicate")]
    # A drawn seed is in the root twice, and one of the two may have survived.
    left = re.findall(rb'seed\\?": (\d{1,39})', location.get(ROOT) or b"")
    seeds = [int(text) for text in left if int(text) <= MAX_SEED]
    for seed in seeds if study.seed is None else [study.seed]:
        seeded = study.replace(replicates=replicates, seed=seed)
        store = _store_with(location, format_1_attributes(seeded, layout, code.sources()))
        differing = recomputing.mismatches(store, seeded, _MOST_BLOCKS, own_only=False)
        if _has_its_arrays(store) and next(differing, None) is None:
            return store.attrs
    raise InputError(
        f"The study does not give the labels and values that {location} holds, so its {ROOT} is "
        "left as it is. Give the study that made the store, with its seed."
    )


def rebuild_root(location: Location, study: Study | None) -> None:
    """Write a store's root file anew. From format 2 a spare copy serves, and no study is needed."""
    attrs = spare_attributes(location)
    if study is not None:
        check_code(study)
        code = UsersCode(study)
        if attrs is not None:
            check_match(_store_with(location, attrs), study, code, allow_fewer=True)
        elif location.top_level() == [ROOT]:
            location.delete(ROOT)  # it was only claimed, so nothing is lost by starting again
            return
        else:
            attrs = _recover_format_1(location, study, code)
    if attrs is None:
        raise StoreError(
            f"The store {location} has a {ROOT} that is damaged. To rebuild it, add --study FILE."
        )
    write_documents(location, attrs)
