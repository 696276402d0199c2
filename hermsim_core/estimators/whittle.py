"""Whittle's estimator for fractional Gaussian noise.

The contrast is linear in the periodogram. So the reciprocal spectrum is expanded in Chebyshev
polynomials of H once per sample size, and a series then costs an FFT and a few dot products.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import chebyshev_coefficients, periodogram
from hermsim_core.kernels.estimators import add_products, chebyshev_derivative, chebyshev_roots
from hermsim_core.kernels.scaling import for_kernel
from hermsim_core.support.arrays import Floats

# The range of H that is searched.
_LOWEST = 1e-4
_HIGHEST = 1.5
# Chebyshev nodes in H, and in the frequency for the aliases.
_TERMS = 56
_ALIAS_TERMS = 20
_PADDED_TERMS = 64  # whole vectors on every processor
# Frequencies whose tables are made at once, so that long series need no large ones.
_BLOCK = 2**14


class _Spectra(NamedTuple):
    """The spectra at the Chebyshev nodes in H, on one block of frequencies."""

    reciprocal: Floats  # (frequency, node), in padded rows
    log_sum: Floats  # (node,)


def _hurst(x: Floats) -> Floats:
    """Maps [-1, 1] onto the search range, evenly in log H + 4H: spectra change fast near 0."""
    low = np.log(4 * _LOWEST) + 4 * _LOWEST
    high = np.log(4 * _HIGHEST) + 4 * _HIGHEST
    return np.asarray(special.wrightomega(low + (high - low) * (x + 1) / 2) / 4)


@functools.lru_cache(maxsize=16)
def _spectra(size: int, start: int) -> _Spectra:
    """The spectra for series of length `size`, on the block of frequencies from `start`.

    f_H(2 pi x) is sin(pi x)^2 times the sum of |x + k|^-(2H + 1) over all whole k.
    """
    stop = min(start + _BLOCK, (size - 1) // 2)
    x = np.arange(start + 1, stop + 1) / size
    power = 2 * _hurst(chebyshev.chebpts1(_TERMS))[:, None] + 1
    # The aliases add up to a function that is smooth in the frequency, so it is interpolated too.
    at = (chebyshev.chebpts1(_ALIAS_TERMS) + 1) / 4
    aliases = chebyshev_coefficients(special.zeta(power, 1 + at) + special.zeta(power, 1 - at))
    spectrum = np.sin(np.pi * x) ** 2 * (x**-power + chebyshev.chebval(4 * x - 1, aliases))
    reciprocal = np.zeros((len(x), _PADDED_TERMS))
    reciprocal[:, :_TERMS] = 1 / spectrum.T
    return _Spectra(reciprocal, np.log(spectrum).sum(axis=1))


def _contrast(power: Floats, size: int) -> Floats:
    """The exponential of the contrast over (series, node), up to a constant."""
    rows, count = power.shape
    ratios = np.zeros((rows, _PADDED_TERMS))
    log_sum = np.zeros(_TERMS)
    for start in range(0, count, _BLOCK):
        spectra = _spectra(size, start)
        block = np.ascontiguousarray(power[:, start : start + _BLOCK])
        add_products(block, spectra.reciprocal, ratios)
        log_sum += spectra.log_sum
    return np.asarray(ratios[:, :_TERMS] * np.exp(log_sum / count))


@dataclass(frozen=True)
class Whittle(Estimator):
    """The H that minimises log mean(I / f_H) + mean(log f_H), with f_H the exact spectrum."""

    name: ClassVar[str] = "whittle"
    search: ClassVar[tuple[float, float]] = (_LOWEST, _HIGHEST)

    @property
    def shortest(self) -> int:
        return 16

    def __call__(self, increments: Floats) -> Floats:
        size = increments.shape[1]
        power = periodogram(increments, (size - 1) // 2).power
        contrast = _contrast(power, size)
        derivative = chebyshev_derivative(for_kernel(chebyshev_coefficients(contrast)))

        # The minimum lies between the neighbours of the best node.
        nodes = np.concatenate([[-1], chebyshev.chebpts1(_TERMS), [1]])
        best = contrast.argmin(axis=1) + 1
        x = chebyshev_roots(derivative, nodes[best - 1], nodes[best + 1])
        hurst = _hurst(x)
        hurst[x == -1] = _LOWEST
        hurst[x == 1] = _HIGHEST
        return np.where(power.any(axis=1), hurst, np.nan)
