"""Identifying series of one length: each order's probability, test and interval, and a verdict."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hermsim_core.diagnostics.rounding import resolution, rounding
from hermsim_core.diagnostics.series import CheckedSeries
from hermsim_core.inference.intervals import HurstScale
from hermsim_core.inference.robust import LEVEL, short_memory_p_value
from hermsim_core.inference.short_memory import CosineEffects
from hermsim_core.inference.simulated import Design
from hermsim_core.learning.calibration import Calibration, Scores, calibration_for, cosine_effects
from hermsim_core.learning.memory import independence_p_value
from hermsim_core.learning.summaries import standardised, summarise
from hermsim_core.learning.training import ORDERS, Work, training_for, within_range
from hermsim_core.support.arrays import Floats

# An order is named only if it has this probability.
SURE = 0.95
# Nor is one named if the orders that were not asked for would have this probability together.
LEFT_OUT = 0.9
# Above order 1 a series has calm stretches, whose small differences rounding hides. True series
# start to be rejected from a spacing of this many deviations, over the fourth root of the length.
_COARSEST = 0.25
_VALUES_AT_ONCE = 2**19


class AtOrder(NamedTuple):
    """What one order says about one series. `hermsim.identify` documents the fields."""

    probability: float = np.nan
    p_value: float = np.nan
    hurst: float = np.nan
    low: float = np.nan
    high: float = np.nan
    short_memory_p_value: float = np.nan


class Verdict(NamedTuple):
    """What all orders together say about it. `hermsim.identify` documents the fields."""

    named_order: int = 0
    doubt: str = "no_estimate"
    other_probability: float = np.nan
    mean: float = np.nan


class Identification(NamedTuple):
    by_order: dict[int, AtOrder]
    verdict: Verdict


def is_coarse(increments: Floats, order: int) -> bool:
    """Whether the increments are rounded too coarsely to judge them as of this order."""
    series = CheckedSeries(increments, "increments")
    if order == 1:
        return rounding(series) is not None
    return bool(resolution(series) / series.increments.std() > _COARSEST / len(increments) ** 0.25)


def _most_probable(by_order: dict[int, AtOrder]) -> int:
    return max(by_order, key=lambda order: by_order[order].probability)


def _doubt(by_order: dict[int, AtOrder], other_probability: float, increments: Floats) -> str:
    """The first reason not to name the most probable order, or "" if there is none."""
    order = _most_probable(by_order)
    best = by_order[order]
    reasons = {
        "rounded": is_coarse(increments, order),
        "short_memory": best.short_memory_p_value <= LEVEL,
        "all_rejected": all(each.p_value <= LEVEL for each in by_order.values()),
        "other_order": other_probability >= LEFT_OUT,
        "best_rejected": best.p_value <= LEVEL or np.isnan(best.low),
        # Only order 1 allows H = 1/2, so to name another is to claim long memory.
        "no_memory": order > 1 and independence_p_value(increments) > LEVEL,
        "unsure": best.probability < SURE,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _at_order(
    calibration: Calibration,
    summaries: Floats,
    effects: Floats,
    probabilities: Floats,
    confidence: float,
) -> Iterator[AtOrder]:
    """The result for each series. `effects` has the fields of `CosineEffects` as its columns."""
    scale = HurstScale(calibration.scores, confidence)
    scores = calibration.scorer(summaries)
    hursts = within_range(scores.estimate, calibration.scorer.order)
    for n, probability in enumerate(probabilities.tolist()):
        low, high = scale.interval(scores.estimate[n])
        observed = CosineEffects(*effects[n])
        yield AtOrder(
            probability=probability,
            p_value=calibration.p_value(Scores(*(values[n] for values in scores))),
            # The estimate leans towards the middle of the range, and near an end may leave its
            # own interval. These two functions pass over an interval that is NaN.
            hurst=float(np.fmin(np.fmax(hursts[n], low), high)),
            low=low,
            high=high,
            short_memory_p_value=short_memory_p_value(observed, calibration.cosine_effects),
        )


def _identify_batch(
    rows: Floats, orders: Sequence[int], design: Design, confidence: float, work: Work
) -> Iterator[Identification]:
    training = training_for(design.steps, design.seed, work)
    summaries = summarise(rows)
    effects = np.column_stack(cosine_effects(standardised(rows)))
    results = []
    for order, probabilities in zip(
        orders, training.probabilities(summaries, orders).T, strict=True
    ):
        calibration = calibration_for(order, design, work)
        results.append(list(_at_order(calibration, summaries, effects, probabilities, confidence)))

    is_left_out = ~np.isin(ORDERS, orders)
    others = training.probabilities(summaries)[:, is_left_out].sum(axis=1)
    for n, increments in enumerate(rows):
        by_order = {order: found[n] for order, found in zip(orders, results, strict=True)}
        doubt = _doubt(by_order, others[n], increments)
        named = 0 if doubt else _most_probable(by_order)
        size = np.abs(increments).max()  # so that the sum does not overflow
        mean = float(size * np.mean(increments / size))
        yield Identification(by_order, Verdict(named, doubt, float(others[n]), mean))


def identify_together(
    series: Sequence[Floats], orders: Sequence[int], design: Design, confidence: float, work: Work
) -> list[Identification]:
    """Identify series of one length, which share one training."""
    at_once = max(1, _VALUES_AT_ONCE // design.steps)
    found: list[Identification] = []
    for first in range(0, len(series), at_once):
        rows = np.array(series[first : first + at_once])
        found.extend(_identify_batch(rows, orders, design, confidence, work))
    return found
