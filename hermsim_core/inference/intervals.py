"""Intervals for H and for the mean, and p-values, from simulated laws."""

import math
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.inference.simulated import Simulated
from hermsim_core.support.arrays import Floats

# The quantile curves are inverted by linear interpolation between this many values of H.
_FINE_POINTS = 2001


def quantile(values: Floats, share: float) -> Floats:
    """The quantile along the last axis, by Weibull's rule.

    A new value from the same law falls below it with the probability `share`, on average.
    """
    return np.asarray(np.quantile(values, share, axis=-1, method="weibull"))


class Interval(NamedTuple):
    low: float
    high: float


class HurstScale:
    """Quantiles of the estimate as functions of H, at one order and length.

    Inverting these curves turns an estimate into a corrected H and a confidence interval.
    """

    def __init__(self, simulated: Simulated[Any], confidence: float) -> None:
        self.hursts = np.linspace(simulated.hursts[0], simulated.hursts[-1], _FINE_POINTS)

        def curve(share: float) -> Floats:
            return simulated.between(quantile(simulated.summaries.estimate, share))(self.hursts)

        self.lower = curve((1 - confidence) / 2)
        self.upper = curve((1 + confidence) / 2)
        self.median = np.maximum.accumulate(curve(0.5))

    def corrected(self, estimate: float) -> float:
        """The H at which this estimate is the median one, or else the nearer end of the range."""
        return float(np.interp(estimate, self.median, self.hursts))

    def is_beyond(self, estimate: float) -> bool:
        """Whether no H inside the range has this estimate as its median."""
        return not self.median[0] < estimate < self.median[-1]

    def interval(self, estimate: float) -> Interval:
        """From the first to the last H at which the estimate is not extreme. NaN if none is."""
        is_low_enough = self.lower <= estimate
        is_high_enough = self.upper >= estimate
        if not (is_low_enough.any() and is_high_enough.any()):
            return Interval(math.nan, math.nan)
        # Where a curve crosses the estimate, its running extreme does so for the first time.
        rising_upper = np.maximum.accumulate(self.upper)
        rising_lower = np.minimum.accumulate(self.lower[::-1])[::-1]
        return Interval(
            low=float(np.interp(estimate, rising_upper, self.hursts)),
            high=float(np.interp(estimate, rising_lower, self.hursts)),
        )


def mean_margin(twins: Any, confidence: float) -> float:
    """Half the width of the mean's interval, as a multiple of the summary `deviation`."""
    return float(quantile(np.abs(twins.mean) / twins.deviation, confidence))


def two_sided(observed: Floats, simulated: Floats) -> float:
    """The two-sided Monte Carlo p-value, for simulated values over (hurst, replicate).

    Each tail is counted at the H that makes the observed value least extreme.
    """
    as_low = np.sum(simulated <= observed, axis=1).max()
    as_high = np.sum(simulated >= observed, axis=1).max()
    return float(2 * (min(as_low, as_high) + 1) / (simulated.shape[1] + 1))
