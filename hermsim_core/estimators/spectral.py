"""The periodogram, the bandwidth and the numerical tools of the frequency-domain estimators."""

import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hermsim_core.kernels.estimators import squared_moduli
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.values import settle, whole


class Periodogram(NamedTuple):
    frequencies: Floats
    power: Floats  # |DFT|^2 over (series, frequency)


def periodogram(series: Floats, count: int) -> Periodogram:
    """The periodogram of each row, at the first `count` positive Fourier frequencies."""
    transform = np.ascontiguousarray(np.fft.rfft(series), complex)
    frequencies = 2 * np.pi * np.arange(1.0, count + 1) / series.shape[1]
    return Periodogram(frequencies, squared_moduli(transform, count))


@dataclass(frozen=True)
class LowFrequencies:
    """The part of an estimator that keeps `bandwidth` frequencies, floor(n^0.65) by default."""

    bandwidth: int | None = None

    bandwidth_exponent: ClassVar[float] = 0.65
    least_bandwidth: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            what = "bandwidth (a count of frequencies)"
            count = whole(what, self.bandwidth, self.least_bandwidth, MAX_STEPS)
            settle(self, bandwidth=count)

    @property
    def shortest(self) -> int:
        return 2 * (self.bandwidth or 8)

    def frequency_count(self, steps: int) -> int:
        """The number of frequencies that are used for a series of this length."""
        # Without the small addition, (2^20)^0.65 would round down to 2^13 - 1.
        return self.bandwidth or int(steps**self.bandwidth_exponent + 1e-9)

    def low_periodogram(self, series: Floats) -> Periodogram:
        return periodogram(series, self.frequency_count(series.shape[1]))


@functools.lru_cache(maxsize=16)
def _chebyshev_basis(count: int) -> Floats:
    basis = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1).T * (2 / count)
    basis[0] /= 2
    return np.ascontiguousarray(basis)


def chebyshev_coefficients(values: Floats) -> Floats:
    """Chebyshev coefficients over (degree, row), from each row's values at the nodes."""
    return np.asarray(np.einsum("rn,kn->rk", values, _chebyshev_basis(values.shape[1])).T)
