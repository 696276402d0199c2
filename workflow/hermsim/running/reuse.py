"""Copying what older stores have computed already, and telling the user what cannot be copied."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim.errors import StoreError
from hermsim.outputs.base import Output, kept
from hermsim.outputs.batch import Batch, Copied, OutputPart
from hermsim.running import corrections, recomputing
from hermsim.store.layout import Block, Counts
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_streams
from hermsim.store.opening import current, find_store, open_store
from hermsim.store.progress import progress
from hermsim.store.store import DAMAGED, Store
from hermsim.study.parts import CodeName
from hermsim.study.point import Point
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.estimators.learned import Learned
from hermsim_core.gaussian import noise
from hermsim_core.support.arrays import Floats

_MOST_EXAMPLES = 3


@dataclass(frozen=True)
class OlderStore:
    """An older store, as the client found it."""

    location: Location
    identity: tuple[Any, ...]
    # The code that is unchanged, as pairs of its names in the new study and in the old one.
    same_code: frozenset[tuple[CodeName, CodeName]]
    same_training: bool = True  # whether the learned estimator is taken to give its values again


def point_key(point: Point) -> str:
    """A text that is equal for two points if they have equal tables, and the same noise."""
    return point.key


@functools.lru_cache(maxsize=8)
def stored_points(store: Store) -> dict[str, int]:
    """Each point's number by its key. Points that two lambdas give one key are left out."""
    keys = [point_key(store.study.point(index)) for index in range(store.study.count)]
    counts = collections.Counter(keys)
    return {key: index for index, key in enumerate(keys) if counts[key] == 1}


@functools.lru_cache(maxsize=32)
def stored_parts(store: Store, name: str) -> dict[str, list[OutputPart]]:
    """The parts of a stored output, by their identity."""
    found = collections.defaultdict(list)
    for output in store.outputs:
        for part in output.parts(store.study) if output.name == name else ():
            found[part.identity].append(part)
    return found


def _identity(store: Store) -> tuple[Any, ...]:
    """What changes if another store takes this one's place."""
    return store.attrs["digest"], store.overwrites


class ReusableStores:
    """The older stores that one task can copy from, with a cache of the chunks last read."""

    def __init__(self, older_stores: Sequence[OlderStore]) -> None:
        self.stores: dict[OlderStore, Store] = {}
        for older in older_stores:
            with contextlib.suppress(StoreError, InputError):  # what is gone is computed
                store = find_store(older.location)
                if store and _identity(store) == older.identity and has_whole_paths(store):
                    self.stores[older] = store
        self._finished = functools.lru_cache(maxsize=8)(self._read_finished)

    @staticmethod
    def _read_finished(store: Store, name: str, block: Block) -> Floats | None:
        """The finished rows of a chunk, or None if it is damaged."""
        count = store.finished_rows(block)
        if count == DAMAGED:
            return None
        try:
            values = store.read(name, block)[:count] if count else np.empty(0)
        except StoreError:
            return None
        # After the read, so that the chunk cannot be a successor's.
        return None if store.is_replaced() else values

    def _match(
        self, older: OlderStore, name: str, part: OutputPart, point: Point
    ) -> tuple[int, OutputPart] | None:
        """The number of the same point in an older store, and the same part there, or None."""
        store = self.stores[older]
        index = stored_points(store).get(point_key(point))
        if index is None or any((who, who) not in older.same_code for who in point.code):
            return None
        if corrections.may_be_wrong(store, index, part):
            return None
        if part.built_in == Learned.name and not older.same_training:
            return None
        for old in stored_parts(store, name).get(part.identity, ()):
            if part.who is None or (part.who, old.who) in older.same_code:
                return index, old
        return None

    def look_up(self, name: str, part: OutputPart, batch: Batch) -> Copied | None:
        """The values that the older stores hold of a part for this batch, or None if none do."""
        values = None
        found = np.zeros(len(batch.replicates), bool)
        for older, store in self.stores.items():
            match = self._match(older, name, part, batch.study.point(batch.point))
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
        _count_copied(batch, part, values[found])
        return Copied(values, found)


def _count_copied(batch: Batch, part: OutputPart, copied: Floats) -> None:
    """Enter copied values in the batch's receipt. A copied NaN counts as a failure."""
    batch.receipt.copied += copied.size
    failed = np.isnan(copied).any(axis=tuple(range(1, copied.ndim)))
    if part.who:
        batch.receipt.add_failures(
            str(part.who), int(failed.sum()), "it failed in the reused store"
        )


