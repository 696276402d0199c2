"""What the estimators in the frequency domain share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.checks import MAX_STEPS, whole


def periodogram(series: Floats, count: int) -> tuple[Floats, Floats]:
    """The first `count` positive Fourier frequencies, and |DFT|^2 of each row there."""
    transform = np.fft.rfft(series)[:, 1 : count + 1]
    frequencies = 2 * np.pi * np.arange(1.0, count + 1) / series.shape[1]
    return frequencies, transform.real**2 + transform.imag**2


def checked_bandwidth(bandwidth: Any) -> int | None:
    if bandwidth is None:
        return None
    return whole("bandwidth (a count of frequencies)", bandwidth, 2, MAX_STEPS)


def low_frequencies(series: Floats, bandwidth: int | None) -> tuple[Floats, Floats]:
    """The periodogram at `bandwidth` frequencies, floor(n^0.65) by default."""
    return periodogram(series, bandwidth or int(series.shape[1] ** 0.65 + 1e-9))


def bisect(rising: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """Where each entry of a rising function crosses 0, or the nearer end if it does not."""
    start, end = low, high
    for _ in range(36):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(low == start, start, np.where(high == end, end, (low + high) / 2))
