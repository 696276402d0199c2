"""Hurst's rescaled range, R/S."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.kernels.fluctuations import mean_rescaled_ranges
from hermsim_core.kernels.scaling import for_kernel
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.values import flag, settle, whole


def _white_noise_mean(window: int) -> float:
    """Anis and Lloyd's exact mean of R/S for independent normals."""
    i = np.arange(1, window)
    ratio = np.exp(special.gammaln((window - 1) / 2) - special.gammaln(window / 2))
    return float(ratio / np.sqrt(np.pi) * np.sqrt((window - i) / i).sum())


@dataclass(frozen=True)
class RescaledRange(Estimator):
    """The slope of log R/S on log s, for windows s that double.

    In each disjoint window, R is the range of the running sum of the centred increments, and S
    their standard deviation. R/S is averaged over the windows. If `corrected`, the slope that white
    noise has at these sizes is replaced by 1/2.
    """

    min_window: int = 16
    max_window: int | None = None
    corrected: bool = False

    name: ClassVar[str] = "rescaled_range"

    def __post_init__(self) -> None:
        low = whole("min_window", self.min_window, 4, MAX_STEPS // 2)
        high = self.max_window
        if high is not None:
            high = whole("max_window", high, 2 * low, MAX_STEPS)
        settle(self, min_window=low, max_window=high, corrected=flag("corrected", self.corrected))

    @property
    def shortest(self) -> int:
        return self.max_window or 4 * self.min_window

    def __call__(self, increments: Floats) -> Floats:
        increments = for_kernel(increments)
        rows, size = increments.shape
        largest = self.max_window or size // 2
        windows = self.min_window * 2 ** np.arange((largest // self.min_window).bit_length())
        logs = np.empty((rows, len(windows)))
        for column, window in enumerate(windows.tolist()):
            logs[:, column] = np.log(mean_rescaled_ranges(increments, window))
            if self.corrected:
                logs[:, column] -= np.log(_white_noise_mean(window) / np.sqrt(window))
        return slope(np.log(windows), logs)
