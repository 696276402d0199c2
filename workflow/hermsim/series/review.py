"""Warning users of whatever in their data would mislead an estimate of H."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hermsim.series.containers import Data
from hermsim_core.checks import InputError, warn
from hermsim_core.diagnostics.faults import faults
from hermsim_core.diagnostics.layout import kind_warning, runs_down_the_rows
from hermsim_core.diagnostics.series import CheckedSeries, Dates
from hermsim_core.diagnostics.whiteness import whiteness
from hermsim_core.estimators.base import AnyEstimator, Estimator, require_length
from hermsim_core.estimators.contaminated import LocalWhittleNoise
from hermsim_core.estimators.running import as_floats, finite_span, steps_of, usable_spans
from hermsim_core.support import registry
from hermsim_core.support.arrays import Flags, Floats

# A path is tested for moving like a price if it has this many values, and on at most this many.
_SHORTEST_PRICE = 64
_LONGEST_PRICE_CHECKED = 2**20
# Over a narrower range the logarithm is nearly a straight line, and hardly changes H.
_LEAST_PRICE_RATIO = 2.0
# The gain in log-likelihood that is asked for, over the square root of the number of steps. The
# sizes of a Hermite process's steps have long memory, so chance gives more than a fixed gain.
_LEAST_GAIN = 1.0

# This much of the data is looked at to tell a path from increments, and one axis from another.
_SAMPLE_ROWS = 16
_SAMPLE_LENGTH = 2**16
# Every series is checked for faults in a table of up to this many, or in a smaller batch.
_MOST_COLUMNS = 200
_MOST_SERIES = 8
# Only this many values from the start of a series are checked for faults.
_LONGEST_CHECKED = 2**22
# Further faults are counted and not described.
_MOST_WARNINGS = 8
_A_FUNCTION_GETS_A_PATH = "Your function must take a path: it is given the sums of increments."


def moves_in_proportion(path: Floats) -> bool:
    """Whether a positive path is much better described by steps in its logarithm.

    This is Box and Cox's comparison of likelihoods, with Laplace errors to allow for heavy tails.
    It uses second differences, which have neither the drift nor the memory of the steps.
    """
    if len(path) < _SHORTEST_PRICE or not np.isfinite(path).all() or path.min() <= 0:
        return False
    if path.max() / _LEAST_PRICE_RATIO < path.min():
        return False
    logarithms = np.log(path) - np.log(path.max())
    plain_size = np.abs(np.diff(path / path.max(), 2)).mean()
    relative_size = np.abs(np.diff(logarithms, 2)).mean()
    if not plain_size or not relative_size:
        return False
    gain_per_step = np.log(plain_size / relative_size) - logarithms[1:-1].mean()
    return bool(gain_per_step * np.sqrt(len(path)) > _LEAST_GAIN)


def _hint_at_logarithms(data: Data, kind: str) -> None:
    """Warn once if a single path, or a column of a table, looks like a price."""
    is_batch = data.array.ndim > 1 and data.container != "table"
    if kind != "path" or data.is_simulated or is_batch:
        return
    for at in list(np.ndindex(data.array.shape[:-1]))[:_MOST_COLUMNS]:
        values = data.array[at][:_LONGEST_PRICE_CHECKED].to_numpy()
        if moves_in_proportion(values[finite_span(values)]):
            warn(
                f"{data.name(at)} is positive, and its steps grow with its level, as those of a "
                "price do. H is then usually estimated from the logarithms. For a file add --log, "
                "and in Python pass np.log of the values."
            )
            return


def _may_be_transposed(data: Data) -> bool:
    return not data.has_stated_axis and data.array.ndim == 2


@contextlib.contextmanager
def suggesting_transposition(data: Data, shortest: int) -> Iterator[None]:
    """Add a hint to a refusal of short series, if the data would be long enough the other way."""
    try:
        yield
    except InputError as error:
        if _may_be_transposed(data) and data.array.shape[0] > shortest:
            shape = data.array.shape
            raise InputError(
                f"{error} The array has the shape {shape}. If time runs down its rows, pass dim=0."
            ) from None
        if data.container == "table" and data.array.shape[0] > shortest:
            columns, rows = data.array.shape
            raise InputError(
                f"{error} The table has {columns:,} columns and {rows:,} rows, and each column is "
                "a series. If time runs along its rows, transpose it."
            ) from None
        raise


def require_enough(data: Data, needs: Any, kind: str) -> None:
    """Refuse series that are too short for something with a `shortest`."""
    with suggesting_transposition(data, needs.shortest):
        require_length(needs, steps_of(data.array.shape[-1], kind))


def _why_no_estimate(data: Data, at: tuple[int, ...], shortest: int) -> str:
    """Why the series at this index has no estimate, as the rest of a sentence about it."""
    values = as_floats(data.array[at].to_numpy())
    span = finite_span(values, keep_end=data.is_simulated)
    values = values[span]
    missing = np.flatnonzero(~np.isfinite(values))
    if len(missing):
        return (
            f"has {len(missing):,} NaN or infinite values, the first at "
            f"{data.where(span.start + int(missing[0]))}. Use a stretch without them."
        )
    if len(values) <= shortest:
        return f"is too short once the NaN at its ends are dropped: {len(values)} values are left."
    what = "is constant" if np.ptp(values) == 0 else "has constant increments, or repeats exactly"
    return f"{what}, so it has no Hurst index. Check the data."


def _usable_series(data: Data, shortest: int, kind: str) -> Flags:
    """Which of the series an estimator is given."""

    def are_usable(values: Any) -> Flags:
        rows = as_floats(values).reshape(-1, values.shape[-1])
        usable = np.zeros(len(rows), bool)
        for own, _ in usable_spans(rows, kind, data.is_simulated, shortest):
            usable[own] = True
        return usable.reshape(values.shape[:-1])

    return data.for_each_series(are_usable, bool).to_numpy()


def warn_of_failures(name: str, count: int, cause: str | None = None) -> None:
    """Say that a user's estimator gave no number for some series that have no fault."""
    if count:
        cause = cause or "the estimate was masked, or was not a finite number"
        warn(f"The estimator {name!r} failed on {count:,} paths, and left NaN there: {cause}")


