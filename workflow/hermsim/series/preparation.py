"""What `--log`, `--season` and `--sum` do to a series before H is estimated."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hermsim.series.containers import Data
from hermsim.series.seasons import phases_of, without_season
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import AnyEstimator
from hermsim_core.estimators.log_periodogram import LogPeriodogram
from hermsim_core.support.values import settle, whole

_LONGEST = 10**9
# With fewer cycles, the mean of each phase takes much of the series itself away.
_FEWEST_CYCLES = 3


@dataclass(frozen=True)
class Preparation:
    """Steps that are taken in the order of these fields."""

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
    phases = phases_of(data.times, values.shape[1], period)
    adjusted = without_season(values, phases, kind)
    return dataclasses.replace(data, array=data.array.copy(data=adjusted))


def _in_blocks(data: Data, size: int, kind: str) -> Data:
    """A block of increments has the time of its first row."""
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
