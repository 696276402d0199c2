"""Geweke and Porter-Hudak's regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.estimators.base import Estimator, slope
from hermsim_core.estimators.spectral import LowFrequencies


@dataclass(frozen=True)
class LogPeriodogram(LowFrequencies, Estimator):
    """1/2 plus the slope of log I(w) on -2 log(2 sin(w/2)), over the lowest frequencies."""

    name: ClassVar[str] = "log_periodogram"

    def __call__(self, increments: Floats) -> Floats:
        frequencies, power = self._periodogram(increments)
        return 0.5 + slope(-2 * np.log(2 * np.sin(frequencies / 2)), np.log(power))
