"""Finding a cycle in the increments of a series.

`cycle` searches all frequencies for a peak of the periodogram.

`season` looks for a yearly, weekly or daily cycle in a series with dates. The dates give the exact
frequency, so it finds cycles that are too slow, or too weak, to stand out among all frequencies.
Sines of the calendar's phase are fitted, and each is compared with the variance that the spectrum
of the remainder would give it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hermsim_core.diagnostics.series import CheckedSeries, Dates
from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.support.arrays import Floats, Ints

# Long memory alone makes fewer waves than this look like a cycle.
_FEWEST_WAVES = 5
# The background is a running median over this many frequencies, which a narrow peak cannot move.
_NEIGHBOURS = 41
# The highest of m standard exponential values is about log m. A peak must exceed the background by
# this factor times log m, plus this margin.
_PEAK_FACTOR = 1.7
_PEAK_MARGIN = 7.0
# Ordinates at the lowest frequencies have the heavy tails of the process itself.
_PEAK_LOW_FREQUENCY_MARGIN = 8.0

# NumPy's unit of time for each cycle.
_UNITS = {"yearly": "Y", "weekly": "W", "daily": "D"}
# A cycle must be seen to repeat.
_FEWEST_CYCLES = 2
# A peak in one month or on one weekday has much of its power in the higher harmonics.
_HARMONICS = 3
# A trend or a shift raises a cycle's nearest neighbours too, but hardly a median of many. So the
# spectrum is taken as at least the mean of this many neighbouring ordinates.
_NEAREST = 9
# For a Gaussian series with a known spectrum, a harmonic's power over its expected value is
# exponential. The rest of this threshold is for the error of the estimated spectrum.
_SEASON_THRESHOLD = 12.0
# That error is larger for the slowest waves, whose neighbours are all on one side.
_SEASON_LOW_FREQUENCY_MARGIN = 2.0
# The command's --season needs this many cycles, and a fit of their sums needs this many.
_CYCLES_FOR_MEANS = 3
_CYCLES_FOR_SUMS = 50


def _log_background(frequencies: Floats, power: Floats) -> Floats:
    """The logarithm of the spectrum that lies under a periodogram's peaks."""
    # The small addition gives an ordinate of exactly 0 a logarithm.
    logs = np.log(power + 1e-30 * power.max())
    # A running median follows the spectrum best once the power law is out of it.
    log_frequencies = np.log(np.sin(frequencies / 2))
    power_law = slope(log_frequencies, logs) * log_frequencies
    median = ndimage.median_filter(logs - power_law, _NEIGHBOURS, mode="mirror")
    # The median of an exponential value is log 2 times its mean.
    return np.asarray(power_law + median - np.log(np.log(2)))


