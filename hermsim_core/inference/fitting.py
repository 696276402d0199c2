"""All that the candidate orders say about some series."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.inference.fine_table import FineTable
from hermsim_core.inference.intervals import HurstScale, mean_margin
from hermsim_core.inference.model_test import model_test
from hermsim_core.inference.robust import Overall, Robust, RobustFitter, overall
from hermsim_core.inference.short_memory import spectral_summaries, surveys_of
from hermsim_core.inference.simulated import Design, Simulated, simulate_summaries
from hermsim_core.inference.summaries import Summaries, summarise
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


class SeriesFit(NamedTuple):
    exact: dict[int, Fit]  # by order, for a series with no short memory
    robust: dict[int, Robust]
    overall: Overall


def simulated_orders(orders: Sequence[int]) -> list[int]:
    """Order 1 is always among them, as the test of long memory is its own."""
    return sorted({1, *orders})


def _summaries(
    increments: Floats, estimator: Estimator | None, term_counts: set[int]
) -> dict[Any, Any]:
    exact = {} if estimator is None else {Summaries: summarise(increments, estimator)}
    return exact | spectral_summaries(increments, term_counts)


def fit_together(
    series: Sequence[Floats],
    orders: Sequence[int],
    design: Design,
    estimator: Estimator,
    confidence: float,
    workers: int,
    count: Callable[[int], object],
) -> list[SeriesFit]:
    """Fit series of one length, which share their simulations."""
    surveys = surveys_of(series)
    term_counts = {each.spectrum.terms for each in surveys}
    exact: list[dict[int, Fit]] = [{} for _ in series]
    robust: list[dict[int, Robust]] = [{} for _ in series]
    for order in simulated_orders(orders):
        wanted = estimator if order in orders else None
        summaries = functools.partial(_summaries, estimator=wanted, term_counts=term_counts)
        laws = simulate_summaries(order, design, summaries, workers, count)
        if order in orders:
            fitter = Fitter(laws[Summaries], estimator, confidence)
            for found, increments in zip(exact, series, strict=True):
                found[order] = fitter(increments)
        fitters = {
            terms: RobustFitter(order, terms, design, laws, confidence) for terms in term_counts
        }
        for by_order, each in zip(robust, surveys, strict=True):
            by_order[order] = fitters[each.spectrum.terms](each)
    answers = map(overall, surveys, robust)
    return list(map(SeriesFit, exact, robust, answers))
