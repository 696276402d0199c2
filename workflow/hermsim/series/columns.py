"""Which columns of a table are series, and which tell the time."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from hermsim.series import calendar_parts, dates
from hermsim.series.stacking import check_stacking
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show

_DATE_NAME = re.compile(r"date.*|.*date|day|.*time_?stamp|epoch", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"(date|time|year|month|day|hour|week|period|step|trial|index|idx|unnamed)s?\b.*|[tnki]|id|yr|",
    re.IGNORECASE,
)


class Split(NamedTuple):
    series: pd.DataFrame
    times: pd.Index | None


def as_dates(labels: Any, date_format: str | None = None) -> pd.Index | None:
    """Any kind of dates as one kind, or None if they are something else."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if types.is_numeric_dtype(index) or isinstance(index, pd.MultiIndex):
        return None
    is_there = index.notna()
    found = dates.from_text(pd.Series(index[is_there]), date_format)
    if found is None or is_there.all():
        return found
    return pd.Index(pd.Series(found, np.flatnonzero(is_there)).reindex(range(len(index))))


def is_time_name(name: Any) -> bool:
    return isinstance(name, str) and bool(_TIME_NAME.fullmatch(name.strip()))


def index_times(index: pd.Index, date_format: str | None = None) -> pd.Index | None:
    """The times that an index holds, if it holds any."""
    if isinstance(index, pd.MultiIndex) or not types.is_numeric_dtype(index):
        return as_dates(index, date_format)
    found = dates.from_numbers(pd.Series(index), bool(_DATE_NAME.fullmatch(str(index.name))))
    if found is not None:
        return found
    # Sorting or joining tables shuffles their row numbers, which then say nothing about time.
    is_time = index.is_monotonic_increasing or (index.name and is_time_name(index.name))
    return index if is_time else None


def _numbers(column: pd.Series) -> pd.Series | None:
    """The column as floats, or None if it has dates or text that is not all numbers."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return None
    if column.dtype.kind == "c":
        raise InputError(f"The column {show(column.name)} is complex. Give real numbers.")
    try:
        return pd.Series(column.to_numpy(float, na_value=np.nan), name=column.name)
    except (TypeError, ValueError):
        return None


def _counts_time(column: pd.Series, is_first: bool) -> bool:
    """Whether a column of numbers is a clock or a row counter, which has no H."""
    distinct = np.unique(column.dropna())
    if len(distinct) < max(3, len(column) / 2):
        return False
    intervals = np.diff(distinct)
    even_share = np.isclose(intervals, np.median(intervals), rtol=0.02, atol=0).mean()
    is_in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    if is_time_name(column.name) and column.name:
        return bool(is_in_order or (even_share > 0.95 and len(distinct) > 0.9 * len(column)))
    # A path with a strong drift also rises evenly, but no two of its steps are the same.
    _, counts = np.unique((intervals / np.median(intervals)).round(7), return_counts=True)
    return bool(is_first and is_in_order and even_share > 0.5 and counts.max() > len(column) / 3)


def _is_counter(column: pd.Series) -> bool:
    """Whether all its steps are the same, as those of no measurement are."""
    steps = np.diff(column.to_numpy())
    return bool(len(steps) > 2 and steps[0] != 0 and np.all(steps == steps[0]))


def _with_clock(days: pd.Index, other: pd.Series) -> pd.Index | None:
    """Dates with the times of day that another column has, if it has those."""
    texts = other.astype(str).str.strip()
    if not isinstance(days, pd.DatetimeIndex) or not texts.str.fullmatch(r"\d\d?:\d\d.*").all():
        return None
    clock = dates.from_text("2000-01-01 " + texts)
    return None if clock is None else days + (clock - clock.normalize())


def _dates_in_parts(
    numeric: dict[int, pd.Series], text: dict[int, pd.Series], days: pd.Index | None
) -> pd.Index | None:
    """Dates from columns of years, months and so on, or `days` with a column of hours.

    The columns that were used are taken out of `numeric` and `text`.
    """
    if days is None:
        found = calendar_parts.from_parts(numeric | text)
    elif isinstance(days, pd.DatetimeIndex):
        found = calendar_parts.with_hours(days, numeric)
    else:
        found = None
    if found is None or numeric.keys() <= set(found.places):
        return days
    for at in found.places:
        del (numeric if at in numeric else text)[at]
    return found.dates


def _take_clock(
    numeric: dict[int, pd.Series], known: pd.Index | None, wanted: Sequence[str]
) -> pd.Index | None:
    """Take the columns that tell the time out of `numeric`, and give the best of them.

    `known` has the dates that other columns gave.
    """
    dated = []
    clocks = []
    counters = []
    for at, column in list(numeric.items()):
        if column.name in wanted or len(numeric) == 1:
            continue
        is_named = bool(_DATE_NAME.fullmatch(str(column.name)))
        as_date = dates.from_numbers(column, is_named) if is_named or at == 0 else None
        if as_date is not None:
            dated.append(as_date)
        elif _counts_time(column, at == 0):
            clocks.append(pd.Index(column))
        elif _is_counter(column) or calendar_parts.is_decimal_year(column, known):
            counters.append(pd.Index(column))
        else:
            continue
        del numeric[at]
    # In a file, row numbers come before a real clock.
    ranked = counters + clocks + dated
    return ranked[-1] if ranked else None


def split(table: pd.DataFrame, date_format: str | None = None, wanted: Sequence[str] = ()) -> Split:
    """Split a table into its series and its times.

    Text is left out with a warning. `wanted` names the series, or is empty to take them all.
    """
    numeric = {}
    text = {}
    times = None
    for at in range(table.shape[1]):
        column = table.iloc[:, at].reset_index(drop=True)
        if (numbers := _numbers(column)) is not None:
            numeric[at] = numbers
            continue
        found = as_dates(column, date_format) if times is None else _with_clock(times, column)
        if found is None:
            text[at] = column
        else:
            times = found
    clock = None
    if len(table):
        times = _dates_in_parts(numeric, text, times)
        clock = _take_clock(numeric, times, wanted)
    if not numeric:
        raise InputError(f"None of the columns {show(list(table.columns))} holds only numbers.")
    if date_format is not None and not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"No column has only dates of the format {date_format!r}. Correct it.")

    left_out = [column.name for column in text.values()]
    if wanted:
        # Dates that could not be read leave the order of the rows unchecked.
        left_out = [name for name in left_out if times is None and is_time_name(name)]
    if times is None:
        from_index = index_times(table.index, date_format)
        # Row numbers count for less than a clock in a column.
        is_plain = from_index is None or types.is_numeric_dtype(from_index)
        times = clock if clock is not None and is_plain else from_index
    check_stacking(table, times if isinstance(times, pd.DatetimeIndex) else None)

    if wanted:
        places = {column.name: at for at, column in numeric.items()}
        for name in set(wanted) - places.keys():
            raise InputError(f"The column {show(name)} is not a series of numbers. Choose another.")
        numeric = {places[name]: numeric[places[name]] for name in wanted}
    if left_out:
        warn(f"Columns that are not numbers were left out: {', '.join(map(show, left_out))}.")
    series = pd.DataFrame(numeric)
    series.columns = table.columns[list(numeric)]
    return Split(series, times)
