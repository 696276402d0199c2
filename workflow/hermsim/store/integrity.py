"""Reading a whole store to find damage, and clearing it for a run to redo."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hermsim.outputs.base import Output
from hermsim.store import chunks
from hermsim.store.chunks import DamagedChunk
from hermsim.store.creation import label_key, write_documents, write_labels
from hermsim.store.labels import LabelChunk
from hermsim.store.layout import Block
from hermsim.store.opening import spare_attributes
from hermsim.store.progress import blocks, progress
from hermsim.store.schema import DONE, ROOT, with_replicates
from hermsim.store.store import DAMAGED, Store

# Blocks are checked on this many threads, and handed to them this many at a time.
_THREADS = 4
_QUEUED = 256


@dataclass
class Findings:
    """The keys of a store's damaged and missing files, and the number of unfinished tasks."""

    damaged: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    unfinished: int = 0
    blocks: set[Block] = field(default_factory=set)  # those that must be computed again

    def add(self, key: str, raw: bytes | None) -> None:
        """Note a file that is not what it should be."""
        keys = self.missing if raw is None else self.damaged
        keys.append(key)

    def summary(self) -> dict[str, Any]:
        return {
            "ok": not (self.damaged or self.missing or self.unfinished),
            "damaged": sorted(self.damaged),
            "missing": sorted(self.missing),
            "tasks_unfinished": self.unfinished,
        }


def _root_has_its_attributes(store: Store) -> bool:
    """Whether the root's attributes agree with their spare copy.

    The number of replicates is left out, as an extension may be half written.
    """
    spare = spare_attributes(store.location)
    if spare is None:
        return True
    spare = with_replicates(spare, store.study.replicates)
    return all(store.attrs.get(key) == value for key, value in spare.items())


def _check_documents(store: Store, findings: Findings) -> None:
    if not _root_has_its_attributes(store):
        findings.damaged.append(ROOT)
    for name in store.schema.arrays:
        key = f"{name}/{ROOT}"
        raw = store.location.get(key)
        try:
            is_sound = json.loads(raw or b"") == store.documents[name]
        except ValueError:
            is_sound = False
        if not is_sound:
            findings.add(key, raw)


def has_labels(store: Store, chunk: LabelChunk, raw: bytes | None) -> bool:
    """Whether these bytes decode to the labels that the chunk should hold."""
    try:
        stored = chunks.decode(store.documents[chunk.name], raw or b"")
    except DamagedChunk:
        return False
    expected = np.asarray(chunk.values)
    inside = stored[tuple(map(slice, expected.shape))] if expected.ndim else stored
    return bool(np.array_equal(inside, expected, equal_nan=expected.dtype.kind == "f"))


def _is_sound(store: Store, output: Output, block: Block, raw: bytes, finished: int) -> bool:
    """Whether a chunk decodes, and has finite values in the finished rows where it must."""
    try:
        values = store.decode(output.name, block, raw)
    except DamagedChunk:
        return False
    recorded = values[:finished] if output.per_replicate else values
    # The second test looks through the whole sweep, so it is made only when it is needed.
    return bool(np.isfinite(recorded).all()) or output.may_be_nan(store.study)


def _check_block(store: Store, block: Block, findings: Findings) -> None:
    finished = store.finished_rows(block)
    faults: dict[str, bytes | None] = {}
    if finished == DAMAGED:
        faults[store.key(DONE, block)] = b""
    for output in store.outputs_of(block):
        key = store.key(output.name, block)
        raw = store.location.get(key)
        # A chunk that is absent or empty is only a fault if `done` vouches for it.
        is_sound = _is_sound(store, output, block, raw, max(finished, 0)) if raw else not finished
        if not is_sound:
            faults[key] = raw
    for key, raw in faults.items():
        findings.add(key, raw)
        findings.blocks.add(block)


def verify(store: Store) -> Findings:
    """Read every file of a store, and report those that are damaged or missing."""
    findings = Findings(unfinished=int(progress(store).todo.sum()))
    if not store.is_ready:
        return findings
    _check_documents(store, findings)
    for chunk in store.schema.label_chunks():
        key = label_key(store.schema, chunk)
        raw = store.location.get(key)
        if not has_labels(store, chunk, raw):
            findings.add(key, raw)
    waiting = blocks(np.ones(store.counts, bool))
    with ThreadPoolExecutor(_THREADS) as pool:
        while some := list(itertools.islice(waiting, _QUEUED)):
            list(pool.map(lambda block: _check_block(store, block, findings), some))
    return findings


def clear(store: Store, findings: Findings) -> None:
    """Rewrite damaged metadata and labels, and turn damaged blocks into unfinished ones."""
    bad = {*findings.damaged, *findings.missing}
    for block in findings.blocks:
        store.location.delete(store.key(DONE, block))
        for output in store.outputs_of(block):
            if store.key(output.name, block) in bad:
                store.location.delete(store.key(output.name, block))
    if any(key.endswith(ROOT) for key in bad):
        # The copy in the root may be the damaged one, so both are made anew from the study.
        spare = spare_attributes(store.location) if ROOT in bad else None
        attrs = with_replicates(spare or store.attrs, store.study.replicates)
        write_documents(store.location, attrs)
    if store.is_ready:
        labels = store.schema.label_chunks()
        damaged = (chunk for chunk in labels if label_key(store.schema, chunk) in bad)
        write_labels(store.location, store.schema, damaged)
