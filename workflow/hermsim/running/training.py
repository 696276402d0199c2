"""Training the learned estimator once for a run, and handing that to every worker."""

import contextlib
import uuid
from collections.abc import Iterator
from typing import Any

from distributed import Client, WorkerPlugin

from hermsim.running import delivery
from hermsim.running.reporting import Reporter
from hermsim.study.study import Study
from hermsim_core.estimators.learned import Learned
from hermsim_core.learning.training import Training, Work, adopt, is_trained, training_for

# By the length of the series and the seed of the estimator.
Trainings = dict[tuple[int, int], Training]


def needed(study: Study) -> list[tuple[int, int]]:
    """The length and the seed of each training that a study's estimators use."""
    parts = [entry.built() for entry in study.record.entries if entry.is_built_in]
    seeds = {part.seed for part in parts if isinstance(part, Learned)}
    lengths = set(study.record.sizes or [grid.steps for grid in study.grids.values])
    return sorted((steps, seed) for steps in lengths for seed in seeds)


def train(study: Study, reporter: Reporter, threads: int | None) -> Trainings:
    """All that a study needs, made in this process. By default it uses every core."""
    trainings = {}
    for steps, seed in needed(study):
        # Every worker imports this module, and would otherwise wait for pandas and xarray.
        from hermsim.analysis.simulated_results import default_threads

        if not is_trained(steps, seed):
            reporter.waiting(f"Training the learned estimator for {steps:,} steps.")
        work = Work(threads or default_threads(steps))
        trainings[steps, seed] = training_for(steps, seed, work)
    return trainings


class _Adoption(WorkerPlugin):
    """Dask sets this up on each worker before its first task, also on one that joins later."""

    def __init__(self, trainings: Trainings) -> None:
        self.trainings = trainings

    def setup(self, worker: Any) -> None:
        for (steps, seed), training in self.trainings.items():
            adopt(steps, seed, training)


@contextlib.contextmanager
def shared(client: Client, trainings: Trainings) -> Iterator[None]:
    """Inside this block every worker of the cluster has these trainings."""
    if not trainings:
        yield
        return
    with delivery.plugged_in(client, _Adoption(trainings), f"hermsim-{uuid.uuid4().hex}"):
        yield
