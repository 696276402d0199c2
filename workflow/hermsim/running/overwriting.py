"""What `overwrite` makes of a store that the study does not continue.

The study runs into a draft, with the old store as one more store to reuse. Drafts that stopped runs
have left are continued if they hold this study, and are otherwise reused as well.
`store.replacement` then puts the finished draft in the old store's place.
"""

import dataclasses
from dataclasses import dataclass

from hermsim.running import recomputing, reuse
from hermsim.running.reuse import OlderStore
from hermsim.store import replacement
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_match
from hermsim.store.store import Store
from hermsim.study.study import Study
from hermsim_core.checks import InputError


@dataclass
class Overwrite:
    """A store that is to be replaced, and the work that its replacement can keep."""

    old: Store
    draft: Location
    started_draft: Store | None  # if a stopped run had begun it
    sources: list[Store]  # to copy from
    # Stores whose code looks unedited but gives other values, as when a file that it reads changed.
    outdated: set[Location]

    def older_stores(self, study: Study, code: UsersCode) -> tuple[OlderStore, ...]:
        """The stores to copy from. An outdated one gives nothing that rests on code or training."""
        found = []
        for store in self.sources:
            if reuse.why_no_path_is_shared(store, study):
                continue
            older = reuse.as_older_store(store, code)
            if store.location in self.outdated or not _gives_its_values(older, study):
                # Only a few values are compared, so the other functions may have changed as well.
                older = dataclasses.replace(older, same_code=frozenset(), same_training=False)
            found.append(older)
        return tuple(found)


def _gives_its_values(older: OlderStore, study: Study) -> bool:
    try:
        reuse.check_older_store(older, study)
    except InputError:
        return False
    return True


def _continues(store: Store, study: Study, code: UsersCode, outdated: set[Location]) -> bool:
    """Whether the study continues a store. A store that only its values rule out is `outdated`."""
    try:
        check_match(store, study, code)
    except InputError:
        return False
    try:
        recomputing.check_values(store, study.with_keys(store.study.found_keys))
    except InputError:
        outdated.add(store.location)
        return False
    return True


def plan(old: Store, study: Study, code: UsersCode, is_one_of_shards: bool) -> Overwrite | None:
    """How to replace a store, or None if the study continues it as it is."""
    outdated: set[Location] = set()
    if _continues(old, study, code, outdated):
        return None
    instead = (
        f"Run into a new store, with --reuse {old.location} (reuse= in Python) to copy whatever "
        "matches."
    )
    if not old.location.is_local:
        raise InputError(
            f"The store {old.location} holds other results, and cannot be overwritten: an object "
            f"store cannot replace many files in one safe step. {instead}"
        )
    if is_one_of_shards:
        raise InputError(
            f"The store {old.location} holds other results, and a shard cannot overwrite it: no "
            f"shard knows when the others are done. {instead}"
        )
    drafts = replacement.drafts(old)
    started = next((each for each in drafts if _continues(each, study, code, outdated)), None)
    others = [each for each in drafts if each is not started]
    place = started.location if started else replacement.new_draft(old.location)
    return Overwrite(old, place, started, [old, *others], outdated)
