"""The stretch of time that `--from` and `--to` choose."""

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hermsim.series.spacing import label_text
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Flags
from hermsim_core.support.messages import show

# With the year first, the day and the month cannot be confused.
_DATE = re.compile(r"\d{4}(-?Q[1-4]|-\d\d?(-\d\d?([ T]\d\d?:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_YEAR_NAME = re.compile(r"year|\byr\b|date", re.IGNORECASE)
# Times in this range are taken as years, whatever their heading.
_EARLIEST_YEAR = 1600
_LATEST_YEAR = 2200


def _period(option: str, text: str) -> pd.Period:
    if _DATE.fullmatch(text):
        with contextlib.suppress(ValueError):
            return pd.Period(text)
    raise InputError(
        f"{option} {show(text)} is not a date. Write the year first, as in 1990, 1990-06, "
        "1990-06-30 or '1990-06-30 12:00'."
    )


def _number(option: str, text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise InputError(f"{option} {show(text)} is not a number, as the times are. Give a number.")


def _are_years(times: pd.Index) -> bool:
    is_in_range = times.min() >= _EARLIEST_YEAR and times.max() <= _LATEST_YEAR
    return bool(is_in_range or _YEAR_NAME.search(str(times.name)))


class Window(NamedTuple):
    """The first and the last time to keep, as the user wrote them. Both ends are included."""

    start: str | None = None
    end: str | None = None

    def __str__(self) -> str:
        ends = {"from": self.start, "to": self.end}
        return " ".join(f"{word} {text}" for word, text in ends.items() if text is not None)

    @property
    def is_everything(self) -> bool:
        return self.start is None and self.end is None

    def contains(self, times: pd.Index | None) -> Flags:
        """Which of the times are in the window. It is an error if none is."""
        # A table with no column of times has only the numbers of its rows.
        if times is None or isinstance(times, pd.RangeIndex):
            raise InputError(
                "--from and --to need times, and no column has dates or counts the rows. Add such "
                "a column, or cut the file itself."
            )
        if times.hasnans:
            raise InputError(
                f"--from and --to need a time in every row, and position {times.isna().argmax()} "
                "has none. Fill it in, or remove the row."
            )
        if isinstance(times, pd.DatetimeIndex):
            inside = self._contains_dates(times.tz_localize(None))
        elif isinstance(times, pd.TimedeltaIndex):
            inside = self._contains_numbers(times.total_seconds(), are_years=False)
        else:
            inside = self._contains_numbers(times, _are_years(times))
        if not inside.any():
            raise InputError(
                f"No row has a time {self}. The times run from {label_text(times.min())} to "
                f"{label_text(times.max())}. Correct --from or --to."
            )
        return inside

    def _contains_dates(self, dates: pd.DatetimeIndex) -> Flags:
        inside = np.ones(len(dates), bool)
        # Each date is cut to the precision of the limit, so that 1990 means the whole year.
        if self.start is not None:
            first = _period("--from", self.start.strip())
            inside &= dates.to_period(first.freq) >= first
        if self.end is not None:
            last = _period("--to", self.end.strip())
            inside &= dates.to_period(last.freq) <= last
        return inside

    def _contains_numbers(self, times: pd.Index, are_years: bool) -> Flags:
        values = times.to_numpy(float)
        inside = np.ones(len(values), bool)
        if self.start is not None:
            inside &= values >= _number("--from", self.start)
        if self.end is not None:
            is_whole_year = are_years and self.end.strip().isdigit()
            inside &= (np.floor(values) if is_whole_year else values) <= _number("--to", self.end)
        return inside


EVERYTHING = Window()
