"""Dates that are spread over several columns, or over the rows and the columns of a table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from hermsim.series.stacking import check_stacking, looks_like_years
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
# A quarter is dated by its first month.
_QUARTERS = {"q1": 1, "q2": 4, "q3": 7, "q4": 10}
_YEAR_HEADINGS = ("year", "yr", "yyyy")
# The weeks of a year, the days of a month, and the hours or half-hours of a day, by the number
# of days from one row to the next.
_COLUMNS_IN_A_ROW = {(365, 366): (12, 52, 53, 365, 366), (28, 31): (31,), (1, 1): (24, 48)}
# The months of a year, of which one may be empty.
_FEWEST_FOLDED = 11


class _Part(NamedTuple):
    name: str
    headings: tuple[str, ...]
    lowest: int
    highest: int


# "mm" and "min" are not among the headings, as they may be millimetres and a minimum.
_MONTH = _Part("month", ("month", "mo", "mon", "mth"), 1, 12)
_DAY = _Part("day", ("day", "da", "dy"), 1, 31)
_HOUR = _Part("hour", ("hour", "hr"), 0, 24)
_MINUTE = _Part("minute", ("minute",), 0, 59)


class Assembled(NamedTuple):
    dates: pd.DatetimeIndex
    places: list[int]  # of the columns that the dates were made from


def _word(label: Any) -> str:
    return str(label).strip().rstrip(".").lower()


def _is_whole(column: pd.Series, lowest: int, highest: int) -> bool:
    if not types.is_numeric_dtype(column) or not lowest <= column.iloc[0] <= highest:
        return False
    return bool(column.between(lowest, highest).all() and (column % 1 == 0).all())


def _is_in_order(values: pd.Series) -> bool:
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _as_months(column: pd.Series) -> pd.Series:
    """The numbers of months in place of their names or of quarters. Other columns are unchanged."""
    if types.is_numeric_dtype(column):
        if _word(column.name) in ("quarter", "qtr") and _is_whole(column, 1, 4):
            return (3 * column - 2).rename("month")
        return column
    for names in (_MONTHS, _QUARTERS):
        if _word(column.iloc[0]) in names:
            return column.map(_word).astype(object).map(names).astype(float).rename("month")
    return column


def _year_column(columns: Mapping[int, pd.Series]) -> int | None:
    """The place of the column that is headed as years, or else of one that rises as they do."""
    for at, column in columns.items():
        if _word(column.name) in _YEAR_HEADINGS and _is_whole(column, 1, 9999):
            return at
    for at, column in columns.items():
        if looks_like_years(column) and _is_in_order(column):
            return at
    return None


def _part_column(columns: Mapping[int, pd.Series], part: _Part, count: pd.Series) -> int | None:
    """The place of the column with this part of the date.

    `count` orders the rows by the larger parts. A column with no known heading is believed only if
    it puts in order the rows that those parts do not tell apart, which measurements never do.
    """
    possible = {
        at: column for at, column in columns.items() if _is_whole(column, part.lowest, part.highest)
    }
    for at, column in possible.items():
        if _word(column.name) in part.headings:
            return at
    for at, column in possible.items():
        finer = 100 * count + column
        spans_its_range = column.max() >= 0.5 * part.highest
        if spans_its_range and _is_in_order(finer) and finer.nunique() >= 2 * count.nunique():
            return at
    return None


def _from_day_of_year(columns: Mapping[int, pd.Series], years: pd.Series) -> Assembled | None:
    for at, column in columns.items():
        if _is_whole(column, 1, 366) and column.max() >= 365 and years.duplicated().mean() > 0.9:
            count = 1000 * years + column
            if _is_in_order(count) and count.is_unique:
                dates = pd.to_datetime(count.astype(int).astype(str), format="%Y%j")
                return Assembled(pd.DatetimeIndex(dates), [at])
    return None


def from_parts(columns: Mapping[int, pd.Series]) -> Assembled | None:
    """The dates in columns of years, months and so on, if there are such columns."""
    rest = {at: _as_months(column) for at, column in columns.items()}
    year_at = _year_column(rest)
    if year_at is None:
        return None
    count = rest.pop(year_at)
    parts = {"year": count}
    places = [year_at]
    for part in (_MONTH, _DAY, _HOUR, _MINUTE):
        at = _part_column(rest, part, count)
        if at is None:
            break
        parts[part.name] = rest.pop(at)
        places.append(at)
        count = 100 * count + parts[part.name]
    try:
        if "month" in parts:
            dates = pd.to_datetime(pd.DataFrame({"day": 1, **parts}))
            return Assembled(pd.DatetimeIndex(dates), places)
        by_day = _from_day_of_year(rest, parts["year"])
    except (ValueError, TypeError):
        return None
    return None if by_day is None else Assembled(by_day.dates, places + by_day.places)


def with_hours(days: pd.DatetimeIndex, columns: Mapping[int, pd.Series]) -> Assembled | None:
    """Dates that repeat, with the hours that a column of that name has."""
    if days.is_unique or not days.equals(days.normalize()):
        return None
    for at, column in columns.items():
        if _word(column.name) in _HOUR.headings and _is_whole(column, _HOUR.lowest, _HOUR.highest):
            return Assembled(days + pd.to_timedelta(column.to_numpy(), unit="h"), [at])
    return None


def is_decimal_year(column: pd.Series, dates: pd.Index | None) -> bool:
    """Whether a column only repeats the dates, as 1901.042 does for January 1901."""
    if not isinstance(dates, pd.DatetimeIndex) or not abs(column.max() - dates.max().year) <= 1:
        return False
    years = dates.year + dates.day_of_year / 365.25
    # A month may be dated by its start, its middle or its end.
    return bool((column - years.to_numpy()).abs().max() < 0.1)


def _month_columns(headings: pd.Index) -> dict[int, int]:
    """The month of each column by its place, if the columns make up a whole year."""
    known = [_MONTHS, _QUARTERS]
    if _word(headings.name) in _MONTH.headings:
        known.append({str(month): month for month in range(1, 13)})
    words = list(map(_word, headings))
    for names in known:
        months = {at: names[word] for at, word in enumerate(words) if word in names}
        if sorted(months.values()) == sorted(set(names.values())):
            return months
    return {}


def _years_of_rows(table: pd.DataFrame, months: Mapping[int, int]) -> tuple[Any, int | None]:
    """The year of each row, and the place of their column unless they are the index."""
    others = {at: table.iloc[:, at] for at in range(table.shape[1]) if at not in months}
    if (at := _year_column(others)) is not None:
        return others[at].to_numpy(int), at
    if table.index.nlevels == 1 and _year_column({0: table.index.to_series()}) is not None:
        return table.index.to_numpy(int), None
    return None, None


def unfold_years(table: pd.DataFrame) -> pd.DataFrame:
    """One dated series, if the table has a row for each year and a column for each month.

    Quarters are read in the same way. Any other table is given back as it is.
    """
    months = _month_columns(table.columns)
    if not months or table.empty:
        return table
    check_stacking(table, None)
    years, year_at = _years_of_rows(table, months)
    if years is None:
        warn(
            "The columns are the months or quarters of a year, but no column has the years. So "
            "each column is taken as a series. If they are one series, add a column 'year'."
        )
        return table
    try:
        values = table.iloc[:, list(months)].apply(pd.to_numeric).to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"A month has a value that is no number ({error}). Correct it.") from None

    # Months are counted from January of the row's year.
    offsets = np.array(list(months.values())) - 1
    january = int(offsets.argmin())
    headings = [table.columns[at] for at in months]
    if january and np.all(np.diff(np.roll(offsets, -january)) > 0):
        offsets[:january] -= 12
        warn(
            f"Each row runs from {show(headings[0])} to {show(headings[-1])}. Its year is taken as "
            "that of its January. H does not depend on that, but the dates do."
        )
    left_out = [name for at, name in enumerate(table.columns) if at not in (*months, year_at)]
    if left_out:
        warn(
            "The columns of the year are read as one series, and these were left out: "
            f"{', '.join(map(show, left_out))}."
        )
    rows = np.argsort(years, kind="stable")
    columns = np.argsort(offsets)
    since_1970 = 12 * (years[rows, None] - 1970) + offsets[columns]
    dates = since_1970.ravel().astype("datetime64[M]").astype("datetime64[s]")
    name = f"{headings[columns[0]]}-{headings[columns[-1]]}"
    return pd.DataFrame({name: values[rows][:, columns].ravel()}, pd.DatetimeIndex(dates))


def _days_between_rows(times: pd.Index) -> float:
    if isinstance(times, pd.DatetimeIndex):
        return float(np.median(np.abs((times[1:] - times[:-1]).days)))
    is_yearly = looks_like_years(times.to_series()) and times.is_unique
    return 365 if is_yearly else np.nan


def warn_if_folded(headings: Sequence[Any], times: pd.Index | None) -> None:
    """Warn of columns that may be the parts of each row's year, month or day."""
    if times is None or len(times) < 2 or len(headings) < _FEWEST_FOLDED:
        return
    numbered = sum(bool(re.fullmatch(r"\D{0,5}\d{1,3}(:\d\d)?", str(name))) for name in headings)
    # Many languages share a few of the English abbreviations.
    has_months = sum(_word(name)[:3] in _MONTHS for name in headings) >= 4
    count = 12 if has_months else numbered
    days = _days_between_rows(times)
    for (fewest, most), counts in _COLUMNS_IN_A_ROW.items():
        if fewest <= days <= most and count in counts:
            warn(
                "Each column is taken as a series, but together they may be one series that "
                "runs along each row in turn. If so, write it as one column, or head the months "
                "of a year Jan to Dec."
            )
