"""Copying what older stores have computed already."""

import collections
import contextlib
import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim.errors import StoreError
from hermsim.outputs.batch import Batch, Copied, Part
from hermsim.running import corrections, recomputing
from hermsim.store.layout import Block
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_streams
from hermsim.store.opening import find_store, open_store
from hermsim.store.store import DAMAGED, Store
from hermsim.study.parts import CodeName
from hermsim.study.study import Point, Study
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class Donor:
    """An older store, as the client found it."""

    location: Location
    digest: str
    same_code: frozenset[
        tuple[CodeName, CodeName]
    ]  # what the new study and the old one call each piece


def point_key(point: Point) -> str:
    """Text that points of two studies have alike if their parts have the same tables."""
    return json.dumps(point, sort_keys=True, default=lambda part: [part.name, part.options])


@functools.lru_cache(maxsize=8)
def stored_points(store: Store) -> dict[str, int]:
    """Each point's number by its key. Points that two lambdas give one key are left out."""
    keys = [point_key(store.study.point(index)) for index in range(store.study.count)]
    counts = collections.Counter(keys)
    return {key: index for index, key in enumerate(keys) if counts[key] == 1}


@functools.lru_cache(maxsize=32)
def stored_parts(store: Store, name: str) -> dict[str, list[Part]]:
    """The parts of a stored output, by their identity."""
    found = collections.defaultdict(list)
    for output in store.outputs:
        for part in output.parts(store.study) if output.name == name else ():
            found[part.identity].append(part)
    return found


class Shelf:
    """The older stores, as one task sees them."""

    def __init__(self, donors: Sequence[Donor]) -> None:
        self.stores: dict[Donor, Store] = {}
        for donor in donors:
            with contextlib.suppress(StoreError, InputError):  # what is gone is computed
                store = find_store(donor.location)
                if store and store.attrs["digest"] == donor.digest and has_whole_paths(store):
                    self.stores[donor] = store
        self._finished = functools.lru_cache(maxsize=8)(self._read_finished)

    @staticmethod
    def _read_finished(store: Store, name: str, block: Block) -> Floats | None:
        """The finished rows of a chunk, or None if it is damaged."""
        count = store.finished_rows(block)
        if count == DAMAGED:
            return None
        try:
            return store.read(name, block)[:count] if count else np.empty(0)
        except StoreError:
            return None

    def _match(self, donor: Donor, name: str, part: Part, point: Point) -> tuple[int, Part] | None:
        """The point and the part that are the same in an older store."""
        store = self.stores[donor]
        index = stored_points(store).get(point_key(point))
        if index is None or any((who, who) not in donor.same_code for who in point.code):
            return None
        if corrections.may_be_wrong(store, index, part):
            return None
        for old in stored_parts(store, name).get(part.identity, ()):
            if part.who is None or (part.who, old.who) in donor.same_code:
                return index, old
        return None

    def look_up(self, name: str, part: Part, batch: Batch) -> Copied | None:
        values = None
        found = np.zeros(len(batch.replicates), bool)
        for donor, store in self.stores.items():
            match = self._match(donor, name, part, batch.study.point(batch.point))
            if match is None:
                continue
            index, old = match
            numbers, rows = np.divmod(batch.replicates, store.layout.batch)
            is_stored = batch.replicates < store.study.replicates
            for number in np.unique(numbers[is_stored & ~found]).tolist():
                chunk = self._finished(store, name, Block(index, number, 0))
                if chunk is None:
                    batch.receipt.damaged_stores.add(str(store.location))
                if chunk is None or not len(chunk):
                    continue
                here = (numbers == number) & (rows < len(chunk)) & ~found
                copied = chunk[(rows[here], *old.where)]
                if values is None:
                    values = np.empty((len(found), *copied.shape[1:]))
                values[here] = copied
                found |= here
        if values is None:
            return None
        _count(batch, part, values[found])
        return Copied(values, found)


def _count(batch: Batch, part: Part, copied: Floats) -> None:
    batch.receipt.copied += copied.size
    failed = np.isnan(copied).any(axis=tuple(range(1, copied.ndim)))
    if part.who:
        batch.receipt.add_failures(
            str(part.who), int(failed.sum()), "it failed in the reused store"
        )


def _same_code(store: Store, code: UsersCode) -> frozenset[tuple[CodeName, CodeName]]:
    """Format 1 knows too little about its code for that to be trusted."""
    if store.schema.format_version == 1:
        return frozenset()
    pairs = set()
    masking = corrections.masking_code(store, code.study)
    for who, namesakes in code.study.code.items():
        if who in masking:
            continue
        for old, theirs in store.study.code.items():
            is_accepted = code.accept_edits and who == old
            if namesakes == theirs and (is_accepted or not code.edited_parts(store, who, old)):
                pairs.add((who, old))
    return frozenset(pairs)


def open_donors(places: Sequence[Any], target: Location, study: Study) -> list[Store]:
    """The older stores, if each has the seed and the grid of this study."""
    stores = [open_store(place) for place in places]
    for store in stores:
        check_streams(store)
        seed = stores[0].study.seed if study.seed is None else study.seed
        if store.location == target:
            raise InputError(f"reuse names {target}, the store of this run. Run into a new one.")
        if store.study.seed != seed:
            raise InputError(
                f"The store {store.location} has seed {store.study.seed}, and this study has "
                f"{seed}, so no path is the same. Give the study that seed, or leave the store out."
            )
        if store.study.grid != study.grid:
            raise InputError(
                f"The store {store.location} has {store.study.grid}, and this study has "
                f"{study.grid}, so no path is the same. Restore [grid], or leave the store out."
            )
    return stores


def has_whole_paths(store: Store) -> bool:
    """A path that was cut in time has other rounding than a whole one, and is never copied."""
    return store.is_ready and store.counts.segments == 1


def as_donor(store: Store, code: UsersCode) -> Donor:
    location = Location(store.location.address, was_reached=True)
    return Donor(location, store.attrs["digest"], _same_code(store, code))


def check_donor(donor: Donor, study: Study) -> None:
    """Compute a few of the values that would be copied, and refuse the store if they differ."""
    if not study.code or not recomputing.is_quick(study):
        return
    shelf = Shelf([donor])
    for store in shelf.stores.values():
        new_points = {point_key(study.point(index)): index for index in range(study.count)}
        for block, rows in recomputing.finished_blocks(store, most=8):
            point = new_points.get(point_key(store.study.point(block.point)))
            if point is not None:
                _compare(shelf, store, study, point, rows)


def _compare(shelf: Shelf, store: Store, study: Study, point: int, rows: range) -> None:
    first = Batch(study, point, np.array(rows))
    second = Batch(study, point, np.array(rows))
    behind_paths = " or ".join(map(str, study.point(point).code))
    for output in store.outputs:
        for part in output.parts(study) if output.per_replicate else ():
            copied = shelf.look_up(output.name, part, first) if part.who or behind_paths else None
            if copied is None or not copied.found.all():
                continue
            now = first.values(output.name, part)
            is_repeatable = recomputing.agree(now, second.values(output.name, part))
            if is_repeatable and not recomputing.agree(copied.values, now):
                raise InputError(
                    f"The store {store.location} was computed with other code or data: "
                    f"{recomputing.mismatch(part.who or behind_paths, copied.values, now)}. "
                    f"{corrections.hint(store)}Leave it out of reuse."
                )
