"""Stretches that were filled in: by a constant, a line, a spline, or a copy of another stretch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hermsim_core.diagnostics.rounding import resolution
from hermsim_core.diagnostics.subject import Subject
from hermsim_core.support.arrays import Flags, Floats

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


def filling(subject: Subject) -> str | None:
    filled = _too_regular(subject.scaled, resolution(subject), subject.caution)
    how = "repeated or interpolated"
    if filled is None:
        filled = _copied(subject)
        how = "copied from elsewhere in it"
    if filled is None:
        return None
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2)
    longest = sorted(sorted(edges.tolist(), key=lambda pair: pair[0] - pair[1])[:_SHOWN])
    listed = "; ".join(f"{subject.where(a)} to {subject.where(b - 1)}" for a, b in longest)
    count = "a stretch that looks" if len(edges) == 1 else f"{len(edges):,} stretches that look"
    among = ", such as" if len(edges) > _SHOWN else ":"
    return (
        f"has {count} filled in, with values {how}{among} {listed}. Filled values distort H. Use "
        "a stretch that was measured, and drop duplicate rows."
    )
