"""Nourdin and Tran's estimator of the rate of an Ornstein-Uhlenbeck process."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.statistics.base import ModelSetting, Statistic
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class NourdinTran(Statistic):
    """The rate at which scale^2 rate^(-2H) H Gamma(2H) is the path's variance over time.

    H and the scale, which is the model's factor of dZ, are taken as known, and the mean as unknown.
    """

    name: ClassVar[str] = "nourdin_tran"
    truth: ClassVar[str | None] = "rate"
    shortest: ClassVar[int] = 2

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        assert isinstance(setting, ModelSetting)
        if not setting.has_hermite_noise(self.name):
            return np.full(len(paths), np.nan)
        hurst = setting.process.hurst
        noise_variance = self._scale(paths, setting) ** 2 * setting.process.variance()
        at_rate_one = noise_variance * hurst * math.gamma(2 * hurst)
        return np.asarray((paths.var(axis=1) / at_rate_one) ** (-1 / (2 * hurst)))

    def _scale(self, paths: Floats, setting: ModelSetting) -> Floats | float:
        if setting.model is None:
            return 1.0
        scales = setting.model.noise_scale(setting.times, paths)
        if scales is None:
            assumed: float = setting.parameters.get("scale", 1.0)
            setting.complain(
                f"the scale that {self.name} assumes",
                f"{self.name} cannot tell what {setting.model!r} multiplies the noise by, and "
                f"takes that scale as {assumed}. Its estimates are wrong for any other scale. Use "
                "OrnsteinUhlenbeck or SDE, whose scale is known.",
            )
            return assumed
        if np.isnan(scales).any():
            setting.complain(
                f"the scale that {self.name} lacks",
                f"{self.name} needs a constant diffusion, and that of {setting.model!r} varies "
                "along the path. Its estimates are NaN there. Use a statistic of your own.",
            )
        return scales
