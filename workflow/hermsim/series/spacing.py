"""The order and the spacing of a series' times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hermsim_core.checks import warn
from hermsim_core.support.arrays import Flags, Floats, Ints

# An interval is a gap if it is more than this many usual steps. Months, and times that were printed
# with few digits, vary by less.
_LONGEST_STEP = 1.6
_DAY = 86_400
# What closes at weekends also has holidays: at most this share of days, and this many in a row.
_HOLIDAY_SHARE = 0.08
_LONGEST_HOLIDAY = 6
_SHOWN = 3


class Gaps(NamedTuple):
    after: Ints  # the rows that they follow
    missing: Floats  # roughly how many rows each lacks


def label_text(label: Any) -> str:
    """A time as messages show it. Midnight is left off a date."""
    if isinstance(label, pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def _seconds(times: pd.Index) -> Floats:
    """Dates and durations as seconds since the first. Plain numbers are left as they are."""
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((times - times[0]).total_seconds())
    return np.asarray(times, float)


def _closures(times: pd.DatetimeIndex, is_gap: Flags, step: float) -> Flags:
    """Which intervals are nights, weekends or holidays, if the series has those as a rule."""
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    is_overnight = days[1:] != days[:-1]
    by_weekday = np.bincount(times.day_of_week, minlength=7)
    # A weekday counts as closed if it has at most a tenth of the rows of the fullest one.
    is_open = by_weekday > 0.1 * by_weekday.max()
    closes_weekly = not is_open.all()
    closes_nightly = step < _DAY / 2 and is_gap[is_overnight].sum() > is_overnight.sum() / 2
    if not (closes_weekly or closes_nightly):
        return np.zeros(len(is_gap), bool)
    skipped = np.busday_count(days[:-1] + 1, days[1:], weekmask=is_open.tolist()).clip(0)
    skipped[~is_overnight] = 0
    is_short = skipped <= _LONGEST_HOLIDAY
    has_holidays = (
        closes_weekly and skipped[is_short].sum() <= _HOLIDAY_SHARE * is_overnight.sum() + 3
    )
    return np.asarray(is_overnight & (is_short if has_holidays else skipped == 0))


def find_gaps(times: pd.Index) -> Gaps:
    """The gaps in the times, which must be distinct and in rising order."""
    if len(times) < 3:
        return Gaps(np.zeros(0, np.int64), np.zeros(0))
    intervals = np.diff(_seconds(times))
    # A low quantile, as more than half of the intervals may be gaps.
    step = float(np.quantile(intervals, 0.2, method="lower"))
    is_gap = intervals > _LONGEST_STEP * step
    if isinstance(times, pd.DatetimeIndex) and step < 2 * _DAY:
        is_gap &= ~_closures(times, is_gap, step)
    return Gaps(np.flatnonzero(is_gap), np.round(intervals[is_gap] / step) - 1)


def _holiday_rows(times: pd.DatetimeIndex, values: Floats) -> Flags:
    """Which rows have no value, and would leave no gap if they were absent.

    Publishers keep such rows for holidays. The times are in order, along the last axis of `values`.
    """
    holidays = np.zeros(len(times), bool)
    present = np.flatnonzero(~np.isnan(values).all(axis=tuple(range(values.ndim - 1))))
    if len(present) < 3 or not times.is_unique:
        return holidays
    holidays[present[0] : present[-1]] = True
    holidays[present] = False
    for before in find_gaps(times[present]).after:
        holidays[present[before] : present[before + 1]] = False
    return holidays


def _listed(texts: list[str], count: int) -> str:
    return "; ".join(texts) + (f"; and {count - len(texts):,} more" if count > len(texts) else "")


def _warn_of_gaps(times: pd.Index) -> None:
    gaps = find_gaps(times)
    if not len(gaps.after):
        return
    longest = np.sort(gaps.after[np.argsort(-gaps.missing, kind="stable")[:_SHOWN]])
    texts = [f"{label_text(times[row])} to {label_text(times[row + 1])}" for row in longest]
    count = "a gap" if len(gaps.after) == 1 else f"{len(gaps.after):,} gaps"
    warn(
        f"The times have {count}, with about {gaps.missing.sum():,.0f} rows missing: "
        f"{_listed(texts, len(gaps.after))}. The rows are taken as evenly spaced, which distorts "
        "H. Use a stretch without gaps."
    )


def _without_copies(times: pd.Index, rows: Ints, values: Floats | None) -> Ints:
    """Drop the rows that only repeat the one before, and name all duplicate times."""
    is_duplicate = times[rows].duplicated()
    if not is_duplicate.any():
        return rows
    repeated = times[rows][is_duplicate].unique()
    listed = _listed([label_text(time) for time in repeated[:_SHOWN]], len(repeated))
    if values is not None:
        later = np.flatnonzero(is_duplicate)
        if np.array_equal(values[..., rows[later]], values[..., rows[later - 1]], equal_nan=True):
            warn(f"{len(later):,} duplicate rows were left out, at the times {listed}.")
            return np.asarray(rows[~is_duplicate])
    warn(
        f"{is_duplicate.sum():,} rows have duplicate times, with other values: {listed}. Each is "
        "taken as a step of its own, which distorts H if they are several series or readings. "
        "Keep one row for each time, or for a file name the column of the series with --by."
    )
    return rows


def rows_in_order(times: pd.Index, values: Floats | None) -> Ints:
    """The rows to use, in the order of time. It warns of whatever is not evenly spaced.

    `values` has time as its last axis, and is None if it is too large to look at.
    """
    rows = np.arange(len(times))
    if times.hasnans:
        warn(
            f"The time is missing at position {times.isna().argmax()}, and in "
            f"{times.isna().sum():,} rows in all. So their order and spacing are not checked."
        )
        return rows
    if not times.is_monotonic_increasing:
        if times.is_monotonic_decreasing:
            rows = rows[::-1]
        else:
            rows = np.asarray(times.argsort(kind="stable"))
            warn("The rows were not in the order of time, and have been sorted.")
    rows = _without_copies(times, rows, values)
    _warn_of_gaps(times[rows].unique())
    if values is not None and isinstance(times, pd.DatetimeIndex) and np.isnan(values).any():
        rows = rows[~_holiday_rows(times[rows], values[..., rows])]
    return rows
