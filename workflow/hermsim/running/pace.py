"""Whether a run that was not told where to run gains from starting workers on this machine.

The prices that methods and estimators state come first. They know nothing of the user's code, so
that is timed on a few replicates. If the run then stays in this process, its tasks are timed too,
and it moves to workers once they prove slower than was thought.
"""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable

import numpy as np

from hermsim.outputs.base import kept
from hermsim.outputs.batch import Batch
from hermsim.running import probing, recomputing
from hermsim.running.scheduling import like_a_worker
from hermsim.study.study import Study
from hermsim_core.kernels import compiler
from hermsim_core.support.arrays import Floats, Ints

# About what it takes to start local workers, to load the kernels in them, and to stop them.
START_SECONDS = 4.0
# What a task spends on finding its store and on writing to it.
_SECONDS_A_TASK = 0.01
# A first call may import a library, so tasks are judged only after they have run for this long.
_WARMING_SECONDS = 2.0
# The user's code is timed at this many points, and at one point for each model up to as many more.
_MOST_POINTS = 8
# Batches grow, as a call's fixed cost makes a small batch look slow. The first one also warms up.
_TIMED_BATCHES = (1, 4, 32, 256)
# No larger batch is tried at a point once one has taken this long.
_SECONDS_A_BATCH = 0.1
# A first call that takes longer than this is slow whatever it spent on warming up.
_SECONDS_A_FIRST_CALL = 1.5
# A timed batch has at most this many values of paths, unless it is a single path.
_MOST_TIMED_VALUES = 2**20


class Stopwatch:
    """The seconds since it was made, less those spent on compiling or loading kernels."""

    def __init__(self) -> None:
        self.started = self._now()

    @staticmethod
    def _now() -> float:
        return time.perf_counter() - compiler.seconds_spent()

    @property
    def seconds(self) -> float:
        return self._now() - self.started


def _time_a_batch(study: Study, point: int, replicates: int) -> float:
    """The seconds that all the outputs of so many replicates take at one point."""
    batch = Batch(study, point, np.arange(replicates))
    stopwatch = Stopwatch()
    # Failures and warnings are left to the run itself.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        for output in kept(study):
            for part in output.parts(study) if output.per_replicate else ():
                batch.values(output.name, part)
    return stopwatch.seconds


class Pace:
    """What a study's work costs in this process. `workers` is how many this machine can hold."""

    def __init__(self, study: Study, workers: int) -> None:
        self.study = probing.with_a_seed(study)
        self.workers = workers
        # What the tasks that were run in this process took, and what they were priced at.
        self._spent = 0.0
        self._priced = 0.0

    @functools.cached_property
    def _prices(self) -> tuple[Floats, Floats]:
        """The stated seconds of one replicate, and of a task besides, at each point."""
        study = self.study
        sources = [study.source(point) for point in range(study.count)]
        drawing = np.array([source.demand().seconds for source in sources])
        recording = sum(output.seconds(study) for output in kept(study))
        solving = np.array([recomputing.solving_seconds(source) for source in sources])
        return drawing + recording, solving + _SECONDS_A_TASK

    def _price(self, replicates: Floats, tasks: Ints) -> float:
        a_replicate, a_task = self._prices
        return float(np.sum(replicates * a_replicate + tasks * a_task))

    def _is_worth_workers(self, seconds: float, tasks: Ints) -> bool:
        """Whether workers would save more on this much work than it takes to start them."""
        busy = min(self.workers, int(tasks.sum()))
        return busy > 1 and seconds * (1 - 1 / busy) > START_SECONDS

    def _timed_points(self) -> list[int]:
        spread = probing.spread(self.study.count, _MOST_POINTS)
        # The first points of a study have each of its models.
        models = probing.spread(len(self.study.models.values), _MOST_POINTS)
        return sorted({*spread, *models}, reverse=True)

    def _seconds_a_replicate(
        self, point: int, most: float, is_slow: Callable[[float], bool]
    ) -> float:
        """An upper bound on a replicate's time at a point, as close as the decision needs it."""
        steps = self.study.source(point).grid.steps
        largest = max(1, min(most, _MOST_TIMED_VALUES // steps))
        for size in _TIMED_BATCHES:
            timed = int(min(size, largest))
            seconds = _time_a_batch(self.study, point, timed)
            patience = _SECONDS_A_FIRST_CALL if size == 1 else _SECONDS_A_BATCH
            if seconds > patience or not is_slow(seconds / timed):
                break
        return seconds / timed

    def _has_slow_code(self, replicates: Floats, tasks: Ints) -> bool:
        """Whether the user's code, timed on a few replicates, makes the work worth workers."""

        def is_slow(seconds_a_replicate: float) -> bool:
            return self._is_worth_workers(seconds_a_replicate * replicates.sum(), tasks)

        points = self._timed_points()
        total = 0.0
        with like_a_worker(self.study):
            for point in points:
                total += self._seconds_a_replicate(point, replicates.max(), is_slow)
                # The points that are not yet timed can only add to this mean.
                if is_slow(total / len(points)):
                    return True
        return False

    def needs_workers(self, replicates: Floats, tasks: Ints) -> bool:
        """Whether to start workers for so many replicates and tasks at each point."""
        if min(self.workers, tasks.sum()) <= 1:
            return False
        if self._is_worth_workers(self._price(replicates, tasks), tasks):
            return True
        if self._spent >= _WARMING_SECONDS:
            return self.has_proved_slow(replicates, tasks)
        return bool(self.study.code) and self._has_slow_code(replicates, tasks)

    def record(self, point: int, replicates: float, seconds: float) -> None:
        """Take note of a task that was run in this process."""
        a_replicate, a_task = self._prices
        self._spent += seconds
        self._priced += replicates * a_replicate[point] + a_task[point]

    def has_proved_slow(self, replicates: Floats, tasks: Ints) -> bool:
        """Whether the tasks so far show that the remaining ones are worth workers."""
        if self._spent < _WARMING_SECONDS:
            return False
        expected = self._price(replicates, tasks) * self._spent / self._priced
        return self._is_worth_workers(expected, tasks)
