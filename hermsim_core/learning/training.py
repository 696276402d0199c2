"""Learning the order and H from simulated series of one length.

A training depends on the length and the seed alone, and a process keeps those that it has made.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from hermsim_core.inference.simulated import Design, batches, hursts_of, in_threads
from hermsim_core.learning.bands import Band, bands_of, distances, left_out_distances
from hermsim_core.learning.networks import (
    Network,
    classifier,
    hidden_layer,
    regression,
    training_products,
)
from hermsim_core.learning.summaries import WHITTLE, summarise
from hermsim_core.methods.lattice import Lattice
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import LEARNED_ORDERS

# Every training has all of these, so that what is found for an order does not depend on which
# others were asked for, and so that an order that was left out can still be noticed.
ORDERS = tuple(range(1, LEARNED_ORDERS + 1))
# The summaries see finer things than Whittle's estimator does. With the usual 4 cells a step, the
# learned H at order 3 is off by a quarter of its standard error at 4,000 steps.
METHOD = Lattice(16)

# Each order is simulated at this many values of H, which fall into bands of equal width.
HURST_COUNT = 60
BANDS = 10
# The order is also judged by the distances from this many wider bands of each order.
_WIDE_BANDS = 5
# There are fewer paths of a long series, as each of them shows more.
_STEPS_AT_A_HURST = 300_000
_FEWEST_AT_A_HURST = 20
_MOST_AT_A_HURST = 100
# Each purpose has replicates of its own, beyond the 10^6 that `fit` may use.
TRAINING_REPLICATES = 1 * 2**24
LOOKALIKE_REPLICATES = 2 * 2**24
FRESH_REPLICATES = 3 * 2**24


@dataclass(frozen=True)
class Work:
    """How simulations are run. It changes no result, so all of these are equal as cache keys."""

    workers: int = field(default=1, compare=False)
    # It is told the number of paths in each batch that is done.
    count: Callable[[int], object] = field(default=lambda paths: None, compare=False)


class Group(NamedTuple):
    """Independent paths of one process."""

    process: Hermite
    design: Design


def training_hursts(order: int) -> Floats:
    """Values of H that are spread evenly over the whole range of an order."""
    ends = hursts_of(order)
    return np.linspace(ends[0], ends[-1], HURST_COUNT)


def paths_at_a_hurst(steps: int) -> int:
    return min(max(_STEPS_AT_A_HURST // steps, _FEWEST_AT_A_HURST), _MOST_AT_A_HURST)


def groups(processes: Sequence[Hermite], steps: int, seed: int, first: int) -> list[Group]:
    """A group for each process, with noise of its own from the replicate `first` on."""
    size = paths_at_a_hurst(steps)
    return [
        Group(process, Design(steps, size, seed, first + n * size, METHOD))
        for n, process in enumerate(processes)
    ]


def summaries_of(
    draw: Callable[[Group], Iterator[Floats]], chosen: Sequence[Group], work: Work
) -> Floats:
    """The summaries over (series, summary) of all the series that `draw` gives for the groups."""

    def results(group: Group) -> Iterator[Floats]:
        for increments in draw(group):
            yield summarise(increments)
            work.count(len(increments))

    found = in_threads(results, chosen, work.workers)
    return np.concatenate([batch for of_group in found for batch in of_group])


@functools.lru_cache(maxsize=4)
def training_summaries(steps: int, seed: int, work: Work) -> dict[int, Floats]:
    """For each order, the summaries of its training paths by rising H."""
    processes = [Hermite(order, hurst) for order in ORDERS for hurst in training_hursts(order)]
    chosen = groups(processes, steps, seed, TRAINING_REPLICATES)
    found = summaries_of(lambda group: batches(*group), chosen, work)
    return dict(zip(ORDERS, np.split(found, len(ORDERS)), strict=True))


class Training(NamedTuple):
    """What was learned for one length. Its methods take summaries over (series, summary)."""

    hurst_networks: dict[int, Network]  # by order, from 2
    band_network: Network  # how much a series resembles each band of H of each order
    wide_bands: list[Band]
    order_network: Network  # from the resemblances and the log distances to the order

    def estimates(self, summaries: Floats, order: int) -> Floats:
        """H if the order is known. It may lie a little outside the order's range."""
        if order == 1:  # Whittle's estimator is efficient there, so nothing can be gained
            return summaries[:, WHITTLE]
        return self.hurst_networks[order](summaries)[:, 0]

    def probabilities(self, summaries: Floats, orders: Sequence[int] = ORDERS) -> Floats:
        """Over (series, order), if the series is of one of these orders."""
        log_distances = np.log(distances(self.wide_bands, summaries))
        scores = self.order_network(np.hstack([self.band_network(summaries), log_distances]))
        chosen = np.ascontiguousarray(scores[:, [ORDERS.index(order) for order in orders]])
        return np.asarray(special.softmax(chosen, axis=1))

    def hursts(self, summaries: Floats, orders: Sequence[int]) -> Floats:
        """H if the order is not known: the orders' estimates, weighted by their probabilities."""
        probabilities = self.probabilities(summaries, orders)
        total = np.zeros(len(summaries))
        for order, probability in zip(orders, probabilities.T, strict=True):
            total += probability * within_range(self.estimates(summaries, order), order)
        return total


