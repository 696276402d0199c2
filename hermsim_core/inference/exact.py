"""Fitting a series as exactly the increments of a Hermite process, with no short memory.

A few summaries of the series are compared with their simulated laws at one order. That gives
intervals for H and for the mean, and a test of whether the series looks like that order.
"""

from typing import NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.running import apply
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.inference.intervals import HurstScale, mean_margin, two_sided
from hermsim_core.inference.simulated import FineTable, Simulated
from hermsim_core.support.arrays import Floats

# The shortest series that is fitted. It leaves enough sums of blocks for Whittle's estimator.
SHORTEST = 50


class Summaries(NamedTuple):
    """The statistics that a fit rests on, each with one value for every series.

    Only `mean` and `deviation` change with the location and the scale of the data.
    """

    estimate: Floats
    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats
    # Whittle's estimate from sums of blocks, less that from the steps. Self-similarity makes it 0.
    scale_gap: Floats


def block_length(steps: int) -> int:
    """A block length that is long enough to lose short memory, and leaves many blocks."""
    return max(2, round(steps ** (1 / 3) / 1.6))


def summarise(increments: Floats, estimator: Estimator) -> Summaries:
    """The summaries of each row. The values must be scaled so that fourth powers stay finite."""
    rows, steps = increments.shape
    mean = increments.mean(axis=1)
    centred = increments - mean[:, None]
    squares = centred * centred
    variance = squares.mean(axis=1)

    whittle = apply(Whittle(), centred, "increments")
    block = block_length(steps)
    sums = np.einsum("rbk->rb", centred[:, : steps - steps % block].reshape(rows, -1, block))
    return Summaries(
        estimate=whittle if estimator == Whittle() else apply(estimator, increments, "increments"),
        mean=mean,
        deviation=np.sqrt(variance),
        skewness=np.einsum("rs,rs->r", squares, centred) / steps / variance**1.5,
        kurtosis=np.einsum("rs,rs->r", squares, squares) / steps / variance**2,
        scale_gap=apply(Whittle(), sums, "increments") - whittle,
    )


class Verdict(NamedTuple):
    """The result of the test of whether a series looks like the simulated ones of an order."""

    p_value: float
    misfit: str  # what is least like the simulations


def _features(summaries: Summaries) -> dict[str, Floats]:
    """The summaries that the test compares, by the names that `misfit` reports."""
    return {
        # A Rosenblatt process upside down is one too, so the sign says nothing.
        "skewness": np.abs(summaries.skewness),
        "kurtosis": summaries.kurtosis,
        "scaling": summaries.scale_gap,
    }


def model_test(
    observed: Summaries, plausible: Summaries, simulated: Simulated[Summaries]
) -> Verdict:
    """Test one series against one order, with Bonferroni's correction for the features.

    The features' laws change quickly with H. So a feature must be extreme at each H of the
    interval, whose simulations are `plausible`, and not only at the fitted one.
    """
    own = _features(observed)
    theirs = _features(plausible)
    p_values = {name: len(own) * two_sided(own[name], theirs[name]) for name in own}
    # This is small only if the estimate is extreme at every H, and so if no interval exists.
    p_values["estimate"] = two_sided(observed.estimate, simulated.summaries.estimate)
    misfit = min(p_values, key=p_values.__getitem__)
    return Verdict(min(p_values[misfit], 1.0), misfit)


class Fit(NamedTuple):
    """The fit of one series at one order. `hermsim.fit` documents the fields."""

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
    """Fits one order to any number of series of the length that was simulated."""

    def __init__(
        self, simulated: Simulated[Summaries], estimator: Estimator, confidence: float
    ) -> None:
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
