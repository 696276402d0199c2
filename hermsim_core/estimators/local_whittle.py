"""Robinson's Gaussian semiparametric estimator."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import LowFrequencies, bisect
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

        def derivative(hurst: Floats) -> Floats:
            """The derivative of the contrast in H, up to a positive factor."""
            return np.asarray((power * logs * np.exp(np.outer(2 * hurst - 1, logs))).sum(axis=1))

        lowest, highest = self.search
        found = bisect(derivative, np.full(len(power), lowest), np.full(len(power), highest))
        return np.where(power.any(axis=1), found, np.nan)
