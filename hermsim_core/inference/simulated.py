"""The law of a series' summaries at every H.

The summaries are simulated on a coarse grid of H, with the same noise at each value. That makes
each replicate's summaries smooth in H, so they can be interpolated between the values.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.methods.lattice import Lattice
from hermsim_core.processes import Hermite
from hermsim_core.sampling import plan_for
from hermsim_core.support.arrays import Floats

# A named tuple of arrays, one of which is an `estimate` of H.
SomeSummaries = TypeVar("SomeSummaries", bound=Any)
Job = TypeVar("Job")
Result = TypeVar("Result")

METHOD = Lattice()
# The laws bend most near the ends. The first and the last stand for the ends of the open range.
_GAUSSIAN_HURSTS = (0.001, 0.03, 0.12, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.999)
_OTHER_HURSTS = (0.501, 0.52, 0.56, 0.62, 0.7, 0.78, 0.86, 0.93, 0.975, 0.999)
# A batch of this many values takes 4 MB.
_VALUES_AT_ONCE = 2**19
# Far above the numbers of users' own replicates, so that data and simulations never share noise.
_FIRST_REPLICATE = 2**31

# The fine grid divides each interval of the coarse grid into this many.
_POINTS_AN_INTERVAL = 6


def hursts_of(order: int) -> Floats:
    """The values of H at which an order is simulated."""
    return np.array(_GAUSSIAN_HURSTS if order == 1 else _OTHER_HURSTS)


class Design(NamedTuple):
    """The length, the number and the seed of the series that are simulated at each H."""

    steps: int
    replicates: int
    seed: int
    first: int = 0  # designs whose ranges of replicates do not overlap share no noise
    method: Lattice = METHOD


def batches(process: Hermite, design: Design) -> Iterator[Floats]:
    """Increments of unit variance over (replicate, step), a few megabytes at a time."""
    plan = plan_for(process, design.method, Grid(design.steps, design.steps))
    numbers = _FIRST_REPLICATE + design.first + np.arange(design.replicates)
    noise = Noise.from_seed(design.seed, numbers)
    # Long series still come up to eight to a batch, within four times the usual memory.
    long_at_once = min(8, 4 * _VALUES_AT_ONCE // design.steps)
    at_once = max(1, _VALUES_AT_ONCE // design.steps, long_at_once)
    for first in range(0, design.replicates, at_once):
        some = noise[first : first + at_once]
        increments = np.empty((len(some), design.steps))
        plan.increments(some, 0, design.steps, increments)
        yield increments


@dataclass(frozen=True, eq=False)
class Simulated(Generic[SomeSummaries]):
    """The summaries of the simulated replicates, on the coarse grid of H."""

    hursts: Floats
    summaries: SomeSummaries  # each over (hurst, replicate)

    def between(self, values: Floats) -> Callable[[Floats | float], Floats]:
        """The function of H that interpolates `values`, which are given at `hursts`."""
        from scipy.interpolate import PchipInterpolator  # it is slow to import

        curve: Callable[[Floats | float], Floats] = PchipInterpolator(self.hursts, values)
        return curve


def in_threads(
    results: Callable[[Job], Iterator[Result]], jobs: Sequence[Job], workers: int
) -> list[list[Result]]:
    """For each job, all that `results` yields for it. The threads share the jobs."""
    is_stopped = threading.Event()

    def collect(job: Job) -> list[Result]:
        found = []
        for result in results(job):
            if is_stopped.is_set():
                break
            found.append(result)
        return found

    if workers == 1:
        return [collect(job) for job in jobs]
    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(collect, jobs))
        finally:
            is_stopped.set()  # so that Ctrl-C waits for one batch at most


def simulate_summaries(
    order: int,
    design: Design,
    summarise: Callable[[Floats], Mapping[Any, Any]],
    workers: int,
    count: Callable[[int], object],
    hursts: Floats | None = None,
) -> dict[Any, Simulated[Any]]:
    """The law of each group of summaries that `summarise` gives for rows of increments.

    `count` is told of each batch of paths that is done. `hursts` may replace the usual grid.
    """

    def results(hurst: float) -> Iterator[Mapping[Any, Any]]:
        for increments in batches(Hermite(order, hurst), design):
            yield summarise(increments)
            count(len(increments))

    if hursts is None:
        hursts = hursts_of(order)
    found = in_threads(results, hursts.tolist(), workers)
    laws = {}
    for key, group in found[0][0].items():
        by_hurst = [np.concatenate([part[key] for part in parts], axis=1) for parts in found]
        laws[key] = Simulated(hursts, type(group)(*np.stack(by_hurst, axis=1)))
    return laws


class FineTable(Generic[SomeSummaries]):
    """The summaries of each replicate on a fine grid of H."""

    def __init__(self, simulated: Simulated[SomeSummaries]) -> None:
        self.named: Callable[..., SomeSummaries] = type(simulated.summaries)
        count = len(simulated.hursts)
        places = np.linspace(0, count - 1, _POINTS_AN_INTERVAL * (count - 1) + 1)
        self.hursts = np.interp(places, np.arange(count), simulated.hursts)
        curves = [simulated.between(each) for each in simulated.summaries]
        self.table = np.array([curve(self.hursts) for curve in curves])  # (summary, H, replicate)
        self.estimates = np.maximum.accumulate(self.named(*self.table).estimate)

    def covering(self, low: float, high: float) -> SomeSummaries:
        """The summaries over (hurst, replicate), on the least grid that spans `low` to `high`."""
        first = max(np.searchsorted(self.hursts, low, "right") - 1, 0)
        last = np.searchsorted(self.hursts, high)
        return self.named(*self.table[:, first : last + 1])

    def twins(self, estimate: float) -> SomeSummaries:
        """The summaries of each replicate, at the H at which its estimate equals this one.

        A replicate that never has this estimate is taken at the nearer end of the range. These
        matched replicates, the twins of the data, reflect the uncertainty about H. Series that were
        simulated at one fitted H would not.
        """
        replicates = np.arange(self.estimates.shape[1])
        after = np.sum(self.estimates < estimate, axis=0).clip(1, len(self.hursts) - 1)
        low = self.estimates[after - 1, replicates]
        rise = self.estimates[after, replicates] - low
        along = ((estimate - low) / np.maximum(rise, 1e-12)).clip(0, 1)
        before = self.table[:, after - 1, replicates]
        return self.named(*(before + along * (self.table[:, after, replicates] - before)))
