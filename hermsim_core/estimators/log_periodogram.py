"""Geweke and Porter-Hudak's regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.estimators.base import Estimator, slope
from hermsim_core.estimators.spectral import checked_bandwidth, low_frequencies


@dataclass(frozen=True)
class LogPeriodogram(Estimator):
    """1/2 plus the slope of log I(w) on -2 log(2 sin(w/2)), over the lowest frequencies."""

    bandwidth: int | None = None

    name: ClassVar[str] = "log_periodogram"

    def __post_init__(self) -> None:
        vars(self).update(bandwidth=checked_bandwidth(self.bandwidth))

    @property
    def shortest(self) -> int:
        return 2 * (self.bandwidth or 8)

    def __call__(self, increments: Floats) -> Floats:
        frequencies, power = low_frequencies(increments, self.bandwidth)
        return 0.5 + slope(-2 * np.log(2 * np.sin(frequencies / 2)), np.log(power))
