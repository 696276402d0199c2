"""The values that an earlier release got wrong, which its stores may still hold.

Such values are never copied, and their store is continued only if many of them come out the same
today. Its other faults show in the few values of a user's code that are always computed again.
"""

import json

from hermsim.outputs.batch import OutputPart
from hermsim.store.fingerprints import uses_masked_arrays
from hermsim.store.store import Store
from hermsim.study.parts import CodeName
from hermsim.study.study import Study
from hermsim_core.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from hermsim_core.models.sde import SDE

FAULTY_RELEASE = "0.1.0"
_CORRECTED = ("cusum_test", "nourdin_tran", "first_passage")
# That release's null law of the CUSUM test stopped at this many steps, which matters below this H.
_LONGEST_NULL_LAW = 4096
_ROUGH_HURST = 0.6


def is_from_faulty_release(store: Store) -> bool:
    return bool(json.loads(store.attrs["versions"]).get("hermsim") == FAULTY_RELEASE)


def hint(store: Store) -> str:
    """A sentence that blames the faulty release for differing values, if it made the store."""
    if not is_from_faulty_release(store):
        return ""
    return (
        f"The cause may be a fault of hermsim {FAULTY_RELEASE}, which made it: see the changelog. "
    )


def masking_code(store: Store, study: Study) -> set[CodeName]:
    """The study's functions whose masked results this store may hold as numbers."""
    if not is_from_faulty_release(store):
        return set()
    return {who for who in study.code if uses_masked_arrays(*study.loaded(who))}


def may_be_wrong(store: Store, point: int, part: OutputPart) -> bool:
    """Whether the release that made a store had a fault in this part, at this point."""
    if part.built_in not in _CORRECTED or not is_from_faulty_release(store):
        return False
    process, _, model, grid, *_ = store.study.point(point)
    if part.built_in == "cusum_test":
        longest = max(store.study.record.sizes, default=grid.steps)
        return process.hurst < _ROUGH_HURST and longest > _LONGEST_NULL_LAW
    if part.built_in == "nourdin_tran":
        return isinstance(model, SDE)
    return isinstance(model, OrnsteinUhlenbeck) and model.start is None


def faulty_points(store: Store, part: OutputPart) -> list[int]:
    """The points of a store at which this part may be wrong."""
    if part.built_in not in _CORRECTED or not is_from_faulty_release(store):
        return []
    return [point for point in range(store.study.count) if may_be_wrong(store, point, part)]
