"""Generalized quadratic variations."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.kernels.sums import running_sums
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import settle, whole


@dataclass(frozen=True)
class QuadraticVariation(Estimator):
    """Half the slope of log V(m) on log m, for m from 1 to `dilations`.

    V(m) is the mean square of the path's differences of order `filter_order` at lag m.
    """

    filter_order: int = 2
    dilations: int = 2

    name: ClassVar[str] = "quadratic_variation"

    def __post_init__(self) -> None:
        settle(
            self,
            filter_order=whole("filter_order", self.filter_order, 1, 16),
            dilations=whole("dilations", self.dilations, 2, 1024),
        )

    @property
    def shortest(self) -> int:
        return self.filter_order * self.dilations + 4  # five differences at the longest lag

    def __call__(self, increments: Floats) -> Floats:
        path = np.zeros((len(increments), increments.shape[1] + 1))
        path[:, 1:] = increments
        running_sums(path)
        variations = np.empty((len(path), self.dilations))
        for lag in range(1, self.dilations + 1):
            filtered = path
            for _ in range(self.filter_order):
                filtered = filtered[:, lag:] - filtered[:, :-lag]
            variations[:, lag - 1] = np.mean(filtered**2, axis=1)
        lags = np.arange(1.0, self.dilations + 1)
        return slope(np.log(lags), np.log(variations)) / 2
