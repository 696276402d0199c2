"""Estimates and statistics, each on the first so many steps of a path."""

import functools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from hermsim.outputs.base import Output
from hermsim.outputs.batch import Batch, OutputPart
from hermsim.study.functions import estimates, further_paths_of, ready
from hermsim.study.record import Recorded
from hermsim.study.study import Study
from hermsim_core.functions.evaluation import Evaluated
from hermsim_core.support.arrays import Floats

# A guess at a user's function, which is called from Python on one path at a time.
_SECONDS_A_CALL = 1e-3
_SECONDS_A_POINT = 1e-7
_BUILT_IN_SECONDS_A_CALL = 5e-6


def evaluate_entry(entry: Recorded, size: int | None, batch: Batch) -> Evaluated:
    """Apply an estimator or a statistic to the first `size` steps of the paths, or to all."""
    size = batch.source.grid.steps if size is None else size
    setting = batch.setting(size)
    return ready(entry, setting.parameters)(batch.paths[:, : size + 1], setting)


def _estimate(entry: Recorded, size: int | None, batch: Batch) -> Floats:
    found = evaluate_entry(entry, size, batch)
    values = estimates(found)
    cause = found.cause or "the estimate was masked, or was not a finite number"
    batch.receipt.add_failures(str(entry.who), int(np.isnan(values).sum()), cause)
    return values


def _statistic(entry: Recorded, keys: list[str], size: int | None, batch: Batch) -> Floats:
    found = evaluate_entry(entry, size, batch)
    values = np.stack([found.column(key) for key in keys], axis=1)
    failed = np.isnan(values).any(axis=1)
    for key in found.columns.keys() - set(keys):
        failed |= ~np.isnan(found.column(key))
        found.fail(f"it gave the key {key!r}, which the store lacks; state its keys = [...]")
    cause = found.cause or "a key was missing, or was not a finite number"
    batch.receipt.add_failures(str(entry.who), int(failed.sum()), cause)
    return values


def _part(entry: Recorded, compute: Any, where: tuple[Any, ...], *details: Any) -> OutputPart:
    # The label is left out, so that a renamed entry can still be copied.
    identity = json.dumps([entry.name, entry.options, entry.batch, *details], sort_keys=True)
    if entry.is_built_in:
        return OutputPart(compute, where, identity, built_in=entry.name)
    return OutputPart(compute, where, identity, who=entry.who)


def _size_axis(study: Study) -> dict[str, Sequence[Any]]:
    """The dimension `size`. A study that sweeps its grid has none."""
    return {"size": study.record.sizes} if study.record.sizes else {}


def _sizes(study: Study) -> dict[tuple[int, ...], int | None]:
    """Each sample size, by its index along the axes that `_size_axis` gives.

    The whole path has the size None, so that its values can be copied between a study that sweeps
    its grid and a study that does not.
    """
    if not study.record.sizes:
        return {(): None}
    sizes = enumerate(study.record.sizes)
    return {(index,): None if size == study.grid.steps else size for index, size in sizes}


def _seconds(entries: Sequence[Recorded], study: Study) -> float:
    """A rough cost of applying these entries to one of the longest paths, at each of the sizes."""
    sizes = study.record.sizes or [study.most_steps]
    total = 0.0
    for entry in entries:
        a_call = _BUILT_IN_SECONDS_A_CALL if entry.is_built_in or entry.batch else _SECONDS_A_CALL
        a_point = entry.built().seconds_a_point if entry.is_built_in else _SECONDS_A_POINT
        total += a_call * len(sizes) + a_point * sum(sizes)
        if "draw" in further_paths_of(entry):  # it is taken to draw one path in each call
            total += study.demand.seconds * len(sizes)
    return total


class Estimate(Output):
    """The estimates of H, for each estimator and sample size."""

    name = "estimate"

    def is_kept(self, study: Study) -> bool:
        return bool(study.record.estimators)

    def axes(self, study: Study) -> dict[str, Sequence[Any]]:
        labels = [entry.label for entry in study.record.estimators]
        return {"estimator": labels, **_size_axis(study)}

    def parts(self, study: Study) -> list[OutputPart]:
        parts = []
        for i, entry in enumerate(study.record.estimators):
            for at, size in _sizes(study).items():
                compute = functools.partial(_estimate, entry, size)
                parts.append(_part(entry, compute, (i, *at), size))
        return parts

    def may_be_nan(self, study: Study) -> bool:
        return True

    def seconds(self, study: Study) -> float:
        return _seconds(study.record.estimators, study)


class Statistic(Output):
    """The numbers that the statistics give, for each quantity and sample size."""

    name = "statistic"

    def is_kept(self, study: Study) -> bool:
        return bool(study.record.statistics)

    def axes(self, study: Study) -> dict[str, Sequence[Any]]:
        return {"quantity": [each.label for each in study.quantities], **_size_axis(study)}

    def parts(self, study: Study) -> list[OutputPart]:
        parts = []
        quantities = study.quantities
        first = 0
        for entry in study.record.statistics:
            keys = [each.key for each in quantities if each.entry is entry]
            own = slice(first, first + len(keys))
            for at, size in _sizes(study).items():
                compute = functools.partial(_statistic, entry, keys, size)
                parts.append(_part(entry, compute, (own, *at), size, keys))
            first = own.stop
        return parts

    def may_be_nan(self, study: Study) -> bool:
        return True

    def seconds(self, study: Study) -> float:
        return _seconds(study.record.statistics, study)
