"""Detrended fluctuation analysis."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.kernels.fluctuations import detrended_squares
from hermsim_core.kernels.sums import running_sums
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.values import settle, whole

# The polynomials of longer windows would take much memory to keep, and save little time.
_LONGEST_REMEMBERED = 2**14


def _orthonormal_polynomials(window: int, degree: int) -> Floats:
    """Orthonormal rows that span the polynomials up to `degree` on a window's points."""
    x = np.linspace(-1, 1, window)
    basis: list[Floats] = []
    for power in range(degree + 1):
        row = x**power
        for earlier in basis:
            row = row - np.sum(row * earlier) * earlier
        basis.append(row / np.sqrt(np.sum(row**2)))
    return np.array(basis)


_remembered_polynomials = functools.lru_cache(maxsize=64)(_orthonormal_polynomials)


@dataclass(frozen=True)
class Dfa(Estimator):
    """The slope of log F(s) on log s, for windows s that grow by a factor of sqrt(2).

    F(s) is the root mean square of the profile about polynomials of `degree`, fitted in disjoint
    windows. The profile is the running sum of the centred increments.
    """

    degree: int = 1
    min_window: int = 16
    max_window: int | None = None

    name: ClassVar[str] = "dfa"

    def __post_init__(self) -> None:
        degree = whole("degree", self.degree, 1, 8)
        low = whole("min_window", self.min_window, degree + 3, MAX_STEPS // 2)
        high = self.max_window
        if high is not None:
            high = whole("max_window", high, 2 * low, MAX_STEPS)
        settle(self, degree=degree, min_window=low, max_window=high)

    @property
    def shortest(self) -> int:
        return self.max_window or 8 * self.min_window

    def __call__(self, increments: Floats) -> Floats:
        rows, size = increments.shape
        profile = increments - increments.mean(axis=1, keepdims=True)
        running_sums(profile)
        # Eighty steps of sqrt(2) span a factor of 2^40. The windows that are too long are dropped.
        windows = np.round(self.min_window * 2 ** (np.arange(80) / 2))
        windows = windows[windows <= (self.max_window or size // 4)]
        squares = np.empty((rows, len(windows)))
        for column, window in enumerate(windows.astype(int).tolist()):
            is_short = window <= _LONGEST_REMEMBERED
            polynomials = _remembered_polynomials if is_short else _orthonormal_polynomials
            squares[:, column] = detrended_squares(profile, polynomials(window, self.degree))
        return slope(np.log(windows), np.log(squares)) / 2