def _review_failures(data: Data, found: Floats, estimator: AnyEstimator, kind: str) -> None:
    """Explain estimates that are NaN: by an error for one series, and a warning for several."""
    is_failed = np.isnan(found)
    if is_failed.any() and not registry.is_built_in(Estimator, estimator):
        # The data must not be blamed for what the user's code did.
        is_usable = _usable_series(data, estimator.shortest, kind)
        # A function has told of its failures already, with the errors that it raised.
        if isinstance(estimator, Estimator):
            warn_of_failures(estimator.name, int(np.sum(is_failed & is_usable)))
        is_failed = is_failed & ~is_usable
    failed = np.argwhere(is_failed)
    if not len(failed):
        return
    at = tuple(failed[0].tolist())
    why = f"{data.name(at)} {_why_no_estimate(data, at, estimator.shortest)}"
    if not found.ndim:
        raise InputError(why)
    counts = f"{len(failed)} of {found.size} series"
    warn(f"{counts} are constant or have NaN, and their estimate is NaN. {why}")


def _sample(data: Data) -> dict[int, Floats]:
    """The first few usable rows, by their number.

    They are taken along one dimension, so that lazy data is not all read again.
    """
    others = data.array.dims[:-1]
    corner = dict.fromkeys(others, slice(1)) | dict.fromkeys(others[-1:], slice(_SAMPLE_ROWS))
    some = as_floats(data.array.isel(corner)[..., :_SAMPLE_LENGTH].to_numpy())
    rows = enumerate(row[finite_span(row)] for row in some.reshape(-1, some.shape[-1]))
    return {n: row for n, row in rows if np.isfinite(row).all() and np.ptp(row)}


