"""Robinson's Gaussian semiparametric estimator."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import LowFrequencies, bisect


@dataclass(frozen=True)
class LocalWhittle(LowFrequencies, Estimator):
    """The H that minimises log mean(w^(2H-1) I(w)) - (2H-1) mean(log w) at low frequencies."""

    name: ClassVar[str] = "local_whittle"
    search: ClassVar[tuple[float, float]] = (-0.5, 2.7)

    def __call__(self, increments: Floats) -> Floats:
        frequencies, power = self._periodogram(increments)
        logs = np.log(frequencies) - np.log(frequencies).mean()

        def derivative(hurst: Floats) -> Floats:
            return np.asarray((power * logs * np.exp(np.outer(2 * hurst - 1, logs))).sum(axis=1))

        low, high = (np.full(len(power), end) for end in self.search)
        return np.where(power.any(axis=1), bisect(derivative, low, high), np.nan)
