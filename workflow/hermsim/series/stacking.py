"""Tables that have several series below one another, with a column that tells them apart."""

import itertools
import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from hermsim.series.dates import is_date_like
from hermsim_core.checks import InputError, warn
from hermsim_core.support.arrays import Ints
from hermsim_core.support.messages import show

# Such a column divides the time of one series.
_CALENDAR_NAME = re.compile(
    r"(year|yr|season|quarter|qtr|month|mon?|week|(week)?day|doy|date|hour|hr|minute|time|period"
    r"|jahr|monat|année|mois|año|mes)s?",
    re.IGNORECASE,
)
# Such a column names a series, even if it holds numbers.
_GROUP_NAME = re.compile(
    r"(subject|participant|patient|station|site|sensor|symbol|ticker|series|replicate|country"
    r"|firm|group)(\W?(_?id|_?no|_?code|_?name))?|(.*[_ ])?id",
    re.IGNORECASE,
)
# A group with fewer rows is too short to be a series.
_FEWEST_ROWS = 16
_MOST_CANDIDATES = 6
_FIRST_ROWS = 64


def looks_like_years(column: pd.Series) -> bool:
    """Whether these are whole numbers that could be years, most of them a year apart."""
    if not types.is_numeric_dtype(column) or column.hasnans or column.empty:
        return False
    if not 1000 <= column.iloc[0] <= 2500 or (column % 1 != 0).any():
        return False
    distinct = np.unique(column)
    return bool(len(distinct) > 1 and np.mean(np.diff(distinct) == 1) > 0.8)


def _is_text(column: pd.Series) -> bool:
    return not types.is_numeric_dtype(column) and column.dtype.kind not in "mM"


def _has_calendar_name(column: pd.Series) -> bool:
    return bool(_CALENDAR_NAME.fullmatch(str(column.name).strip()))


def _has_group_name(column: pd.Series) -> bool:
    return bool(_GROUP_NAME.fullmatch(str(column.name).strip()))


def _codes(column: pd.Series) -> Ints:
    """The same number for rows that have the same value."""
    hashable = column.astype(str) if column.dtype == object else column
    # NA may be the name of a group, though it was read as a missing value.
    codes, _ = pd.factorize(hashable, use_na_sentinel=False)
    return np.asarray(codes)


def _is_in_blocks(codes: Ints) -> bool:
    """Whether each group follows the one before it whole."""
    return bool(np.count_nonzero(np.diff(codes)) == codes.max())


def _takes_turns(codes: Ints) -> bool:
    """Whether the groups alternate row by row."""
    count = codes.max() + 1
    return np.array_equal(codes[count:], codes[:-count])


def _may_name_groups(column: pd.Series) -> bool:
    if len(column) < 2 * _FEWEST_ROWS or column.dtype.kind in "mMc" or _has_calendar_name(column):
        return False
    if _is_text(column) and is_date_like(str(column.iloc[0])):
        return False
    is_label = _is_text(column) or _has_group_name(column)
    if not is_label:
        first = column.iloc[:_FIRST_ROWS].to_numpy(float, na_value=np.nan)
        if not np.array_equal(first, first.round()) or looks_like_years(column):
            return False
    codes = _codes(column)
    if not 2 <= codes.max() + 1 <= len(column) / _FEWEST_ROWS:
        return False
    # Numbers that go round twelve or twenty-four values are months or hours.
    is_calendar = codes.max() + 1 in (12, 24)
    return is_label or _is_in_blocks(codes) or (_takes_turns(codes) and not is_calendar)


def _repeats_only_across(clock: pd.Series, groups: Sequence[pd.Series]) -> bool:
    """Whether many times repeat, but hardly any within a group."""
    repeats = clock.duplicated().sum()
    if repeats < _FEWEST_ROWS:
        return False
    codes = pd.DataFrame(dict(enumerate(map(_codes, [clock, *groups]))))
    return bool(codes.duplicated().sum() <= 0.05 * repeats)


def _counts_within(column: pd.Series, groups: Sequence[pd.Series]) -> bool:
    """Whether a column of numbers is a clock or a counter that each group has for itself."""
    if not types.is_numeric_dtype(column) or column.dtype.kind in "bc":
        return False
    if not _repeats_only_across(column, groups):
        return False
    steps = column.astype(float).groupby(list(map(_codes, groups))).diff().dropna()
    return bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.95)


def _share_their_times(
    groups: Sequence[pd.Series], columns: Sequence[pd.Series], dates: pd.Series | None
) -> bool:
    if dates is not None:
        return _repeats_only_across(dates, groups)
    if calendar := [_codes(column) for column in columns if _has_calendar_name(column)]:
        _, moments = np.unique(np.column_stack(calendar), axis=0, return_inverse=True)
        if _repeats_only_across(pd.Series(moments.ravel()), groups):
            return True
    return any(_counts_within(column, groups) for column in columns)


def _remedy(groups: Sequence[pd.Series]) -> str:
    options = " ".join(f"--by {shlex.quote(str(group.name))}" for group in groups)
    return f"For a file add {options}. In Python, use groupby to pass each series by itself."


def _columns(table: pd.DataFrame) -> list[pd.Series]:
    """The columns and the levels of the index, either of which may name groups or times."""
    columns = [table.iloc[:, at] for at in range(table.shape[1])]
    if not isinstance(table.index, pd.RangeIndex):
        for level, name in enumerate(table.index.names):
            values = table.index.get_level_values(level)
            columns.append(pd.Series(values, name=f"level_{level}" if name is None else name))
    return columns


def check_stacking(table: pd.DataFrame, dates: pd.Index | None) -> None:
    """Refuse a table whose groups of rows share their times, and warn of one that may be stacked.

    `dates` are those of the rows, if they have any. If not, any column may count the time.
    """
    columns = _columns(table)
    candidates = list(filter(_may_name_groups, columns))
    candidates.sort(key=lambda column: (not _has_group_name(column), not _is_text(column)))
    del candidates[_MOST_CANDIDATES:]
    dated = (column for column in columns if column.dtype.kind == "M")
    clock = next(dated, None) if dates is None else pd.Series(dates)

    for groups in [*zip(candidates), *itertools.combinations(candidates, 2)]:
        if not _share_their_times(groups, columns, clock):
            continue
        named = " and ".join(show(group.name) for group in groups)
        # Other whole numbers may divide the time of one series, as the hours of a day do.
        if all(_is_text(group) or _has_group_name(group) for group in groups):
            raise InputError(
                f"The table has a series for each value of {named}, and they share their times. "
                f"{_remedy(groups)} If the rows are one series, keep only its column."
            )
        warn(
            f"The rows are taken as one series, but their times repeat for each value of {named}. "
            f"If these are several series, H is wrong. {_remedy(groups)}"
        )
        return

    # Where each row has a date of its own, a label most often marks a part of one series.
    has_own_dates = clock is not None and clock.is_unique
    for group in candidates:
        codes = _codes(group)
        is_regular = _is_in_blocks(codes) or (_is_text(group) and _takes_turns(codes))
        if _has_group_name(group) or (is_regular and not has_own_dates):
            warn(
                f"The rows are taken as one series, but {show(group.name)} divides them into "
                f"groups. If these are several series, H is wrong. {_remedy([group])}"
            )
            return
