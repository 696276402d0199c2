"""Intervals that allow for short memory, and the one answer over all orders.

A filter within the FEXP family only shifts the coefficients of the cosines. So the law of the
estimate of H is that under the pure Hermite process, which we simulate and invert.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.inference.intervals import HurstScale, Interval, mean_margin, quantile, two_sided
from hermsim_core.inference.short_memory import (
    CosineEffects,
    FexpSummaries,
    SpectralEvidence,
    gaussian_errors,
)
from hermsim_core.inference.simulated import Design, FineTable, Simulated

# A model is rejected at this level, whatever the confidence of the intervals.
LEVEL = 0.05


class Robust(NamedTuple):
    """What one order says about a series, if that may have short memory."""

    hurst: float = np.nan
    low: float = np.nan
    high: float = np.nan
    mean_margin: float = np.nan
    short_memory_p_value: float = np.nan


def short_memory_p_value(observed: CosineEffects, simulated: FineTable[CosineEffects]) -> float:
    """With Bonferroni's correction for the three ways in which the cosines move a fit."""
    twins = simulated.twins(float(observed.estimate))
    names = ("by_one", "by_all", "gain")
    p_values = [two_sided(getattr(observed, name), getattr(twins, name)[None]) for name in names]
    return min(1.0, len(names) * min(p_values))


class RobustFitter:
    """For series of the length, the order and the number of cosines that were simulated."""

    def __init__(
        self,
        order: int,
        terms: int,
        design: Design,
        laws: Mapping[Any, Simulated[Any]],
        confidence: float,
    ) -> None:
        self.order = order
        self.confidence = confidence
        self.scale = HurstScale(laws[FexpSummaries, terms], confidence)
        self.scaling: FineTable[FexpSummaries] = FineTable(laws[FexpSummaries, terms])
        self.cosine_effects: FineTable[CosineEffects] = FineTable(laws[CosineEffects, terms])
        if order == 1:
            errors = gaussian_errors(design, terms)
            tail = (1 - confidence) / 2
            shares = (tail, 0.5, 1 - tail)
            self.error_quantiles = [float(quantile(errors, share)) for share in shares]

    def _hurst(self, estimate: float) -> tuple[float, Interval]:
        if self.order > 1:
            return self.scale.corrected(estimate), self.scale.interval(estimate)
        # At order 1 the error's law hardly depends on H. So the interval need not stop at 0 or 1.
        lowest, median, highest = self.error_quantiles
        return estimate - median, Interval(estimate - highest, estimate - lowest)

    def __call__(self, evidence: SpectralEvidence) -> Robust:
        estimate = evidence.spectrum.estimate
        hurst, interval = self._hurst(estimate)
        least_excess = 0.0
        for autoregression in evidence.spectrum.autoregressions:
            other = self._within_range(autoregression.interval(self.confidence))
            interval = _joined([interval, other])
            if autoregression.excess_bic < least_excess:
                least_excess = autoregression.excess_bic
                hurst = autoregression.hurst
        if math.isnan(interval.low):
            return Robust()
        margin = mean_margin(self.scaling.twins(estimate), self.confidence)
        return Robust(
            hurst=float(np.clip(hurst, *interval)),
            low=interval.low,
            high=interval.high,
            mean_margin=margin * evidence.deviation,
            short_memory_p_value=short_memory_p_value(evidence.cosine_effects, self.cosine_effects),
        )

    def _within_range(self, interval: Interval) -> Interval:
        if self.order == 1:
            return interval
        low = max(interval.low, float(self.scale.hursts[0]))
        high = min(interval.high, float(self.scale.hursts[-1]))
        return Interval(low, high) if low <= high else Interval(math.nan, math.nan)


def _joined(intervals: list[Interval]) -> Interval:
    """The shortest interval that holds all of these. Those that are NaN are empty."""
    return Interval(
        low=float(np.fmin.reduce([each.low for each in intervals])),
        high=float(np.fmax.reduce([each.high for each in intervals])),
    )


class Overall(NamedTuple):
    """`hermsim.fit` documents these."""

    overall_hurst: float = np.nan
    overall_low: float = np.nan
    overall_high: float = np.nan
    overall_mean_low: float = np.nan
    overall_mean_high: float = np.nan
    has_long_memory: bool = False
    arma_fits_as_well: bool = False
    short_memory_p_value: float = np.nan
    gaussian_p_value: float = np.nan


def overall(evidence: SpectralEvidence, by_order: Mapping[int, Robust]) -> Overall:
    """Order 1's answer if the series passes as Gaussian, and else the union over the orders."""
    gaussian = by_order[1]
    is_gaussian = evidence.spectrum.gaussian_p_value > LEVEL
    possible = [each for each in by_order.values() if not math.isnan(each.low)]
    kept = [gaussian] if is_gaussian else possible
    interval = _joined([Interval(each.low, each.high) for each in kept])
    # From H = 1 the increments have no mean.
    margin = max(each.mean_margin for each in kept) if interval.low < 1 else math.inf
    return Overall(
        overall_hurst=gaussian.hurst,
        overall_low=interval.low,
        overall_high=interval.high,
        overall_mean_low=evidence.mean - margin,
        overall_mean_high=evidence.mean + margin,
        has_long_memory=gaussian.low > 0.5,
        arma_fits_as_well=evidence.spectrum.arma_fits_as_well,
        short_memory_p_value=max(each.short_memory_p_value for each in kept),
        gaussian_p_value=evidence.spectrum.gaussian_p_value,
    )
