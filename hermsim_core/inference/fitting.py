"""Fitting series at every candidate order, with and without an allowance for short memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hermsim_core.estimators.base import Estimator
from hermsim_core.inference.exact import Fit, Fitter, Summaries, summarise
from hermsim_core.inference.robust import Overall, Robust, RobustFitter, overall
from hermsim_core.inference.short_memory import spectral_evidence, spectral_summaries
from hermsim_core.inference.simulated import Design, simulate_summaries
from hermsim_core.support.arrays import Floats


class SeriesFit(NamedTuple):
    """The fits of one series at each order, and the answer over all orders."""

    exact: dict[int, Fit]  # by order, for a series with no short memory
    robust: dict[int, Robust]
    overall: Overall


def simulated_orders(orders: Sequence[int]) -> list[int]:
    """The orders to simulate. They include order 1, which the test of long memory uses."""
    return sorted({1, *orders})


def _summaries(
    increments: Floats, estimator: Estimator | None, term_counts: set[int]
) -> dict[Any, Any]:
    """The summaries of simulated rows. With no estimator, the exact fit's are left out."""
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
    """Fit series of one length, which share their simulations.

    `count` is called with the number of paths in each batch that has been simulated.
    """
    evidence = spectral_evidence(series)
    term_counts = {each.spectrum.terms for each in evidence}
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
        for by_order, each in zip(robust, evidence, strict=True):
            by_order[order] = fitters[each.spectrum.terms](each)
    answers = map(overall, evidence, robust)
    return list(map(SeriesFit, exact, robust, answers))
