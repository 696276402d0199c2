"""All that one order says about a series."""

from typing import NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.inference.fine_table import FineTable
from hermsim_core.inference.intervals import HurstScale, mean_margin
from hermsim_core.inference.model_test import model_test
from hermsim_core.inference.simulated import Simulated
from hermsim_core.inference.summaries import summarise
from hermsim_core.support.arrays import Floats


class Fit(NamedTuple):
    """`hermsim.fit` documents these."""

    estimate: float = np.nan
    hurst: float = np.nan
    low: float = np.nan
    high: float = np.nan
    mean: float = np.nan
    mean_low: float = np.nan
    mean_high: float = np.nan
    p_value: float = np.nan
    at_end: bool = False
    misfit: str = ""


class Fitter:
    """For any number of series of the length that was simulated."""

    def __init__(self, simulated: Simulated, estimator: Estimator, confidence: float) -> None:
        if not np.isfinite(simulated.summaries).all():
            raise InputError(
                f"The estimator {estimator.name} failed on some simulated series, so its law is "
                "not known. Choose another."
            )
        self.estimator = estimator
        self.scale = HurstScale(simulated, confidence)
        self.scale_of_test = HurstScale(simulated, 0.95)
        self.simulated = simulated
        self.confidence = confidence
        self.table = FineTable(simulated)

    def __call__(self, increments: Floats) -> Fit:
        size = np.abs(increments).max()
        observed = summarise(increments[None] / size, self.estimator)
        estimate = float(observed.estimate[0])
        twins = self.table.twins(estimate)
        hurst = self.scale.corrected(estimate)
        interval = self.scale.interval(estimate)
        mean = float(size * observed.mean[0])
        # If no H of this order fits, nothing is known of the mean's law either.
        margin = np.nan if np.isnan(interval.low) else mean_margin(twins, self.confidence)
        margin *= float(size * observed.deviation[0])
        # The test has an interval of its own, so that `confidence` does not change its p-value.
        ends = np.nan_to_num(self.scale_of_test.interval(estimate), nan=hurst)
        verdict = model_test(observed, self.table.covering(*ends), self.simulated)
        return Fit(
            estimate=estimate,
            hurst=hurst,
            low=interval.low,
            high=interval.high,
            mean=mean,
            mean_low=mean - margin,
            mean_high=mean + margin,
            p_value=verdict.p_value,
            at_end=self.scale.is_beyond(estimate),
            misfit=verdict.misfit,
        )
