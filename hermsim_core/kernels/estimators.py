"""The inner loops of the estimators. A row's result never depends on the other rows."""

import numpy as np

from hermsim_core.kernels.compiler import inlined_sum, kernel
from hermsim_core.kernels.lanes import LANES, fma, load, store
from hermsim_core.support.arrays import Floats

# The rows of a table that all series use in turn, while they are in the first-level cache.
_TABLE_ROWS = 48


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def add_products(weights: Floats, table: Floats, totals: Floats) -> None:
    """totals += weights @ table, for a table whose width is a multiple of `LANES`."""
    for first in range(0, len(table), _TABLE_ROWS):
        last = min(first + _TABLE_ROWS, len(table))
        for row in range(len(weights)):
            own = weights[row]
            for column in range(0, table.shape[1], LANES):
                total = load(totals, (row, column))
                for k in range(first, last):
                    total = fma(own[np.uint64(k)], load(table, (k, column)), total)
                store(totals, (row, column), total)


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def chebyshev_values(coefficients: Floats, x: Floats) -> Floats:
    """Each row's Chebyshev series at that row's x, by Clenshaw's recurrence.

    The coefficients are over (degree, row).
    """
    later = np.zeros(len(x))
    latest = np.zeros(len(x))
    for degree in range(len(coefficients) - 1, 0, -1):
        own = coefficients[degree]
        for row in range(len(x)):
            current = own[row] + 2 * x[row] * later[row] - latest[row]
            latest[row] = later[row]
            later[row] = current
    for row in range(len(x)):
        later[row] = coefficients[0, row] + x[row] * later[row] - latest[row]
    return later


@inlined_sum
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel("f8[::1](f8[:, ::1], f8[:, ::1])")
def detrended_squares(rows: Floats, basis: Floats) -> Floats:
    """Each row's mean square about an orthonormal basis, which is fitted in disjoint windows."""
    window = basis.shape[1]
    windows = rows.shape[1] // window
    squares = np.zeros(len(rows))
    rest = np.empty(window)
    for row in range(len(rows)):
        for start in range(0, windows * window, window):
            values = rows[row, start : start + window]
            for i in range(window):
                rest[i] = values[i]
            for degree in range(len(basis)):
                polynomial = basis[degree]
                coefficient = _dot(rest, polynomial)
                for i in range(window):
                    rest[i] -= coefficient * polynomial[i]
            squares[row] += _dot(rest, rest)
        squares[row] /= windows * window
    return squares
