"""Whittle's estimator for fractional Gaussian noise.

The contrast is linear in the periodogram. So the reciprocal spectrum is expanded in Chebyshev
polynomials of H once per sample size, and a series then costs an FFT and a few dot products.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import bisect, periodogram

_TERMS = 56
_BLOCK = 2**14
_SEARCH = (1e-4, 1.5)


def _hurst(x: Floats) -> Floats:
    """Maps [-1, 1] onto the search range, evenly in log H + 4H: spectra change fast near 0."""
    low, high = (np.log(4 * h) + 4 * h for h in _SEARCH)
    return np.asarray(special.wrightomega(low + (high - low) * (x + 1) / 2) / 4)


@functools.lru_cache(maxsize=16)
def _spectra(size: int, start: int) -> tuple[Floats, Floats]:
    """1 / spectrum over (Chebyshev node in H, frequency), and each row's sum of log spectrum."""
    x = np.arange(start + 1, min(start + _BLOCK, (size - 1) // 2) + 1) / size
    power = 2 * _hurst(chebyshev.chebpts1(_TERMS))[:, None] + 1
    # The aliases add up to a function that is smooth in the frequency, so it is interpolated too.
    at = (chebyshev.chebpts1(20) + 1) / 4
    aliases = _coefficients(special.zeta(power, 1 + at) + special.zeta(power, 1 - at))
    spectrum = np.sin(np.pi * x) ** 2 * (x**-power + chebyshev.chebval(4 * x - 1, aliases))
    return 1 / spectrum, np.log(spectrum).sum(axis=1)


def _coefficients(values: Floats) -> Floats:
    """Chebyshev coefficients over (degree, row), from each row's values at the nodes."""
    count = values.shape[1]
    basis = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1).T * (2 / count)
    basis[0] /= 2
    return np.asarray(np.einsum("rn,kn->rk", values, np.ascontiguousarray(basis)).T)


@dataclass(frozen=True)
class Whittle(Estimator):
    """The H that minimises log mean(I / f_H) + mean(log f_H), with f_H the exact spectrum."""

    name: ClassVar[str] = "whittle"
    search: ClassVar[tuple[float, float]] = _SEARCH

    @property
    def shortest(self) -> int:
        return 16

    def __call__(self, increments: Floats) -> Floats:
        rows, size = increments.shape
        count = (size - 1) // 2
        power, ratios, logs = (
            periodogram(increments, count)[1],
            np.zeros((rows, _TERMS)),
            np.zeros(_TERMS),
        )
        for start in range(0, count, _BLOCK):
            reciprocal, log_sum = _spectra(size, start)
            for row in range(rows):
                ratios[row] += np.einsum("kw,w->k", reciprocal, power[row, start : start + _BLOCK])
            logs += log_sum
        contrast = ratios * np.exp(logs / count)
        nodes = np.concatenate([[-1], chebyshev.chebpts1(_TERMS), [1]])
        best, derivative = contrast.argmin(axis=1), chebyshev.chebder(_coefficients(contrast))
        x = bisect(
            lambda x: chebyshev.chebval(x, derivative, tensor=False), nodes[best], nodes[best + 2]
        )
        hurst = np.where(x == -1, _SEARCH[0], np.where(x == 1, _SEARCH[1], _hurst(x)))
        return np.where(power.any(axis=1), hurst, np.nan)