def _same_code(store: Store, code: UsersCode) -> frozenset[tuple[CodeName, CodeName]]:
    """The pairs of names, new and old, under which a store has the same code as the study.

    There are none for format 1, which knows too little about its code to be trusted.
    """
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


def why_no_path_is_shared(store: Store, study: Study) -> str | None:
    """The reason that a store has none of the paths of a study with a seed, if there is one."""
    if store.attrs["stream_version"] != noise.STREAM_VERSION:
        return f"has stream version {store.attrs['stream_version']}"
    if store.study.seed != study.seed:
        return f"has seed {store.study.seed}, and this study has {study.seed}"
    if set(store.study.grids.values).isdisjoint(study.grids.values):
        return f"has the grid {store.study.grids.spec}, and this study has {study.grids.spec}"
    if store.study.independent != study.independent:
        theirs = str(store.study.independent).lower()
        return f"has independent = {theirs}, and this study has not"
    return None


def open_older_stores(places: Sequence[Any], target: Location, study: Study) -> list[Store]:
    """Open the older stores, and refuse one that lacks the seed or the grid of this study."""
    stores = [open_store(place) for place in places]
    if stores and study.seed is None:
        study = study.replace(seed=stores[0].study.seed)
    for store in stores:
        check_streams(store)
        if store.location == target:
            raise InputError(
                f"reuse names {target}, the store of this run. Run into a new one, or add "
                "--overwrite (overwrite=True in Python) and leave this one out of reuse."
            )
        if reason := why_no_path_is_shared(store, study):
            raise InputError(
                f"The store {store.location} {reason}, so no path is the same. Make the study "
                "agree with it, or leave the store out."
            )
    return stores


def has_whole_paths(store: Store) -> bool:
    """Whether a store's paths are whole.

    A path that was cut in time has other rounding than a whole one, and is never copied.
    """
    return store.is_ready and store.counts.segments == 1


def as_older_store(store: Store, code: UsersCode) -> OlderStore:
    """What the workers need to know of a store to copy from it."""
    location = Location(store.location.address, was_reached=True)
    return OlderStore(location, _identity(store), _same_code(store, code))


def check_older_store(older: OlderStore, study: Study) -> None:
    """Compute a few of the values that would be copied, and refuse the store if they differ."""
    if not recomputing.may_have_changed(study) or not recomputing.is_quick(study):
        return
    reusable = ReusableStores([older])
    for store in reusable.stores.values():
        new_points = {point_key(study.point(index)): index for index in range(study.count)}
        for block, rows in recomputing.finished_blocks(store, most=8):
            point = new_points.get(point_key(store.study.point(block.point)))
            if point is not None:
                _compare(reusable, store, study, point, rows)


def _compare(reusable: ReusableStores, store: Store, study: Study, point: int, rows: range) -> None:
    """Refuse a store whose values for these replicates differ from newly computed ones."""
    first = Batch(study, point, np.array(rows))
    second = Batch(study, point, np.array(rows))
    code_behind_paths = " or ".join(map(str, study.point(point).code))
    for output in store.outputs:
        for part in output.parts(study) if output.per_replicate else ():
            who = recomputing.suspect(part, code_behind_paths)
            copied = reusable.look_up(output.name, part, first) if who else None
            if copied is None or not copied.found.all():
                continue
            now = first.values(output.name, part)
            is_repeatable = recomputing.agree(now, second.values(output.name, part))
            if is_repeatable and not recomputing.agree(copied.values, now, part):
                raise InputError(
                    f"The store {store.location} was computed with other code or data: "
                    f"{recomputing.mismatch(who, copied.values, now)}. "
                    f"{corrections.hint(store)}Leave it out of reuse."
                )


def _listed(names: list[str], separator: str = ", ") -> str:
    """The first few names, and the number of the others."""
    shown = separator.join(names[:_MOST_EXAMPLES])
    more = len(names) - _MOST_EXAMPLES
    return f"{shown} and {more:,} more" if more > 0 else shown


