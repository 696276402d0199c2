"""What `--log`, `--season` and `--sum` do to a series before H is estimated."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hermsim.series.containers import Data
from hermsim.series.spacing import find_gaps, label_text
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import AnyEstimator
from hermsim_core.estimators.log_periodogram import LogPeriodogram
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.values import settle, whole

_LONGEST = 10**9
# With fewer cycles, the mean of each phase takes much of the series itself away.
_FEWEST_CYCLES = 3

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Preparation:
    """The steps to take: logarithms, removing a season and summing blocks, in that order."""

    log: bool = False
    season: int | None = None
    block: int | None = None

    def __post_init__(self) -> None:
        if self.season is not None:
            settle(self, season=whole("--season", self.season, 2, _LONGEST))
        if self.block is not None:
            settle(self, block=whole("--sum", self.block, 1, _LONGEST))

    def require_suited(self, estimator: AnyEstimator) -> None:
        """Refuse an estimator that these steps would mislead."""
        if self.season is not None and isinstance(estimator, LogPeriodogram):
            raise InputError(
                "--season leaves no power at the frequencies of the cycle, and log_periodogram "
                "would take the logarithm of that. Use local_whittle instead."
            )

    def descriptions(self) -> list[str]:
        """A few words on each step, for the title of a report."""
        steps = {
            "logarithms": self.log,
            f"season of {self.season} removed": self.season,
            f"blocks of {self.block} steps": self.block,
        }
        return [words for words, is_taken in steps.items() if is_taken]

    def apply(self, data: Data, kind: str) -> Data:
        """The series of a table after these steps, with their names and times."""
        if self.log:
            data = _logarithms(data)
        if self.season is not None:
            data = _without_season(data, self.season, kind)
        if self.block is not None:
            data = _in_blocks(data, self.block, kind)
        return data


def _logarithms(data: Data) -> Data:
    values = data.array.to_numpy()
    places = np.argwhere(values <= 0)
    if len(places):
        column, row = places[0].tolist()
        count = np.sum(values[column] <= 0)
        raise InputError(
            f"{data.name((column,))} has {values[column, row]:g} at {data.where(row)}, and --log "
            f"needs positive values ({count:,} of {values.shape[1]:,} are not). Leave out --log, "
            "or choose other data with --column, --from or --to."
        )
    return dataclasses.replace(data, array=data.array.copy(data=np.log(values)))


def _without_season(data: Data, period: int, kind: str) -> Data:
    values = data.array.to_numpy()
    # Columns may start and end at different times. One that is empty is named later.
    counts = np.isfinite(values).sum(axis=1)
    shortest = min(counts[counts > 0], default=0)
    if shortest < _FEWEST_CYCLES * period:
        raise InputError(
            f"--season {period} needs {_FEWEST_CYCLES} whole cycles, and a series has only "
            f"{shortest:,} values. Give the length of one cycle, in rows."
        )
    phases = _phases_of(data.times, values.shape[1], period)
    adjusted = _subtract_phase_means(values, phases, kind)
    return dataclasses.replace(data, array=data.array.copy(data=adjusted))


def _in_blocks(data: Data, size: int, kind: str) -> Data:
    """The series in steps of `size` rows. A block of increments has the time of its first row."""
    values = data.array.to_numpy()
    steps = values.shape[1] - (kind == "path")
    blocks, left_over = divmod(steps, size)
    if blocks < 2:
        raise InputError(
            f"--sum {size} leaves fewer than two blocks of the {steps:,} steps. Give a smaller one."
        )
    if left_over:
        warn(f"The last block has only {left_over:,} of its {size:,} steps, and was left out.")
    if kind == "path":
        rows = slice(0, blocks * size + 1, size)
        array = data.array[:, rows]
    else:
        rows = slice(0, blocks * size, size)
        sums = values[:, : blocks * size].reshape(len(values), blocks, size).sum(axis=2)
        array = data.array[:, rows].copy(data=sums)
    times = None if data.times is None else data.times[rows]
    return dataclasses.replace(data, array=array, times=times)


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


def _phases_of(times: pd.Index | None, count: int, period: int) -> Ints:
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


def _subtract_phase_means(values: Floats, phases: Ints, kind: str) -> Floats:
    """Remove a cycle from each row, so that its increments have the same mean in every phase.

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
