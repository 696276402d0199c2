"""Closed-form covariances of the Gaussian sequences and fields behind the processes."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.support.arrays import Floats

# From this lag, seven terms of a binomial series give fractional noise's covariance to rounding.
_SERIES_FROM = 16


def kernel_constant(later: float, earlier: float) -> float:
    """c in E[Y_a(u) Y_b(v)] = c (u - v)^(a + b - 1), for u > v, a = `later` and b = `earlier`.

    Y_a is one factor of the paper's kernel (2.3). See "The process" in docs/mathematics.md.
    """
    reciprocal = special.rgamma(later) * special.rgamma(1 - later)
    return float(special.gamma(1 - later - earlier) * reciprocal)


def farima_covariance(a: float, b: float, lags: ArrayLike) -> Floats:
    """E[Z^a(k + lag) Z^b(k)] for two FARIMA sequences driven by the same innovations.

    These are the covariances in (2.9) of the paper, which its section 4 gives as integrals.

    >>> farima_covariance(0.3, 0.4, [-1, 0, 1]).round(4).tolist()
    [0.8843, 1.5476, 0.7738]
    """
    lag = np.asarray(lags, dtype=float)
    n = np.maximum(np.abs(lag), 1)
    ahead = kernel_constant(a, b) * special.poch(n + 1 - b, a + b - 1)
    behind = kernel_constant(b, a) * special.poch(n + 1 - a, a + b - 1)
    at_zero = special.gamma(1 - a - b) * special.rgamma(1 - a) * special.rgamma(1 - b)
    return np.asarray(np.select([lag > 0, lag < 0], [ahead, behind], at_zero))


def farima_matrix(a: float, b: float, rows: int, columns: int, lag: int = 0) -> Floats:
    """E[Z^a(lag + i) Z^b(j)] over (i, j)."""
    values = farima_covariance(a, b, lag + np.arange(1 - columns, rows))
    gaps = np.subtract.outer(np.arange(rows), np.arange(columns))
    return np.asarray(values[gaps + columns - 1])


def joint_farima_matrix(deltas: Sequence[float], size: int) -> Floats:
    """The covariance of `size` consecutive values of each sequence, one sequence after another."""
    return np.block([[farima_matrix(a, b, size, size) for b in deltas] for a in deltas])


def fgn_covariance(hurst: float, lags: ArrayLike) -> Floats:
    """The autocovariance of fractional Gaussian noise of unit variance, at whole lags.

    It is the second difference of (1.1) of the paper.
    """
    n = np.abs(np.asarray(lags, dtype=float))
    power = 2 * hurst
    near = 0.5 * ((n + 1) ** power - 2 * n**power + np.abs(n - 1) ** power)
    # The second difference cancels at long lags, so its series takes over.
    m = np.maximum(n, _SERIES_FROM)
    coefficients = special.binom(power, np.arange(2, 16, 2))
    far = m ** (power - 2) * np.polynomial.polynomial.polyval(m**-2, coefficients)
    return np.asarray(np.where(n < _SERIES_FROM, near, far))


def permanent(rows: Sequence[int], columns: Sequence[int], entry: Callable[[int, int], Any]) -> Any:
    """The permanent of the matrix `entry(row, column)`, whose entries may be arrays.

    By Wick's formula it is the covariance of two Wick products whose factors have these labels.
    """
    entries = {pair: entry(*pair) for pair in itertools.product(set(rows), set(columns))}
    # Expand along one row after another. Each key holds the columns that are still free, so that
    # terms which differ only in the order of equal labels are added up early.
    partial: dict[tuple[int, ...], Any] = {tuple(sorted(columns)): 1.0}
    for row in rows:
        extended: dict[tuple[int, ...], Any] = {}
        for free, value in partial.items():
            for column in sorted(set(free)):
                at = free.index(column)
                rest = free[:at] + free[at + 1 :]
                term = free.count(column) * value * entries[row, column]
                if rest in extended:
                    term = extended[rest] + term
                extended[rest] = term
        partial = extended
    return partial[()]


def symmetric_root(covariance: Floats) -> Floats:
    """The symmetric square root, which is unique and continuous even for a singular matrix."""
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(values, 0.0))
    return np.asarray((vectors * roots) @ vectors.T)