def _review_kind(data: Data, estimator: AnyEstimator, kind: str, is_stated: bool) -> None:
    """Warn if a path looks like increments, or increments look like a path.

    The rows of an array are judged together, but the columns of a table may differ in kind.
    """
    rows = _sample(data)
    if data.container == "table" and data.array.shape[0] > 1:
        groups = {f"{data.name((n,))}: ": [row] for n, row in rows.items()}
    else:
        groups = {"": list(rows.values())} if rows else {}
    for heading, group in groups.items():
        if doubt := kind_warning(group, kind, is_stated, series_count=len(groups)):
            note = "" if isinstance(estimator, Estimator) else f" {_A_FUNCTION_GETS_A_PATH}"
            warn(heading + doubt + note)
            return


def _series_to_check(data: Data, found: Floats) -> list[tuple[int, ...]]:
    """The indices of the series to check for faults.

    In a large batch only the two with the most extreme estimates are checked, as faults tend to
    give such estimates.
    """
    flat = np.flatnonzero(np.isfinite(found))
    if len(flat) > (_MOST_COLUMNS if data.container == "table" else _MOST_SERIES):
        flat = np.unique([np.nanargmin(found), np.nanargmax(found)])
    return [tuple(map(int, np.unravel_index(n, found.shape))) for n in flat]


def _dates(data: Data) -> Dates | None:
    """The times by the local clock, which people's days follow, if they are all dates."""
    if not isinstance(data.times, pd.DatetimeIndex) or data.times.hasnans:
        return None
    return np.asarray(data.times.tz_localize(None))


def _review_values(data: Data, found: Floats, estimator: AnyEstimator, kind: str) -> None:
    """Warn of outliers, rounding, filled stretches, cycles and drifts."""
    messages: list[str] = []
    dates = _dates(data)
    for at in _series_to_check(data, found):
        values = as_floats(data.array[at][:_LONGEST_CHECKED].to_numpy())
        span = finite_span(values)

        def where(index: int, first: int = span.start) -> str:
            return data.where(first + index)

        own_dates = None if dates is None else dates[span]
        series = CheckedSeries(values[span], kind, where, series_count=found.size, dates=own_dates)
        messages.extend(f"{data.name(at)} {fault}" for fault in faults(series))
        if isinstance(estimator, LocalWhittleNoise) and (doubt := whiteness(series, estimator)):
            messages.append(f"{data.name(at)} {doubt}")
    for message in messages[:_MOST_WARNINGS]:
        warn(message)
    if len(messages) > _MOST_WARNINGS:
        warn(f"{len(messages) - _MOST_WARNINGS} more faults were found in other series.")


def review(
    data: Data, found: Floats, estimator: AnyEstimator, kind: str, is_stated: bool = True
) -> None:
    """Raise or warn about the data behind these estimates."""
    _review_failures(data, found, estimator, kind)
    if _may_be_transposed(data) and runs_down_the_rows(data.array.to_numpy()):
        warn(
            f"The array has the shape {data.array.shape}, and is taken as {data.array.shape[0]:,} "
            "series. But time seems to run down its rows. If so pass dim=0, and if not dim=-1."
        )
        return
    _review_kind(data, estimator, kind, is_stated)
    _hint_at_logarithms(data, kind)
    # Replicates have only the faults that their model gave them.
    if "replicate" not in data.array.dims:
        _review_values(data, found, estimator, kind)


def review_range(estimator: AnyEstimator, found: Floats) -> None:
    """Warn of estimates at an end of the estimator's range, or outside (0, 1)."""
    stuck = np.isin(found, estimator.search or ())
    if stuck.any():
        warn(
            f"{stuck.sum()} of {found.size} estimates are at an end of the range "
            f"{estimator.search} that {estimator.name} searches. The best fit is there or beyond."
        )
    outside = ((found <= 0) | (found >= 1)) & ~stuck
    if outside.any():
        warn(f"{outside.sum()} of {found.size} estimates are outside (0, 1). They are not clipped.")
