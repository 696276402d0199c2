"""What the estimators in the frequency domain share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.values import settle, whole

# They narrow a range of a few units to less than 1e-10.
_HALVINGS = 36


class Periodogram(NamedTuple):
    frequencies: Floats
    power: Floats  # |DFT|^2 over (series, frequency)


def periodogram(series: Floats, count: int) -> Periodogram:
    """The periodogram of each row, at the first `count` positive Fourier frequencies."""
    transform = np.fft.rfft(series)[:, 1 : count + 1]
    frequencies = 2 * np.pi * np.arange(1.0, count + 1) / series.shape[1]
    return Periodogram(frequencies, transform.real**2 + transform.imag**2)


@dataclass(frozen=True)
class LowFrequencies:
    """The part of an estimator that keeps `bandwidth` frequencies, floor(n^0.65) by default."""

    bandwidth: int | None = None

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            count = whole("bandwidth (a count of frequencies)", self.bandwidth, 2, MAX_STEPS)
            settle(self, bandwidth=count)

    @property
    def shortest(self) -> int:
        return 2 * (self.bandwidth or 8)

    def low_periodogram(self, series: Floats) -> Periodogram:
        # Without the small addition, (2^20)^0.65 would round down to 2^13 - 1.
        default = int(series.shape[1] ** 0.65 + 1e-9)
        return periodogram(series, self.bandwidth or default)


def bisect(rising: Callable[[Floats], Any], start: Floats, end: Floats) -> Floats:
    """Where each entry of a rising function crosses 0, or the nearer end if it does not."""
    low = start
    high = end
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return np.select([low == start, high == end], [start, end], (low + high) / 2)
