"""Nourdin and Tran's estimator of the rate of an Ornstein-Uhlenbeck process."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.statistics.base import Statistic
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class NourdinTran(Statistic):
    """The rate at which scale^2 rate^(-2H) H Gamma(2H) is the path's variance over time.

    H and the model's `scale` are taken as known, and its mean as unknown.
    """

    name: ClassVar[str] = "nourdin_tran"
    truth: ClassVar[str | None] = "rate"
    shortest: ClassVar[int] = 2

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        hurst = setting.process.hurst
        noise_variance = setting.parameters.get("scale", 1.0) ** 2 * setting.process.variance()
        at_rate_one = noise_variance * hurst * math.gamma(2 * hurst)
        return np.asarray((paths.var(axis=1) / at_rate_one) ** (-1 / (2 * hurst)))