def cycle(series: CheckedSeries) -> str | None:
    """A warning if the periodogram has a peak far above its background, or else None."""
    steps = series.increments
    frequencies, (power,) = periodogram(steps[None] - steps.mean(), len(steps) // 2)
    background = np.exp(_log_background(frequencies, power))
    waves = np.arange(1, len(power) + 1)
    allowed = (_PEAK_FACTOR * np.log(len(power)) + _PEAK_MARGIN) * (
        1 + _PEAK_LOW_FREQUENCY_MARGIN / waves
    )
    excess = power / (background * allowed * series.threshold_factor)
    peaks = np.flatnonzero((excess > 1) & (waves >= _FEWEST_WAVES))
    if not len(peaks):
        return None
    period = len(steps) / waves[peaks[np.argmax(power[peaks])]]
    return (
        f"has a cycle of about {float(f'{period:.3g}'):g} steps, which is mistaken for memory or "
        "hides it. Subtract the mean of each phase of the cycle (--season P in the command, with "
        "its exact period in steps), or sum over whole cycles (--sum P)."
    )


class _Season(NamedTuple):
    name: str
    period: int  # the usual number of steps in a cycle
    variance: float  # of the fitted sines


def _usual_count(counts: Ints) -> int:
    """The steps in a whole cycle. The first cycle and the last may be only parts."""
    whole = counts[1:-1] if len(counts) > 2 else counts
    return int(np.quantile(whole, 0.5, method="higher"))


def _sines(dates: Dates, starts: Dates, harmonics: int) -> list[Floats]:
    """For each harmonic, its cosine and sine as rows that are orthonormal to all earlier ones."""
    lengths = (starts + 1).astype(dates.dtype) - starts
    angles = 2 * np.pi * ((dates - starts) / lengths)
    basis = [np.full(len(dates), len(dates) ** -0.5)]
    found = []
    for harmonic in range(1, harmonics + 1):
        known = len(basis)
        for wave in (np.cos(harmonic * angles), np.sin(harmonic * angles)):
            rest = wave - sum(np.sum(wave * row) * row for row in basis)
            # With few steps in a cycle, a wave may be only a mixture of the earlier ones.
            if np.mean(rest**2) > 1e-8:
                basis.append(rest / np.sqrt(np.sum(rest**2)))
        if len(basis) > known:
            found.append(np.array(basis[known:]))
    return found


def _spectrum(steps: Floats) -> Floats:
    """A smooth estimate of the spectrum that errs upwards. White noise gives its variance."""
    frequencies, (power,) = periodogram(steps[None], len(steps) // 2)
    wide = np.exp(_log_background(frequencies, power))
    near = ndimage.uniform_filter1d(power, _NEAREST, mode="mirror")
    return np.asarray(np.maximum(wide, near) / len(steps))


def _season(name: str, dates: Dates, series: CheckedSeries) -> _Season | None:
    """The yearly, weekly or daily cycle, as `name` says, if a harmonic of it is significant."""
    starts = dates.astype(f"datetime64[{_UNITS[name]}]")
    counts = np.unique(starts, return_counts=True)[1]
    period = _usual_count(counts)
    if period < 2 or len(counts) < _FEWEST_CYCLES or len(dates) < _FEWEST_CYCLES * (period - 1):
        return None
    centred = series.increments - series.increments.mean()
    harmonics = _sines(dates, starts, min(_HARMONICS, period // 2))
    if not harmonics:
        return None
    sines = np.concatenate(harmonics)
    fitted = (sines * (sines * centred).sum(axis=1, keepdims=True)).sum(axis=0)
    spectrum = _spectrum(centred - fitted)

    for number, rows in enumerate(harmonics, 1):
        # Closed nights and holidays spread a sine of the calendar over several frequencies.
        spread = periodogram(rows, len(spectrum)).power
        variances = (spread * spectrum).sum(axis=1) / spread.sum(axis=1)
        power = np.sum((rows * centred).sum(axis=1) ** 2 / variances) / 2
        waves = number * len(dates) / period
        if (
            power
            > _SEASON_THRESHOLD
            * (1 + _SEASON_LOW_FREQUENCY_MARGIN / waves)
            * series.threshold_factor
        ):
            return _Season(name, period, float(fitted.var()))
    return None


def _remedy(found: _Season, dates: Dates) -> str:
    """The advice on how to remove a cycle, which depends on how many cycles the series has."""
    is_daily = np.median(np.diff(dates)) == np.timedelta64(1, "D")
    # --season 365 goes by the day of the year, and so also serves where weekends are skipped.
    period = 365 if is_daily and found.name == "yearly" else found.period
    if len(dates) < _CYCLES_FOR_MEANS * period:
        return "Subtract a fitted sine of that period, as there are few cycles to average."
    means = f"Subtract the mean of each phase of the cycle (--season {period} in the command)"
    if len(dates) < _CYCLES_FOR_SUMS * found.period:
        return f"{means}."
    return f"{means}, or sum over whole cycles (--sum {found.period})."


def season(series: CheckedSeries) -> str | None:
    """A warning about the strongest cycle of the calendar, or None if there is no such cycle."""
    if series.dates is None:
        return None
    # A path's step has the date on which it ends.
    dates = series.dates[-len(series.increments) :]
    seasons = [each for name in _UNITS if (each := _season(name, dates, series))]
    if not seasons:
        return None
    found = max(seasons, key=lambda each: each.variance)
    return (
        f"has a {found.name} cycle of about {found.period} steps, which is mistaken for memory or "
        f"hides it. {_remedy(found, dates)}"
    )
