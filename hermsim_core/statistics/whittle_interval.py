"""The interval for H that Gaussian theory gives."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.estimators.running import apply
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.functions.calls import Setting
from hermsim_core.statistics.base import Statistic
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import in_open_interval, settle

# The variance of the score is tabulated at these values of H, and interpolated between them.
_HURSTS = np.linspace(0.01, 1.5, 150)
# That variance tends to an integral over the frequencies, so longer series share one table.
_MOST_FREQUENCIES = 2048


@functools.lru_cache(maxsize=32)
def _score_variances(frequencies: int) -> Floats:
    """The variance over the frequencies of d log f_H / dH, at each of `_HURSTS`."""
    x = np.arange(1, frequencies + 1) / (2 * frequencies + 1)

    def log_spectrum(hurst: Floats) -> Floats:
        power = 2 * hurst[:, None] + 1
        return np.asarray(np.log(special.zeta(power, x) + special.zeta(power, 1 - x)))

    gap = 1e-4  # the step of a central difference in H
    scores = (log_spectrum(_HURSTS + gap) - log_spectrum(_HURSTS - gap)) / (2 * gap)
    return np.asarray(scores.var(axis=1))


def gaussian_error(hurst: Floats, steps: int) -> Floats:
    """The standard error of Whittle's estimator on fractional Gaussian noise of unknown scale."""
    frequencies = (steps - 1) // 2
    variances = _score_variances(min(frequencies, _MOST_FREQUENCIES))
    return np.asarray(np.interp(hurst, _HURSTS, (frequencies * variances) ** -0.5))


@dataclass(frozen=True)
class WhittleInterval(Statistic):
    """Whittle's estimate, with the interval that holds if the increments are Gaussian."""

    confidence: float = 0.95

    name: ClassVar[str] = "whittle_interval"
    keys: ClassVar[tuple[str, ...]] = ("value", "low", "high")
    truth: ClassVar[str | None] = "hurst"
    shortest: ClassVar[int] = Whittle().shortest
    seconds_a_point: ClassVar[float] = Whittle.seconds_a_point

    def __post_init__(self) -> None:
        settle(self, confidence=in_open_interval("confidence", self.confidence, 0, 1))

    def __call__(self, paths: Floats, setting: Setting) -> dict[str, Floats]:
        value = apply(Whittle(), paths)
        error = gaussian_error(value, steps=paths.shape[1] - 1)
        margin = special.ndtri((1 + self.confidence) / 2) * error
        return {"value": value, "low": value - margin, "high": value + margin}
