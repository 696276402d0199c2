"""The inner loops of the spectral estimators. A row's result never depends on the other rows."""

import math
from typing import Any

import numpy as np

from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.kernels.lanes import LANES, fma, load, store
from hermsim_core.support.arrays import Floats

# The rows of a table that all series use in turn, while they are in the first-level cache.
_TABLE_ROWS = 48
# This many halvings narrow a range of a few units to less than 1e-10.
_HALVINGS = 36
# Newton's method ends with a step this short.
_SHORTEST_STEP = 1e-11


@kernel("f8[:, ::1](c16[:, ::1], i8)")
def squared_moduli(transform: Any, count: int) -> Floats:
    """The squared moduli of at most `count` columns, from the second on."""
    power = np.empty((len(transform), min(count, transform.shape[1] - 1)))
    for row in range(len(power)):
        values = transform[row, 1:]
        for k in range(power.shape[1]):
            power[row, k] = values[k].real ** 2 + values[k].imag ** 2
    return power


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def add_products(weights: Floats, table: Floats, totals: Floats) -> None:
    """totals += weights @ table, for a table whose width is a multiple of `LANES`."""
    for first in range(0, len(table), _TABLE_ROWS):
        last = min(first + _TABLE_ROWS, len(table))
        # Two rows share each load from the table. A last row that is left over is taken twice.
        for one in range(0, len(weights), 2):
            other = min(one + 1, len(weights) - 1)
            for column in range(0, table.shape[1], LANES):
                total = load(totals, (one, column))
                other_total = load(totals, (other, column))
                for k in range(first, last):
                    entries = load(table, (k, column))
                    total = fma(weights[one, np.uint64(k)], entries, total)
                    other_total = fma(weights[other, np.uint64(k)], entries, other_total)
                store(totals, (one, column), total)
                store(totals, (other, column), other_total)


@inlined
def _clenshaw(coefficients: Floats, x: Floats, later: Floats, latest: Floats) -> None:
    """Leave each row's Chebyshev series at that row's x in `later`. `latest` is room to work."""
    for row in range(len(x)):
        later[row] = 0
        latest[row] = 0
    for degree in range(len(coefficients) - 1, 0, -1):
        own = coefficients[degree]
        for row in range(len(x)):
            current = own[row] + 2 * x[row] * later[row] - latest[row]
            latest[row] = later[row]
            later[row] = current
    for row in range(len(x)):
        later[row] = coefficients[0, row] + x[row] * later[row] - latest[row]


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def chebyshev_values(coefficients: Floats, x: Floats) -> Floats:
    """Each row's Chebyshev series at that row's x, by Clenshaw's recurrence.

    The coefficients are over (degree, row).
    """
    values = np.empty(len(x))
    _clenshaw(coefficients, x, values, np.empty(len(x)))
    return values


@kernel("f8[:, ::1](f8[:, ::1])")
def chebyshev_derivative(coefficients: Floats) -> Floats:
    """What NumPy's `chebder` gives for series over (degree, row), without its loop in Python."""
    folded = coefficients.copy()
    derivative = np.empty((len(folded) - 1, folded.shape[1]))
    for degree in range(len(folded) - 1, 0, -1):
        factor = 2 * degree if degree > 1 else 1
        for row in range(folded.shape[1]):
            derivative[degree - 1, row] = factor * folded[degree, row]
            if degree > 2:
                folded[degree - 2, row] += degree * folded[degree, row] / (degree - 2)
    return derivative


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[::1])")
def chebyshev_roots(coefficients: Floats, start: Floats, end: Floats) -> Floats:
    """Where each row's rising Chebyshev series crosses 0, or the nearer end if it does not."""
    rows = len(start)
    low = start.copy()
    high = end.copy()
    middle = np.empty(rows)
    values = np.empty(rows)
    spare = np.empty(rows)
    for _ in range(_HALVINGS):
        for row in range(rows):
            middle[row] = (low[row] + high[row]) / 2
        _clenshaw(coefficients, middle, values, spare)
        for row in range(rows):
            if values[row] > 0:
                high[row] = middle[row]
            else:
                low[row] = middle[row]
    for row in range(rows):
        if low[row] == start[row]:
            middle[row] = start[row]
        elif high[row] == end[row]:
            middle[row] = end[row]
        else:
            middle[row] = (low[row] + high[row]) / 2
    return middle


@inlined
def _tilted_moments(power: Floats, logs: Floats, hurst: float) -> tuple[float, float]:
    """The mean and the variance of log w, under weights in proportion to w^(2H - 1) I(w)."""
    total = 0.0
    first = 0.0
    second = 0.0
    for k in range(len(logs)):
        weight = power[k] * math.exp((2 * hurst - 1) * logs[k])
        total += weight
        first += weight * logs[k]
        second += weight * logs[k] ** 2
    return first / total, second / total - (first / total) ** 2


@kernel("f8[::1](f8[:, ::1], f8[::1], f8, f8)")
def local_whittle_minima(power: Floats, logs: Floats, lowest: float, highest: float) -> Floats:
    """The H within a range that minimises log mean(w^(2H - 1) I(w)), for centred `logs` of w.

    That contrast is convex. Its derivatives are 2 and 4 times the `_tilted_moments`.
    """
    found = np.empty(len(power))
    for row in range(len(power)):
        low = lowest
        high = highest
        hurst = 0.5
        step = high - low
        while abs(step) > _SHORTEST_STEP:
            mean, variance = _tilted_moments(power[row], logs, hurst)
            if mean > 0:
                high = hurst
            else:
                low = hurst
            newton = -mean / (2 * variance)
            # Bisection takes over from a step that leaves the bracket, or does not shrink.
            is_safe = low <= hurst + newton <= high and abs(newton) <= abs(step) / 2
            step = newton if is_safe else (low + high) / 2 - hurst
            hurst += step
        # A search that has run into an end of the range stops just short of it.
        if hurst - lowest < 4 * _SHORTEST_STEP:
            hurst = lowest
        elif highest - hurst < 4 * _SHORTEST_STEP:
            hurst = highest
        found[row] = hurst
    return found
