"""Removing a cycle of known length from a series."""

import numpy as np
import pandas as pd

from hermsim.series.spacing import find_gaps, label_text
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats, Ints

_DAY = pd.Timedelta(days=1)


def _require_no_gaps(times: pd.Index, period: int) -> None:
    needs = f"--season {period} needs evenly spaced times"
    if times.hasnans or not times.is_unique:
        raise InputError(f"{needs}, and some are missing or repeated. Keep one row for each time.")
    gaps = find_gaps(times)
    if len(gaps.after):
        before, after = (label_text(times[gaps.after[0] + n]) for n in (0, 1))
        raise InputError(
            f"{needs}, and there is a gap from {before} to {after}. Choose a stretch without gaps "
            "with --from and --to."
        )


def _calendar_phases(dates: pd.DatetimeIndex, period: int) -> Ints | None:
    """The phases of a week or a year, which leap years and holidays would shift in a count."""
    step = (dates[1:] - dates[:-1]).median()
    if step == _DAY and period in (365, 366):
        # 29 February has too few values for a mean of its own.
        is_shifted = dates.is_leap_year & (dates.day_of_year >= 60)
        return np.asarray(dates.day_of_year - is_shifted)
    if step == _DAY and period == dates.day_of_week.nunique():
        return np.asarray(dates.day_of_week)
    if step == 7 * _DAY and period in (52, 53):
        return np.asarray(np.minimum((dates.day_of_year - 1) // 7, 51))
    return None


def _require_whole_days(dates: pd.DatetimeIndex, period: int) -> None:
    """Where nights or weekends are skipped, a count of rows must keep step with the calendar."""
    intervals = dates[1:] - dates[:-1]
    if intervals.median() >= 2 * _DAY or intervals.max() < 2 * intervals.median():
        return
    days = dates.normalize()
    clock = dates - days
    keeps_step = clock[period:] == clock[:-period]
    if period > days.value_counts().max():
        keeps_step &= dates.day_of_week[period:] == dates.day_of_week[:-period]
    if not keeps_step.all():
        row = int(keeps_step.argmin())
        raise InputError(
            f"--season {period} does not keep step with the dates, which skip nights, weekends or "
            f"holidays: {period} rows after {label_text(dates[row])} comes "
            f"{label_text(dates[row + period])}. Give the number of rows in a day, or for daily "
            "data the number in a week, or 365."
        )


def phases_of(times: pd.Index | None, count: int, period: int) -> Ints:
    """A number for each of `count` rows, which is the same for rows at one place in the cycle."""
    if times is not None:
        _require_no_gaps(times, period)
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None)
        if (phases := _calendar_phases(local, period)) is not None:
            return phases
        # A change of the clocks is no gap.
        if (times[1:] - times[:-1]).nunique() > 1:
            _require_whole_days(local, period)
    return np.arange(count) % period


def without_season(values: Floats, phases: Ints, kind: str) -> Floats:
    """Rows of series, whose increments now have their overall mean in every phase.

    The overall mean is kept because a fit reports it.
    """
    # An infinite value stays where it is, to be named later, and does not spread to its phase.
    steps = pd.DataFrame(np.where(np.isfinite(values), values, np.nan).T)
    if kind == "path":
        steps = steps.diff()
    effects = (steps.groupby(phases).transform("mean") - steps.mean()).where(steps.notna(), 0.0)
    if kind == "path":
        effects = effects.cumsum()
    return np.asarray(values - effects.to_numpy().T)
