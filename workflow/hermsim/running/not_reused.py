"""Telling the user what cannot be copied from an older store, and why."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from hermsim.outputs.base import Output, kept
from hermsim.outputs.batch import Part
from hermsim.running import corrections
from hermsim.running.preparation import Preparation
from hermsim.running.reuse import Donor, has_whole_paths, point_key, stored_parts, stored_points
from hermsim.store.matching import UsersCode
from hermsim.store.opening import current
from hermsim.store.progress import progress
from hermsim.store.store import Store
from hermsim.study.parts import CodeName
from hermsim.study.study import Study

_MOST_EXAMPLES = 3


def _listed(names: list[str], separator: str = ", ") -> str:
    shown = separator.join(names[:_MOST_EXAMPLES])
    more = len(names) - _MOST_EXAMPLES
    return f"{shown} and {more:,} more" if more > 0 else shown


def _why_other_code(store: Store, code: UsersCode, who: CodeName, stored_who: CodeName) -> str:
    if store.schema.format_version == 1:
        return f"a store of format 1 cannot show that {who} is unedited"
    if who in corrections.masking_code(store, code.study):
        return f"hermsim {corrections.FAULTY_RELEASE} stored masked results of {who} as numbers"
    if store.study.code.get(stored_who) != code.study.code[who]:
        return f"{who} is not the same function there"
    return f"{who} has been edited: {_listed(code.edited_parts(store, who, stored_who))}"


def _point_names(study: Study) -> Iterator[str]:
    """The name of each point, in the order of their numbers."""
    settings = [[f"{dim} = {label}" for label in labels] for dim, labels in study.dims.items()]
    return map(", ".join, itertools.product(*settings))


def _points(store: Store, donor: Donor, study: Study, code: UsersCode) -> dict[str, list[str]]:
    """The names of the study's points that are not copied, by the reason."""
    stored = {point_key(store.study.point(index)) for index in range(store.study.count)}
    by_reason = collections.defaultdict(list)
    for index, name in enumerate(_point_names(study)):
        point = study.point(index)
        edited = [who for who in point.code if (who, who) not in donor.same_code]
        if point_key(point) not in stored:
            reason = "it has no point with the same process, method and model"
        elif point_key(point) not in stored_points(store):
            reason = "several of its points have functions of the same name"
        elif edited:
            reason = _why_other_code(store, code, edited[0], edited[0])
        else:
            continue
        by_reason[reason].append(name)
    return by_reason


def _part_name(study: Study, output: Output, part: Part) -> str:
    if not part.where:
        return output.name
    entries, sizes = output.axes(study).values()
    entry, size = part.where
    labels = np.atleast_1d(np.array(entries)[entry])
    return f"{' and '.join(labels)} at size {sizes[size]}"


def _parts(store: Store, donor: Donor, study: Study, code: UsersCode) -> dict[str, list[str]]:
    """The names of the recorded values that are not copied, by the reason."""
    by_reason = collections.defaultdict(list)
    for output in kept(study):
        for part in output.parts(study) if output.per_replicate else ():
            twins = stored_parts(store, output.name).get(part.identity, [])
            if not twins:
                reason = "it has no such values"
            elif part.who and not any((part.who, old.who) in donor.same_code for old in twins):
                reason = _why_other_code(store, code, part.who, twins[0].who or part.who)
            elif corrections.faulty_points(store, part):
                reason = f"hermsim {corrections.FAULTY_RELEASE} had a fault there at some points"
            else:
                continue
            by_reason[reason].append(_part_name(study, output, part))
    return by_reason


def _gaps(store: Store, donor: Donor, study: Study, code: UsersCode) -> Iterator[tuple[str, str]]:
    """What is not copied, each with its reason."""
    if not has_whole_paths(store):
        yield "everything", "its paths are cut in time" if store.is_ready else "it is empty"
        return
    points = _points(store, donor, study, code)
    is_all = sum(map(len, points.values())) == study.count
    for reason, names in points.items():
        is_whole_study = len(names) == study.count
        yield "everything" if is_whole_study else f"the points {_listed(names, '; ')}", reason
    if is_all:
        return
    for reason, names in _parts(store, donor, study, code).items():
        yield _listed(names), reason
    if study.replicates > store.study.replicates:
        yield f"the replicates from {store.study.replicates:,} on", "it has none of them"
    state = progress(store).summary()
    if not state["complete"]:
        yield f"{state['paths'] - state['paths_done']:,} of its paths", "they are not finished"


def notes(prepared: Preparation) -> Iterator[str]:
    """A message for each older store from which some of the study is not copied."""
    for donor in prepared.donors:
        store = current(donor.location)
        if prepared.counts.segments > 1:
            gaps = [("everything", "the new store's paths are cut in time")]
        else:
            gaps = list(_gaps(store, donor, prepared.study, prepared.code))
        if gaps:
            lines = [f"  {what}, as {reason}" for what, reason in gaps]
            yield "\n".join([f"Not reused from {store.location}:", *lines])
