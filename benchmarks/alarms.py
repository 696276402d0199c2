"""How often clean series set off the checks of `estimate`, and how often a season is found."""

import collections
import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hermsim as hs
from benchmarks.measuring import table
from hermsim_core import sample

HURSTS = {1: (0.05, 0.3, 0.5, 0.7, 0.9), 2: (0.55, 0.7, 0.8, 0.9), 3: (0.55, 0.7, 0.8, 0.9)}
LENGTHS = (100, 500, 4000, 30_000)
SERIES = 250
# An estimate outside (0, 1) is a fact about the estimate, and no alarm about the data.
_ABOUT_THE_ESTIMATE = "estimates are"
# The number of dates, their pandas frequency, and the period in days of the sine that is added.
CALENDARS = {
    "2,000 days, yearly": (2000, "D", 365.25),
    "2,000 business days, yearly": (2000, "B", 365.25),
    "500 business days, weekly": (500, "B", 7),
    "260 weeks, yearly": (260, "W", 365.25),
    "120 months, yearly": (120, "MS", 365.25),
    "800 hours, weekly": (800, "h", 7),
    "240 hours, daily": (240, "h", 1),
}
DATED_SERIES = 100
_SEASON = re.compile(r"has a (yearly|weekly|daily) cycle")


def alarms(process: hs.Process, steps: int, series: int, seed: int) -> collections.Counter[str]:
    """By the first words of the warning. Every second series is passed as increments."""
    found: collections.Counter[str] = collections.Counter()
    for n, path in enumerate(sample(process, steps, replicates=series, rng=seed)):
        kind = "increments" if n % 2 else "path"
        with warnings.catch_warnings(record=True, action="always") as caught:
            hs.estimate(np.diff(path) if n % 2 else path, kind=kind)
        messages = [str(each.message) for each in caught or ()]
        messages = [each for each in messages if _ABOUT_THE_ESTIMATE not in each]
        found.update(re.split(r"[:,.\d]", each)[0].strip() for each in messages[:1])
    return found


def rows(causes: collections.Counter[str]) -> Iterator[list[str]]:
    seed = 0
    for order, hursts in HURSTS.items():
        row = [str(order)]
        for steps in LENGTHS:
            rates = []
            for hurst in hursts:
                seed += 1
                found = alarms(hs.Hermite(order, hurst), steps, SERIES, seed)
                causes.update(found)
                rates.append(found.total() / SERIES)
            row.append(f"{np.mean(rates):.1%} ({max(rates):.1%})")
        yield row


def seasons_found(
    process: hs.Process, calendar: str, amplitude: float, series: int, seed: int
) -> int:
    """How many dated series are said to have a cycle of the calendar, once a sine is added.

    The amplitude is in deviations of a step. Every second series is passed as increments.
    """
    steps, frequency, period = CALENDARS[calendar]
    dates = pd.date_range("2001-03-07", periods=steps + 1, freq=frequency)
    cycles = np.asarray((dates[1:] - dates[0]) / pd.Timedelta(days=period))
    count = 0
    method = "lattice" if process.order > 1 else None
    paths = hs.simulate(process, steps, method=method, replicates=series, rng=seed).to_numpy()
    for n, path in enumerate(paths):
        sine = amplitude * np.sin(2 * np.pi * (cycles + n / series))
        increments = np.diff(path) * steps**process.hurst + sine
        with warnings.catch_warnings(record=True, action="always") as caught:
            if n % 2:
                hs.estimate(pd.Series(increments, dates[1:]), kind="increments")
            else:
                hs.estimate(pd.Series(np.cumsum([0, *increments]), dates), kind="path")
        count += any(_SEASON.search(str(each.message)) for each in caught or ())
    return count


def dated_rows() -> Iterator[list[str]]:
    seed = 1000
    for calendar in CALENDARS:
        row = [calendar]
        for order, hursts in HURSTS.items():
            false_alarms = 0
            for hurst in hursts:
                seed += 1
                false_alarms += seasons_found(
                    hs.Hermite(order, hurst), calendar, 0, DATED_SERIES, seed
                )
            row.append(f"{false_alarms / (DATED_SERIES * len(hursts)):.1%}")
        for amplitude in (0.5, 1):
            seed += 1
            found = seasons_found(hs.Hermite(1, 0.7), calendar, amplitude, DATED_SERIES, seed)
            row.append(f"{found / DATED_SERIES:.0%}")
        yield row


if __name__ == "__main__":
    causes: collections.Counter[str] = collections.Counter()
    headings = ["order", *(f"{steps:,} steps" for steps in LENGTHS)]
    table("False alarms, and those at the worst H", headings, rows(causes))
    count = SERIES * len(LENGTHS) * sum(map(len, HURSTS.values()))
    print(f"\nIn all: {causes.total()} of {count:,} series, or {causes.total() / count:.2%}.")
    table("Their causes", ["warning", "series"], causes.most_common())
    headings = ["dates and cycle", *(f"false at order {order}" for order in HURSTS)]
    headings += ["found at amplitude 0.5", "found at amplitude 1"]
    table("Cycles of the calendar", headings, dated_rows())
