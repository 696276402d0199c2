"""Reading a whole store to find damage, and clearing it for a run to redo."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hermsim.store import schema
from hermsim.store.creation import write_coordinate
from hermsim.store.progress import DAMAGE, present, progress, recorded
from hermsim.store.store import Block, Store, chunk_key

_AT_ONCE = 256


@dataclass
class Findings:
    damaged: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    unfinished: int = 0
    blocks: set[Block] = field(default_factory=set)  # those that must be computed again

    def summary(self) -> dict[str, Any]:
        return {
            "ok": not (self.damaged or self.missing or self.unfinished),
            "damaged": sorted(self.damaged),
            "missing": sorted(self.missing),
            "tasks_unfinished": self.unfinished,
        }


def _check_labels(store: Store, findings: Findings) -> None:
    for name, document in store.arrays.items():
        key = f"{name}/{schema.ROOT}"
        raw = store.location.get(key)
        try:
            same = raw is not None and json.loads(raw) == document
        except ValueError:
            same = False
        if not same:
            (findings.missing if raw is None else findings.damaged).append(key)
    for name, start, values in schema.coordinate_chunks(store.study):
        array = store.array(name)
        key = chunk_key(name, [start // array.chunks[0]])
        try:
            stored = array[start : start + len(values)]
            same = np.array_equal(stored, values[: len(stored)])
        except DAMAGE:
            same = False
        if not same:
            (findings.missing if store.location.get(key) is None else findings.damaged).append(key)


def verify(store: Store) -> Findings:
    findings = Findings(unfinished=int(progress(store).todo.sum()))
    if not store.arrays:
        return findings
    counts = recorded(store, present(store, "done"))
    there = {name: present(store, name) for name in store.names(Block(0, 0, 0))}

    def check(flat: int) -> None:
        block = Block(*map(int, np.unravel_index(flat, counts.shape)))
        faults = [(findings.damaged, "done")] if counts[block] < 0 else []
        for name in store.names(block):
            if not there[name][block]:
                faults += [(findings.missing, name)] if counts[block] else []
                continue
            try:
                values = store.array(name)[store.region(name, block)]
                # An estimate may be NaN by right. Nothing else that is recorded as done may.
                done = values[: max(counts[block], 0)] if name == "path" else values
                sound = name == "estimate" or np.isfinite(done).all()
            except DAMAGE:
                sound = False
            faults += [] if sound else [(findings.damaged, name)]
        for keys, name in faults:
            keys.append(store.chunk_key(name, block))
            findings.blocks.add(block)

    with store.location.reaching("read"), ThreadPoolExecutor(4) as pool:
        _check_labels(store, findings)
        for start in range(0, counts.size, _AT_ONCE):
            list(pool.map(check, range(start, min(start + _AT_ONCE, counts.size))))
    return findings


def clear(store: Store, findings: Findings) -> None:
    """Rewrite damaged labels, and turn damaged blocks into unfinished ones."""
    bad, location = {*findings.damaged, *findings.missing}, store.location
    for block in findings.blocks:
        location.delete(store.chunk_key("done", block))
        for key in bad & {store.chunk_key(name, block) for name in store.names(block)}:
            location.delete(key)
    if any(key.endswith(schema.ROOT) for key in bad):
        # The copy in the root may be the damaged one, so both are made anew from the study.
        for key, content in schema.documents(store.study, store.layout, store.attrs).items():
            location.put(key, content)
    for name, start, values in schema.coordinate_chunks(store.study) if store.arrays else ():
        if chunk_key(name, [start // store.array(name).chunks[0]]) in bad:
            write_coordinate(location, store.arrays[name], name, start, values)
