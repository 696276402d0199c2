"""Geweke and Porter-Hudak's regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.spectral import LowFrequencies
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class LogPeriodogram(LowFrequencies, Estimator):
    """1/2 plus the slope of log I(w) on -2 log(2 sin(w/2)), over the lowest frequencies."""

    name: ClassVar[str] = "log_periodogram"

    def __call__(self, increments: Floats) -> Floats:
        frequencies, power = self.low_periodogram(increments)
        regressor = -2 * np.log(2 * np.sin(frequencies / 2))
        return 0.5 + slope(regressor, np.log(power))
