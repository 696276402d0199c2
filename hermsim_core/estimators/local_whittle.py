"""Robinson's Gaussian semiparametric estimator."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import LowFrequencies
from hermsim_core.kernels.estimators import local_whittle_minima
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class LocalWhittle(LowFrequencies, Estimator):
    """The H that minimises log mean(w^(2H-1) I(w)) - (2H-1) mean(log w) at low frequencies."""

    name: ClassVar[str] = "local_whittle"
    search: ClassVar[tuple[float, float]] = (-0.5, 2.7)

    def __call__(self, increments: Floats) -> Floats:
        frequencies, power = self.low_periodogram(increments)
        # With centred logarithms the contrast's second term is 0.
        logs = np.log(frequencies) - np.log(frequencies).mean()
        found = local_whittle_minima(power, logs, *self.search)
        return np.where(power.any(axis=1), found, np.nan)
