"""Reading text and numbers as dates."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from hermsim.series.spacing import find_gaps
from hermsim_core.checks import InputError

# Digits with something between them, or with a month's name. A plain number is no date.
_DATE_LIKE = re.compile(
    r"\d{1,4}([-/.] ?)\d{1,2}\1\d|\d{4}[-/ ]?[QMW]?\d{1,2}$(?<=\D\d)|\d{4}[-/MW]\d\d|\d\d?/\d{4}"
    r"|\d:\d\d|\d{8}T\d|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d",
    re.IGNORECASE,
)
# The format is guessed from about this many evenly spaced texts.
_SAMPLES = 20
# Guessing the format of each text by itself is slow, and is not tried on more texts than this.
_MOST_GUESSED = 200_000
# Spreadsheets count days from here.
_SERIAL_ORIGIN = "1899-12-30"


def is_date_like(text: str) -> bool:
    return bool(_DATE_LIKE.search(text))


def _parsed(texts: pd.Series, **options: Any) -> pd.DatetimeIndex | None:
    """The dates that `pd.to_datetime` reads with these options, or None if any text fails."""
    # Offsets may change with the season, and only UTC holds them all.
    has_zone = bool(re.search(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d:?\d\d)$", texts.iloc[0]))
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(texts, utc=has_zone, **options))
    except (ValueError, OverflowError, TypeError):
        return None
    return None if dates.hasnans else dates


def _readings(texts: pd.Series) -> Iterator[pd.DatetimeIndex]:
    """Each way in which all the texts are dates."""
    sample = texts.iloc[:: len(texts) // _SAMPLES + 1]
    guesses = [guess_datetime_format(text, first) for text in sample for first in (False, True)]
    # Nobody writes the year, the day and then the month.
    formats = [each for each in dict.fromkeys(guesses) if each and not re.match("%Y.?%d", each)]
    if short := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d\d( \d\d?:\d\d(:\d\d)?)?", texts.iloc[0]):
        clock = " %H:%M:%S" if short[3] else " %H:%M" if short[2] else ""
        orders = (["%m", "%d", "%y"], ["%d", "%m", "%y"], ["%y", "%m", "%d"])
        formats = [short[1].join(order) + clock for order in orders]
    formats += ["ISO8601", "%b-%y", "%YM%m", "%m/%Y"]
    found = [each for form in formats if (each := _parsed(texts, format=form)) is not None]
    if not found and len(texts) <= _MOST_GUESSED:
        guessed = (_parsed(texts, format="mixed", dayfirst=first) for first in (False, True))
        found = [each for each in guessed if each is not None]
    for dates in found:
        yield dates
        if not re.search(r"\d{4}", texts.iloc[0]) and dates.tz is None:
            # A year of two digits is read as one from 1969 on, though a record may start earlier.
            is_future = dates > pd.Timestamp.now()
            yield dates.where(~is_future, dates - pd.DateOffset(years=100))


def _is_in_order(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def _missing(dates: pd.DatetimeIndex) -> float:
    """Roughly how many rows the gaps between these dates lack."""
    return float(find_gaps(dates.unique().sort_values()).missing.sum())


def from_text(texts: pd.Series, date_format: str | None = None) -> pd.DatetimeIndex | None:
    """The texts as dates, or None if they are not dates.

    Where day and month could change places, the reading that leaves the fewest gaps is taken.
    """
    texts = texts.astype(str).str.strip()
    if date_format is not None:
        return _parsed(texts, format=date_format)
    if not len(texts) or not is_date_like(texts.iloc[0]):
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        readings = list(_readings(texts))
    if not readings:
        return None
    readings = [each for each in readings if _is_in_order(each)] or readings
    missing = [_missing(each) for each in readings]
    best = readings[int(np.argmin(missing))]
    for other, count in zip(readings, missing, strict=True):
        differs = best.argsort(kind="stable") != other.argsort(kind="stable")
        if count <= 2 * min(missing) and differs.any():
            example = texts.iloc[int(np.argmax(best != other))]
            raise InputError(
                f"The date {example!r} can be read in two ways, which put the rows in different "
                "orders. Convert the dates first, or for a file give --date-format, as %d/%m/%Y."
            )
    return best


def from_numbers(numbers: pd.Series, is_named_date: bool) -> pd.DatetimeIndex | None:
    """The numbers as dates, or None if they are not dates.

    Numbers such as 20240131 and 202401 are always dates. Under a heading like "date", so are a
    spreadsheet's count of days and Unix time.
    """
    if not len(numbers) or not np.isfinite(numbers).all():
        return None
    low = numbers.min()
    high = numbers.max()
    if (numbers % 1 == 0).all():
        for form, digits in (("%Y%m%d", 10**4), ("%Y%m", 10**2)):
            # The year must lie from 1000 to 2499.
            if low >= 1000 * digits and high < 2500 * digits and (numbers % 100 <= 31).all():
                return _parsed(numbers.astype("int64").astype(str), format=form)
    # As a spreadsheet's days, these bounds are the years 1927 and 2119.
    if is_named_date and low > 10_000 and high < 80_000:
        days = pd.to_datetime(numbers, unit="D", origin=_SERIAL_ORIGIN)
        return pd.DatetimeIndex(days).round("s")
    for unit, scale in (("s", 1), ("ms", 1000)):
        # As Unix time, these bounds are the years 1973 and 2128.
        if is_named_date and low > 1e8 * scale and high < 5e9 * scale:
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit))
    return None
