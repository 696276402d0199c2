"""Running an estimator on many series, whatever their scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.kernels.scaling import for_kernel, normalised_increments, normalised_rows
from hermsim_core.support.arrays import Floats, Ints, masked_as_nan
from hermsim_core.support.memory import keep_freed_tiles
from hermsim_core.support.messages import show
from hermsim_core.support.values import one_of

KINDS = ("path", "increments")
# An estimator is given about this many values at once, so that its arrays stay in the cache.
_BATCH_VALUES = 2**17
# Long series leave the cache anyway. Several of them then share the cost of a call.
_FEWEST_ROWS = 32
_MOST_VALUES = 2**20


def as_floats(data: Any) -> Floats:
    """Real data as an array of floats, with NaN where it is masked or missing."""
    try:
        array: Any = np.ma.asarray(data)
        if array.dtype.kind in "biufO" and array.ndim:
            return np.asarray(array.astype(float, copy=False).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"data = {show(data)} is not a series. Give real numbers, in rows of one length."
    )


def steps_of(length: int, kind: str) -> int:
    """The number of increments in a series of this length."""
    if one_of("kind", kind, KINDS) == "path":
        return max(length - 1, 0)
    return length


def normalised(rows: Floats) -> Floats:
    """Each row over a power of two near its size, which loses no digits."""
    return normalised_rows(for_kernel(rows))


def _apply_to_batch(estimator: Estimator, rows: Floats, kind: str) -> Floats:
    increments, usable = normalised_increments(for_kernel(rows), kind == "path")
    found = np.full(len(rows), np.nan)
    if not usable.any():
        return found
    estimates = estimator(increments if usable.all() else increments[usable])
    estimates = masked_as_nan(estimates)
    # One number would be spread over all the rows.
    if np.shape(estimates) != (usable.sum(),):
        raise InputError(
            f"The estimator {estimator.name} gave the shape {np.shape(estimates)} for "
            f"{usable.sum()} series. Return an array with one estimate for each row."
        )
    found[usable] = estimates
    return found


def apply(estimator: Estimator, data: Floats, kind: str = "path") -> Floats:
    """H along the last axis, and silently NaN for a series that has none."""
    rows = data.reshape(-1, data.shape[-1])
    found = np.empty(len(rows))
    length = rows.shape[1]
    batch = max(1, _BATCH_VALUES // length, min(_FEWEST_ROWS, _MOST_VALUES // length))
    keep_freed_tiles()
    with np.errstate(all="ignore"):
        for start in range(0, len(rows), batch):
            part = slice(start, start + batch)
            found[part] = _apply_to_batch(estimator, rows[part], kind)
    found[~np.isfinite(found)] = np.nan
    return found.reshape(data.shape[:-1])


def finite_span(values: Floats, keep_end: bool = False) -> slice:
    """All of a series but the NaN at its ends."""
    present = np.flatnonzero(~np.isnan(values))
    if not len(present):
        return slice(0, len(values))
    return slice(int(present[0]), len(values) if keep_end else int(present[-1]) + 1)


def _rows_by_span(
    rows: Floats, kind: str, keep_end: bool, shortest: int
) -> Iterator[tuple[list[int], slice]]:
    """Groups of rows with the same NaN at their ends, each with the span that is left."""
    by_span: dict[tuple[int, int], list[int]] = {}
    for n, row in enumerate(rows):
        span = finite_span(row, keep_end)
        by_span.setdefault((span.start, span.stop), []).append(n)
    for (start, stop), own in by_span.items():
        if steps_of(stop - start, kind) >= shortest:
            yield own, slice(start, stop)


def usable_spans(
    rows: Floats, kind: str, keep_end: bool, shortest: int
) -> Iterator[tuple[Ints, slice]]:
    """The rows that an estimator may be given, in groups that have the same span.

    Within its span such a row is long enough, finite, and has increments that vary.
    """
    for own, span in _rows_by_span(rows, kind, keep_end, shortest):
        _, usable = normalised_increments(for_kernel(rows[own, span]), kind == "path")
        if usable.any():
            yield np.array(own)[usable], span


def apply_within_ends(estimator: Estimator, data: Floats, kind: str, keep_end: bool) -> Floats:
    """Like `apply`, with the NaN at each series' ends dropped."""
    rows = data.reshape(-1, data.shape[-1])
    is_ragged = np.isnan(rows[:, [0, -1]]).any(axis=1)
    if not is_ragged.any():
        return apply(estimator, data, kind)
    found = np.full(len(rows), np.nan)
    for own, span in _rows_by_span(rows, kind, keep_end, estimator.shortest):
        found[own] = apply(estimator, rows[own, span], kind)
    return found.reshape(data.shape[:-1])
