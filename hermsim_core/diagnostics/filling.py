"""Stretches that were filled in: by a constant, a line, a spline, or a copy of another stretch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hermsim_core.diagnostics.rounding import resolution
from hermsim_core.diagnostics.subject import Subject
from hermsim_core.support.arrays import Flags, Floats, Ints

# Differences of this order vanish on a cubic, and nearly do on anything smooth.
_ORDER = 4
# A stretch is smooth if this many differences in a row are below this share of the usual one.
_SMOOTH_RUN = 8
_SMOOTH_SHARE = 0.02
# A difference counts as 0 below this share of the usual one.
_ZERO_SHARE = 1e-4
# The zeros that chance gives are judged from the differences within this share of the usual one.
_NEAR_SHARE = 0.3
# Rounded readings repeat by themselves, and so must do it for this share of the series.
_REPEATS_IF_ROUNDED = 0.08
_COPY_RUN = 12
_SHOWN = 3
# Zeros are a series' own if its other values crowd towards 0: their lowest twentieth lies below
# half of their median.
_LOW_QUANTILE = 0.05
_NEAR_ZERO = 0.5
# A run of such zeros may still be an outage, if it is this long and far longer than the others:
# this many times the length of the run of this rank.
_SHORTEST_OUTAGE = 10
_OUTAGE_RATIO = 10
_OUTAGE_RANK = 6
# Fewer values than this between the zeros are too few to judge.
_FEWEST_ACTIVE = 64


def _usual(sizes: Floats) -> float:
    """An upper quantile, as more than half of a series may have been filled."""
    sample = sizes[:: len(sizes) // 4096 + 1]
    return float(np.quantile(sample, 0.8)) / 2


def _runs(flags: Flags, length: int) -> Flags:
    """Whether `length` flags in a row start at each place."""
    counts = np.concatenate([[0], np.cumsum(flags)])
    return np.asarray(counts[length:] - counts[:-length] == length)


def _covered(starts: Flags, length: int) -> Flags:
    """The places inside the windows of this length that begin at `starts`."""
    return np.convolve(starts, np.ones(length, bool))


def _too_regular(values: Floats, spacing: float, caution: float) -> Flags | None:
    """Values whose differences of some order are 0, or stay near it, more often than by chance."""
    differences = values
    for order in range(1, _ORDER + 1):
        differences = np.diff(differences)
        sizes = np.abs(differences)
        usual = _usual(sizes)
        rounding = spacing * (2 ** (order - 1) - 0.5)
        zero = max(_ZERO_SHARE * usual, rounding)
        near = max(_NEAR_SHARE * usual, 3 * zero)
        is_zero = sizes <= zero
        beside = np.count_nonzero(sizes <= near) - is_zero.sum()
        by_chance = beside * zero / (near - zero) if near else 0.0
        allowed = 3 * caution + 2 * by_chance + 5 * caution * by_chance**0.5
        if rounding > 10 * _ZERO_SHARE * usual:
            allowed += _REPEATS_IF_ROUNDED * len(sizes)
        if is_zero.sum() > allowed:
            return _covered(is_zero, order + 1)

    # Rounding can hide from the count what a long stretch still shows.
    is_small = sizes <= max(_SMOOTH_SHARE * usual, min(rounding, usual))
    run = _SMOOTH_RUN
    share = is_small.mean()
    if rounding > _SMOOTH_SHARE * usual:
        run = max(run, int(30 / -np.log(np.clip(share, 1e-9, 0.8))))
    starts = _runs(is_small, run)
    return _covered(starts, run + _ORDER) if starts.any() else None


def _copied(subject: Subject) -> Flags | None:
    """Values whose run of increments occurs twice."""
    steps = np.diff(subject.scaled).round(12)
    weights = np.sqrt(np.arange(_COPY_RUN) + np.pi)
    keys = np.convolve(steps, weights, "valid")
    ordered = np.sort(keys)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    starts = np.isin(keys, twice)
    windows = sliding_window_view(steps, _COPY_RUN)
    # A run with few distinct values may recur by chance, and so may one key.
    variety = np.count_nonzero(np.diff(np.sort(windows[starts], axis=1), axis=1), axis=1)
    starts[starts] = variety > _COPY_RUN // 2
    is_sure = _runs(starts, 2).any()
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


def _true_zeros(subject: Subject) -> Flags | None:
    """The values at which the series is idle, if it is a series of amounts or a total of them."""
    if subject.kind == "path" and _is_idle_at_zero(subject.increments):
        return np.concatenate([[False], subject.increments == 0])
    if _is_idle_at_zero(subject.scaled):
        return np.asarray(subject.scaled == 0)
    return None


def _outage(subject: Subject, is_idle: Flags) -> str | None:
    """Zeros may also stand for missing values, which only their length can give away."""
    stretches = _stretches(is_idle)
    lengths = stretches[:, 1] - stretches[:, 0]
    usual = np.sort(lengths)[-_OUTAGE_RANK] if len(lengths) >= _OUTAGE_RANK else 0
    if lengths.max() < max(_SHORTEST_OUTAGE, _OUTAGE_RATIO * usual * subject.caution):
        return None
    start, stop = stretches[lengths.argmax()].tolist()
    return (
        f"is idle for {stop - start:,} steps in a row, which is unlike the rest of it: "
        f"{subject.where(start)} to {subject.where(stop - 1)}. If those zeros stand for missing "
        "values, they distort H: use a stretch that was measured."
    )


def _filled_stretches(subject: Subject) -> str | None:
    filled = _too_regular(subject.scaled, resolution(subject), subject.caution)
    how = "repeated or interpolated"
    if filled is None:
        filled = _copied(subject)
        how = "copied from elsewhere in it"
    if filled is None:
        return None
    edges = _stretches(filled)
    longest = sorted(sorted(edges.tolist(), key=lambda pair: pair[0] - pair[1])[:_SHOWN])
    listed = "; ".join(f"{subject.where(a)} to {subject.where(b - 1)}" for a, b in longest)
    count = "a stretch that looks" if len(edges) == 1 else f"{len(edges):,} stretches that look"
    among = ", such as" if len(edges) > _SHOWN else ":"
    return (
        f"has {count} filled in, with values {how}{among} {listed}. Filled values distort H. Use "
        "a stretch that was measured, and drop duplicate rows."
    )


def filling(subject: Subject) -> str | None:
    is_idle = _true_zeros(subject)
    if is_idle is None:
        return _filled_stretches(subject)
    # True zeros repeat by themselves, so only the values between them are judged.
    places = np.flatnonzero(~is_idle)
    values = subject.values[places]
    if len(values) < _FEWEST_ACTIVE or not np.ptp(values):
        return _outage(subject, is_idle)

    def where(index: int) -> str:
        return subject.where(int(places[index]))

    active = Subject(values, subject.kind, where, subject.company)
    return _filled_stretches(active) or _outage(subject, is_idle)