def within_range(estimates: Floats, order: int) -> Floats:
    """Estimates of H, each moved to the nearer end of the order's range if it is outside."""
    ends = hursts_of(order)
    return np.asarray(np.clip(estimates, ends[0], ends[-1]))


def _prior_weights(paths: int) -> Floats:
    """The prior on H, for one order's paths: a Beta(3, 3) law over the order's range.

    Every order becomes Gaussian at both ends of its range. An even prior would let those few
    values of H take a share of the probability from every series of a lower order.
    """
    places = (np.arange(HURST_COUNT) + 0.5) / HURST_COUNT
    weights = (places * (1 - places)) ** 2
    return np.repeat(weights / weights.mean(), paths // HURST_COUNT)


def _learn(by_order: dict[int, Floats]) -> Training:
    """The sizes, gains and penalties were chosen on simulations of 1,000 and 4,000 steps."""
    paths = len(by_order[1])
    hurst_networks = {}
    for order in ORDERS[1:]:
        summaries = by_order[order]
        hursts = np.repeat(training_hursts(order), paths // HURST_COUNT)
        hidden = hidden_layer(summaries, units=400, gain=0.5)
        hurst_networks[order] = regression(hidden, summaries, hursts, penalty=0.02)

    # A logistic regression on hundreds of units is slow. So least squares first condenses them.
    pooled = np.concatenate(list(by_order.values()))
    is_in_band = np.repeat(np.eye(len(ORDERS) * BANDS), paths // BANDS, axis=0)
    hidden = hidden_layer(pooled, units=400, gain=1.0)
    band_network = regression(hidden, pooled, is_in_band, penalty=0.03)

    # Least squares sees how the bands' means differ, and the distances see their covariances too.
    wide_bands = bands_of(pooled, len(ORDERS) * _WIDE_BANDS)
    log_distances = np.log(left_out_distances(wide_bands, pooled, training_products))
    evidence = np.hstack([band_network(pooled, training_products), log_distances])
    order_network = classifier(
        hidden_layer(evidence, units=48, gain=1.5),
        evidence,
        classes=np.repeat(ORDERS, paths),
        weights=np.tile(_prior_weights(paths), len(ORDERS)),
    )
    return Training(hurst_networks, band_network, wide_bands, order_network)


# By length and seed. A training takes about 1 MB, so none is ever dropped.
_trainings: dict[tuple[int, int], Training] = {}
_lock = threading.Lock()


def training_for(steps: int, seed: int, work: Work) -> Training:
    """The training for series of this length, which is made if this process lacks it."""
    with _lock:
        if (steps, seed) not in _trainings:
            _trainings[steps, seed] = _learn(training_summaries(steps, seed, work))
        return _trainings[steps, seed]


def is_trained(steps: int, seed: int) -> bool:
    return (steps, seed) in _trainings


def adopt(steps: int, seed: int, training: Training) -> None:
    """Use a training that another process has made."""
    # A worker's event loop calls this, and must not wait for the lock while a task trains.
    _trainings[steps, seed] = training
