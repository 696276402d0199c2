"""Finding stretches that were filled in by a constant, a line, a spline or a copy.

A measured series is rough, so its differences are seldom near 0 and its increments never recur. The
comments say what each threshold guards against. Their exact values are margins and follow from no
formula: `make bench BENCH=alarms` measures the false alarms that they give.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hermsim_core.diagnostics.rounding import resolution
from hermsim_core.diagnostics.series import CheckedSeries
from hermsim_core.support.arrays import Flags, Floats, Ints

# Fourth differences vanish on a cubic spline, and nearly vanish on any smooth curve.
_ORDER = 4
# A stretch is smooth if this many fourth differences in a row are below this share of their usual
# size. Few differences of a rough series are so small, and chance hardly gives a run of them.
_SMOOTH_RUN = 8
_SMOOTH_SHARE = 0.02
# A difference counts as 0 below this share of the usual size. Constant and linear fills give zeros
# only up to the error of floating point, so a test for exactly 0 would miss them.
_ZERO_SHARE = 1e-4
# The number of zeros that chance gives is judged from the differences within this share of the
# usual size, where their density is still about flat.
_NEAR_SHARE = 0.3
# Coarsely rounded readings repeat by themselves, so this further share of their differences may be
# 0.
_REPEATS_IF_ROUNDED = 0.08
# A copy is sought as a run of this many increments that occurs twice.
_COPY_RUN = 12
# The warning lists at most this many stretches.
_SHOWN = 3
# A quantile is taken from at most this many evenly spaced values, to save time on long series.
_SAMPLE_SIZE = 4096
# Zeros are a series' own if its other values crowd towards 0: their lowest twentieth lies below
# half of their median.
_LOW_QUANTILE = 0.05
_NEAR_ZERO = 0.5
# A run of true zeros may still be an outage. It must have at least 10 values, and be 10 times as
# long as the sixth longest run. Up to five outages then cannot hide one another.
_SHORTEST_OUTAGE = 10
_OUTAGE_RATIO = 10
_OUTAGE_RANK = 6
# Fewer values than this between the zeros are too few to judge.
_FEWEST_ACTIVE = 64


def _usual_size(sizes: Floats) -> float:
    """The usual size of some absolute differences, leaving aside those that were filled in.

    More than half of a series may have been filled, which would make the median 0. So this is half
    of the 0.8 quantile, which for normal differences is close to their median size.
    """
    sample = sizes[:: len(sizes) // _SAMPLE_SIZE + 1]
    return float(np.quantile(sample, 0.8)) / 2


def _run_starts(flags: Flags, length: int) -> Flags:
    """Whether `length` flags in a row start at each place."""
    counts = np.concatenate([[0], np.cumsum(flags)])
    return np.asarray(counts[length:] - counts[:-length] == length)


def _covered(starts: Flags, length: int) -> Flags:
    """The places inside the windows of this length that begin at `starts`."""
    return np.convolve(starts, np.ones(length, bool))


def _zeros_allowed(
    sizes: Floats, usual: float, zero_limit: float, threshold_factor: float
) -> float:
    """How many of the absolute differences may be at most `zero_limit` in a measured series."""
    # The density of the differences is about flat near 0. So the count in a band just above the
    # limit predicts the count below it. That band is at least twice as wide as the one below.
    near_limit = max(_NEAR_SHARE * usual, 3 * zero_limit)
    in_band = np.count_nonzero(sizes <= near_limit) - np.count_nonzero(sizes <= zero_limit)
    expected = in_band * zero_limit / (near_limit - zero_limit) if near_limit else 0.0
    # Allow three stray zeros, twice the expected count, and five Poisson standard deviations.
    return float(3 * threshold_factor + 2 * expected + 5 * threshold_factor * expected**0.5)


def _too_regular(values: Floats, spacing: float, threshold_factor: float) -> Flags | None:
    """Flags for the values that look repeated or interpolated, or None if there are none.

    Their differences of some order are 0, or stay near 0, more often than chance explains.
    `spacing` is that of the grid to which the values are rounded, or 0 if they are not rounded.
    """
    differences = values
    for order in range(1, _ORDER + 1):
        differences = np.diff(differences)
        sizes = np.abs(differences)
        usual = _usual_size(sizes)
        # Rounding moves each value by up to half the spacing, and so a difference by up to 2^(order
        # - 1) spacings. Differences are whole multiples of the spacing, so the limit is put halfway
        # between that bound and the multiple below it.
        rounding = spacing * (2 ** (order - 1) - 0.5)
        zero_limit = max(_ZERO_SHARE * usual, rounding)
        is_zero = sizes <= zero_limit
        allowed = _zeros_allowed(sizes, usual, zero_limit, threshold_factor)
        # Rounding counts as coarse once it has widened the limit for a zero tenfold.
        if rounding > 10 * _ZERO_SHARE * usual:
            allowed += _REPEATS_IF_ROUNDED * len(sizes)
        if is_zero.sum() > allowed:
            return _covered(is_zero, order + 1)

    # Rounding can hide from the count what a long stretch still shows.
    is_small = sizes <= max(_SMOOTH_SHARE * usual, min(rounding, usual))
    run = _SMOOTH_RUN
    share = is_small.mean()
    if rounding > _SMOOTH_SHARE * usual:
        # Rounding then makes many differences small by chance. If they were independent, a run
        # would have the probability share^run, so take the length at which that is e^-30. The
        # bounds keep the logarithm finite, and the length at most 134.
        log_share = np.log(np.clip(share, 1e-9, 0.8))
        run = max(run, int(30 / -log_share))
    starts = _run_starts(is_small, run)
    return _covered(starts, run + _ORDER) if starts.any() else None


def _copied(series: CheckedSeries) -> Flags | None:
    """Flags for the values in a run of increments that occurs twice, or None if none does."""
    # Rounding to 12 places removes the error of floating point from equal increments.
    steps = np.diff(series.scaled).round(12)
    # Each run gets one number as its key. With irrational weights, different runs seldom share one.
    weights = np.sqrt(np.arange(_COPY_RUN) + np.pi)
    keys = np.convolve(steps, weights, "valid")
    ordered = np.sort(keys)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    starts = np.isin(keys, twice)
    windows = sliding_window_view(steps, _COPY_RUN)
    # A run with few distinct values may recur by chance, so most of its values must differ.
    sorted_windows = np.sort(windows[starts], axis=1)
    variety = np.count_nonzero(np.diff(sorted_windows, axis=1), axis=1)
    starts[starts] = variety > _COPY_RUN // 2
    # One key may also match by chance, so two neighbouring runs must both recur.
    is_sure = _run_starts(starts, 2).any()
    return _covered(starts, _COPY_RUN + 1) if is_sure else None


def _stretches(flags: Flags) -> Ints:
    """The start and the stop of each run of flags, in a row for each."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _is_idle_at_zero(amounts: Floats) -> bool:
    """Whether these are amounts, like rain or traffic, that come down to 0 and may stay there."""
    active = amounts[amounts != 0]
    # One zero is no stretch, and may be the start of a path.
    if len(amounts) - len(active) < 2 or active.min() < 0 < active.max():
        return False
    sizes = np.abs(active)
    low, median = np.quantile(sizes, [_LOW_QUANTILE, 0.5])
    # Small counts can come no nearer to 0 than 1, which is also their distance from 2.
    spacing = np.diff(np.unique(sizes)[:2]).sum()
    return bool(low <= _NEAR_ZERO * median or np.isclose(low, spacing, atol=0))