def _why_other_code(store: Store, code: UsersCode, who: CodeName, stored_who: CodeName) -> str:
    """The reason that a store's results of some of the user's code cannot be copied."""
    if store.schema.format_version == 1:
        return f"a store of format 1 cannot show that {who} is unedited"
    if who in corrections.masking_code(store, code.study):
        return f"hermsim {corrections.FAULTY_RELEASE} stored masked results of {who} as numbers"
    if store.study.code.get(stored_who) != code.study.code[who]:
        return f"{who} is not the same function there"
    if edited := code.edited_parts(store, who, stored_who):
        return f"{who} has been edited: {_listed(edited)}"
    return "your code no longer gives all the values that are stored"


def _point_names(study: Study) -> Iterator[str]:
    """The name of each point, in the order of their numbers."""
    settings = [[f"{dim} = {label}" for label in labels] for dim, labels in study.dims.items()]
    return map(", ".join, itertools.product(*settings))


def _points_not_copied(
    store: Store, older: OlderStore, study: Study, code: UsersCode
) -> dict[str, list[str]]:
    """The names of the study's points that are not copied, by the reason."""
    stored = {point_key(store.study.point(index)) for index in range(store.study.count)}
    by_reason = collections.defaultdict(list)
    for index, name in enumerate(_point_names(study)):
        point = study.point(index)
        edited = [who for who in point.code if (who, who) not in older.same_code]
        if point_key(point) not in stored:
            reason = "it has no point with the same process, grid, method and model"
        elif point_key(point) not in stored_points(store):
            reason = "several of its points have functions of the same name"
        elif edited:
            reason = _why_other_code(store, code, edited[0], edited[0])
        else:
            continue
        by_reason[reason].append(name)
    return by_reason


def _part_name(study: Study, output: Output, part: OutputPart) -> str:
    if not part.where:
        return output.name
    entries, *_ = output.axes(study).values()
    labels = " and ".join(np.atleast_1d(np.array(entries)[part.where[0]]))
    sizes = study.record.sizes  # a study that sweeps its grid has none
    return f"{labels} at size {sizes[part.where[1]]}" if sizes else labels


def _parts_not_copied(
    store: Store, older: OlderStore, study: Study, code: UsersCode
) -> dict[str, list[str]]:
    """The names of the recorded values that are not copied, by the reason."""
    by_reason = collections.defaultdict(list)
    for output in kept(study):
        for part in output.parts(study) if output.per_replicate else ():
            same_parts = stored_parts(store, output.name).get(part.identity, [])
            if not same_parts:
                reason = "it has no such values"
            elif part.who and not any((part.who, old.who) in older.same_code for old in same_parts):
                reason = _why_other_code(store, code, part.who, same_parts[0].who or part.who)
            elif part.built_in == Learned.name and not older.same_training:
                reason = "it rests on a training, and some stored values no longer come out"
            elif corrections.faulty_points(store, part):
                reason = f"hermsim {corrections.FAULTY_RELEASE} had a fault there at some points"
            else:
                continue
            by_reason[reason].append(_part_name(study, output, part))
    return by_reason


def _all_not_copied(
    store: Store, older: OlderStore, study: Study, code: UsersCode
) -> Iterator[tuple[str, str]]:
    """What is not copied, each with its reason."""
    if not has_whole_paths(store):
        yield "everything", "its paths are cut in time" if store.is_ready else "it is empty"
        return
    points = _points_not_copied(store, older, study, code)
    is_all = sum(map(len, points.values())) == study.count
    for reason, names in points.items():
        is_whole_study = len(names) == study.count
        what = "everything" if is_whole_study else f"the points {_listed(names, '; ')}"
        yield what, reason
    if is_all:
        return
    for reason, names in _parts_not_copied(store, older, study, code).items():
        yield _listed(names), reason
    if study.replicates > store.study.replicates:
        yield f"the replicates from {store.study.replicates:,} on", "it has none of them"
    state = progress(store).summary()
    if not state["complete"]:
        yield f"{state['paths'] - state['paths_done']:,} of its paths", "they are not finished"


def not_reused_notes(
    older_stores: Sequence[OlderStore], study: Study, code: UsersCode, counts: Counts
) -> Iterator[str]:
    """A message for each older store from which some of the study is not copied."""
    for older in older_stores:
        store = current(older.location)
        if counts.segments > 1:
            gaps = [("everything", "the new store's paths are cut in time")]
        else:
            gaps = list(_all_not_copied(store, older, study, code))
        if gaps:
            lines = [f"  {what}, as {reason}" for what, reason in gaps]
            yield "\n".join([f"Not reused from {store.location}:", *lines])
