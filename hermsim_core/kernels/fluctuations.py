"""The inner loops of the estimators that measure fluctuations in windows or octaves.

A row's result never depends on the other rows.
"""

import math

import numpy as np

from hermsim_core.kernels.compiler import compiled_once, inlined, inlined_sum, kernel
from hermsim_core.support.arrays import Floats

# A difference that is this share of its terms has lost four of its digits.
_LEAST_UNFITTED = 1e-4
# NumPy adds up to this many values in eight sums, and cuts a longer run in two.
_LONGEST_RUN = 128


@inlined_sum
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined_sum
def _squares_about_lines(row: Floats, line: Floats) -> float:
    """The sum of squares about a straight line in each window, or NaN if it may be inexact.

    `line` has mean 0 and length 1. One pass takes the fitted squares from the total, and so it
    loses digits if the lines fit closely.
    """
    window = len(line)
    all_squares = 0.0
    fitted_squares = 0.0
    for start in range(0, len(row) - window + 1, window):
        values = row[start:]
        total = 0.0
        coefficient = 0.0
        for i in range(window):
            rise = values[i] - values[0]
            total += rise
            coefficient += rise * line[i]
            all_squares += rise**2
        fitted_squares += total**2 / window + coefficient**2
    squares = all_squares - fitted_squares
    return squares if squares > _LEAST_UNFITTED * all_squares else math.nan


@inlined
def _squares_about_curves(row: Floats, basis: Floats, rest: Floats) -> float:
    """The sum of squares about a polynomial in each window. `rest` is room for one window."""
    window = len(rest)
    squares = 0.0
    for start in range(0, len(row) - window + 1, window):
        values = row[start:]
        for i in range(window):
            rest[i] = values[i]
        for degree in range(len(basis)):
            polynomial = basis[degree]
            coefficient = _dot(rest, polynomial)
            for i in range(window):
                rest[i] -= coefficient * polynomial[i]
        squares += _dot(rest, rest)
    return squares


@kernel("f8[::1](f8[:, ::1], f8[:, ::1])")
def detrended_squares(rows: Floats, basis: Floats) -> Floats:
    """Each row's mean square about polynomials, which are fitted in disjoint windows.

    `basis` has the orthonormal polynomials on a window, from degree 0 to degree 1 or more.
    """
    window = basis.shape[1]
    windows = rows.shape[1] // window
    squares = np.empty(len(rows))
    rest = np.empty(window)
    for row in range(len(rows)):
        squares[row] = _squares_about_lines(rows[row], basis[1]) if len(basis) == 2 else math.nan
        if math.isnan(squares[row]):
            squares[row] = _squares_about_curves(rows[row], basis, rest)
    squares /= windows * window
    return squares


@inlined
def _sum_of_a_run(values: Floats, count: int) -> float:
    """The sum of the first values, from eight sums that take them in turn."""
    whole = count // 8 * 8
    a = b = c = d = e = f = g = h = 0.0
    for i in range(whole // 8):
        a += values[8 * i]
        b += values[8 * i + 1]
        c += values[8 * i + 2]
        d += values[8 * i + 3]
        e += values[8 * i + 4]
        f += values[8 * i + 5]
        g += values[8 * i + 6]
        h += values[8 * i + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for i in range(whole, count):
        total += values[i]
    return total


@compiled_once
def _pairwise_sum(values: Floats, count: int) -> float:
    """The sum of the first values, from those of two halves."""
    if count <= _LONGEST_RUN:
        return _sum_of_a_run(values, count)
    half = count // 16 * 8
    return _pairwise_sum(values, half) + _pairwise_sum(values[half:], count - half)


@inlined
def _mean(values: Floats, count: int) -> float:
    """The mean of the first values, rounded as `np.mean` rounds it."""
    is_short = count <= _LONGEST_RUN  # a call would cost more than the sum
    return (_sum_of_a_run(values, count) if is_short else _pairwise_sum(values, count)) / count


@inlined
def _walked(walk: tuple[float, ...], step: float) -> tuple[float, float, float, float]:
    """A running sum, its extremes and the sum of its squared steps, after one more step."""
    total, lowest, highest, squares = walk
    total += step
    return total, min(lowest, total), max(highest, total), squares + step**2


@kernel("f8[::1](f8[:, ::1], i8)")
def mean_rescaled_ranges(rows: Floats, window: int) -> Floats:
    """Each row's mean of R/S over disjoint windows.

    A window that equals its mean throughout has no ratio, and is left out. The ratio of a window
    that is nearly constant turns on the last digit of its mean, so that is rounded as NumPy's is.
    """
    found = np.empty(len(rows))
    last = rows.shape[1] // window - 1
    for row in range(len(rows)):
        total = 0.0
        count = 0
        # In a running sum each value waits for the one before it, so two windows go together.
        for one in range(0, last + 1, 2):
            other = min(one + 1, last)
            values = rows[row, one * window :]
            other_values = rows[row, other * window :]
            mean = _mean(values, window)
            other_mean = _mean(other_values, window)
            walk = other_walk = (0.0, math.inf, -math.inf, 0.0)
            for i in range(window):
                walk = _walked(walk, values[i] - mean)
                other_walk = _walked(other_walk, other_values[i] - other_mean)
            for n in range(other - one + 1):
                _, lowest, highest, squares = other_walk if n else walk
                if squares > 0:
                    total += (highest - lowest) / math.sqrt(squares / window)
                    count += 1
        found[row] = total / count
    return found


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[::1], f8[:, ::1])")
def wavelet_octave(rows: Floats, low_pass: Floats, high_pass: Floats, smooth: Floats) -> Floats:
    """Fill `smooth` with the next octave's approximation, and give the details' mean squares.

    Only the coefficients whose filter lies wholly inside a row are made.
    """
    count = smooth.shape[1]
    taps = len(low_pass)
    energies = np.empty(len(rows))
    details = np.empty(count)
    for row in range(len(rows)):
        own = smooth[row]
        own[:] = 0
        details[:] = 0
        # An orthogonal wavelet has an even number of taps.
        for tap in range(0, taps, 2):
            values = rows[row, taps - 2 - tap :]
            low = (low_pass[tap], low_pass[tap + 1])
            high = (high_pass[tap], high_pass[tap + 1])
            for k in range(count):
                earlier = values[np.uint64(2 * k)]
                later = values[np.uint64(2 * k + 1)]
                own[k] = own[k] + low[0] * later + low[1] * earlier
                details[k] = details[k] + high[0] * later + high[1] * earlier
        energies[row] = _dot(details, details) / count
    return energies