def _true_zeros(series: CheckedSeries) -> Flags | None:
    """The values at which the series is idle, if it is a series of amounts or a total of them."""
    if series.kind == "path" and _is_idle_at_zero(series.increments):
        return np.concatenate([[False], series.increments == 0])
    if _is_idle_at_zero(series.scaled):
        return np.asarray(series.scaled == 0)
    return None


def _outage(series: CheckedSeries, is_idle: Flags) -> str | None:
    """A warning if one run of zeros is so long that it may stand for missing values."""
    stretches = _stretches(is_idle)
    lengths = stretches[:, 1] - stretches[:, 0]
    usual = np.sort(lengths)[-_OUTAGE_RANK] if len(lengths) >= _OUTAGE_RANK else 0
    if lengths.max() < max(_SHORTEST_OUTAGE, _OUTAGE_RATIO * usual * series.threshold_factor):
        return None
    start, stop = stretches[lengths.argmax()].tolist()
    return (
        f"is idle for {stop - start:,} steps in a row, which is unlike the rest of it: "
        f"{series.where(start)} to {series.where(stop - 1)}. If those zeros stand for missing "
        "values, they distort H: use a stretch that was measured."
    )


def _filled_stretches(series: CheckedSeries) -> str | None:
    """A warning that lists the longest filled stretches, or None if there are none."""
    filled = _too_regular(series.scaled, resolution(series), series.threshold_factor)
    how = "repeated or interpolated"
    if filled is None:
        filled = _copied(series)
        how = "copied from elsewhere in it"
    if filled is None:
        return None
    edges = _stretches(filled)
    longest_first = sorted(edges.tolist(), key=lambda pair: pair[0] - pair[1])
    longest = sorted(longest_first[:_SHOWN])
    listed = "; ".join(f"{series.where(a)} to {series.where(b - 1)}" for a, b in longest)
    count = "a stretch that looks" if len(edges) == 1 else f"{len(edges):,} stretches that look"
    among = ", such as" if len(edges) > _SHOWN else ":"
    return (
        f"has {count} filled in, with values {how}{among} {listed}. Filled values distort H. Use "
        "a stretch that was measured, and drop duplicate rows."
    )


def filling(series: CheckedSeries) -> str | None:
    """A warning if the series has filled stretches or an outage, or else None."""
    is_idle = _true_zeros(series)
    if is_idle is None:
        return _filled_stretches(series)
    # True zeros repeat by themselves, so only the values between them are judged.
    places = np.flatnonzero(~is_idle)
    values = series.values[places]
    if len(values) < _FEWEST_ACTIVE or not np.ptp(values):
        return _outage(series, is_idle)

    def where(index: int) -> str:
        return series.where(int(places[index]))

    active = CheckedSeries(values, series.kind, where, series.series_count)
    return _filled_stretches(active) or _outage(series, is_idle)
