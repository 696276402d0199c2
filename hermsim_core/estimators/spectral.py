"""What the estimators in the frequency domain share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.checks import MAX_STEPS, whole


def periodogram(series: Floats, count: int) -> tuple[Floats, Floats]:
    """The first `count` positive Fourier frequencies, and |DFT|^2 of each row there."""
    transform = np.fft.rfft(series)[:, 1 : count + 1]
    frequencies = 2 * np.pi * np.arange(1.0, count + 1) / series.shape[1]
    return frequencies, transform.real**2 + transform.imag**2


@dataclass(frozen=True)
class LowFrequencies:
    """The part of an estimator that keeps `bandwidth` frequencies, floor(n^0.65) by default."""

    bandwidth: int | None = None

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            count = whole("bandwidth (a count of frequencies)", self.bandwidth, 2, MAX_STEPS)
            vars(self).update(bandwidth=count)

    @property
    def shortest(self) -> int:
        return 2 * (self.bandwidth or 8)

    def _periodogram(self, series: Floats) -> tuple[Floats, Floats]:
        return periodogram(series, self.bandwidth or int(series.shape[1] ** 0.65 + 1e-9))


def bisect(rising: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """Where each entry of a rising function crosses 0, or the nearer end if it does not."""
    start, end = low, high
    for _ in range(36):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(low == start, start, np.where(high == end, end, (low + high) / 2))
