"""The interval for H and the test of fit at one order, from paths that no network has seen.

The interval and the level of the test therefore hold however well or badly the networks learned.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.inference.intervals import HurstScale
from hermsim_core.inference.short_memory import CosineEffects, spectral_summaries
from hermsim_core.inference.simulated import (
    Design,
    FineTable,
    Simulated,
    batches,
    hursts_of,
    simulate_summaries,
)
from hermsim_core.learning import training
from hermsim_core.learning.bands import Band, bands_of, distances
from hermsim_core.learning.lookalikes import lookalikes
from hermsim_core.learning.networks import Network, classifier, hidden_layer
from hermsim_core.learning.summaries import summarise
from hermsim_core.learning.training import Group, Training, Work
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats

# At order 1 the lookalike score peaks near H = 0.6, between two values of `fit`'s grid. On that
# grid the test would reject too many true series there.
_GAUSSIAN_HURSTS = np.array(
    [0.001, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.56, 0.62, 0.7, 0.78, 0.86, 0.93, 0.975, 0.999]
)
# Most lookalikes are made from Gaussian noise. Its lowest values of H resemble no higher order.
_LOOKALIKE_SOURCES = [
    *(Hermite(1, hurst) for hurst in training.training_hursts(1)[20:]),
    *(Hermite(order, hurst) for order in (2, 3) for hurst in training.training_hursts(order)[2::4]),
]


class Scores(NamedTuple):
    """What an order's networks make of some series. Each field has a value for every series."""

    estimate: Floats  # of H
    distance: Floats  # the least squared Mahalanobis distance from a band of H
    lookalike: Floats  # the log odds of being a lookalike, and not of this order


@functools.lru_cache(maxsize=4)
def _lookalike_summaries(steps: int, seed: int, work: Work) -> Floats:
    def draw(group: Group) -> Iterator[Floats]:
        seeds = np.random.SeedSequence(seed, spawn_key=(group.design.first,))
        generator = np.random.default_rng(seeds)
        for increments in batches(*group):
            yield lookalikes(increments, group.process.order, generator)

    chosen = training.groups(_LOOKALIKE_SOURCES, steps, seed, training.LOOKALIKE_REPLICATES)
    return training.summaries_of(draw, chosen, work)


def _fresh_hursts(order: int) -> Floats:
    return _GAUSSIAN_HURSTS if order == 1 else hursts_of(order)


def simulated_paths(orders: Sequence[int], steps: int, replicates: int) -> int:
    """The number of paths that a first call simulates for a length."""
    groups = len(training.ORDERS) * training.HURST_COUNT + len(_LOOKALIKE_SOURCES)
    fresh_hursts = sum(len(_fresh_hursts(order)) for order in orders)
    return groups * training.paths_at_a_hurst(steps) + fresh_hursts * replicates


class Scorer(NamedTuple):
    """Gives the `Scores` of one order."""

    order: int
    training: Training
    bands: list[Band]
    lookalike_network: Network

    def __call__(self, summaries: Floats) -> Scores:
        return Scores(
            estimate=self.training.estimates(summaries, self.order),
            distance=distances(self.bands, summaries).min(axis=1),
            lookalike=self.lookalike_network(summaries)[:, 0],
        )


@functools.lru_cache(maxsize=64)
def _scorer(order: int, steps: int, seed: int, work: Work) -> Scorer:
    own = training.training_summaries(steps, seed, work)[order]
    others = _lookalike_summaries(steps, seed, work)
    lookalike_network = classifier(
        hidden_layer(own, units=128, gain=0.7),
        np.concatenate([own, others]),
        classes=np.repeat([0, 1], [len(own), len(others)]),
    )
    bands = bands_of(own, training.BANDS)
    return Scorer(order, training.training_for(steps, seed, work), bands, lookalike_network)


def cosine_effects(increments: Floats) -> CosineEffects:
    """What `fit`'s test of short memory rests on, with one number of cosines for each length."""
    terms = round(math.log(increments.shape[1]))
    effects: CosineEffects = spectral_summaries(increments, {terms})[CosineEffects, terms]
    return effects


class Calibration:
    """The laws of one order's scores at every H."""

    def __init__(self, scorer: Scorer, laws: dict[Any, Simulated[Any]]) -> None:
        self.scorer = scorer
        self.scores: Simulated[Scores] = laws[Scores]
        self.cosine_effects: FineTable[CosineEffects] = FineTable(laws[CosineEffects])
        # The test has an interval of its own, so that `confidence` does not change its p-value.
        self.scale_of_test = HurstScale(self.scores, 0.95)

    def p_value(self, observed: Scores) -> float:
        """Test one series, with Bonferroni's correction for the two scores.

        As in `fit`, a score must be extreme at each H of the interval.
        """
        estimate = float(observed.estimate)
        nearest = self.scale_of_test.corrected(estimate)
        low, high = np.nan_to_num(self.scale_of_test.interval(estimate), nan=nearest)
        hursts = self.scores.hursts
        # The p-value is interpolated along straight lines, so it is largest at one of these.
        plausible = np.clip(hursts, min(low, high), max(low, high))
        p_values = []
        for name in ("distance", "lookalike"):
            simulated = getattr(self.scores.summaries, name)
            as_high = np.sum(simulated >= getattr(observed, name), axis=1)
            at_each_hurst = (as_high + 1) / (simulated.shape[1] + 1)
            p_values.append(float(np.interp(plausible, hursts, at_each_hurst).max()))
        return min(1.0, len(p_values) * min(p_values))


# One takes about 3 MB.
@functools.lru_cache(maxsize=64)
def calibration_for(order: int, design: Design, work: Work) -> Calibration:
    """The calibration from `design.replicates` fresh paths at each value of H on a grid."""
    scorer = _scorer(order, design.steps, design.seed, work)

    def scores(increments: Floats) -> dict[Any, Any]:
        return {Scores: scorer(summarise(increments)), CosineEffects: cosine_effects(increments)}

    fresh = design._replace(first=training.FRESH_REPLICATES, method=training.METHOD)
    laws = simulate_summaries(order, fresh, scores, work.workers, work.count, _fresh_hursts(order))
    return Calibration(scorer, laws)
