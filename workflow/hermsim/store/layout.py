"""How results are cut into chunks. One chunk is one task, so no chunk has two writers."""

import math
from dataclasses import dataclass
from typing import Self

from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.limits import MAX_REPLICATES, MAX_STEPS
from hermsim_core.support.values import whole

MAX_TASKS = 10**7
CHUNK_VALUES = 2**21
# Chunks have room for this many values even in a small study, which may be extended a lot.
_SMALLEST_CHUNK = 2**17
_TASK_SECONDS = 1.0


@dataclass(frozen=True)
class Layout:
    """A chunk holds `batch` replicates and `span` times of one point."""

    batch: int
    span: int

    @classmethod
    def choose(cls, study: Study, batch: int | None = None, span: int | None = None) -> Self:
        """Aim at tasks of about a second, whatever the machine and the number of workers."""
        record, demand, times = study._record, study._demand, study._grid.steps + 1
        can_cut = demand.streams and not record.estimators
        if span is not None:
            span = min(whole("chunk_times", span, 1, MAX_STEPS + 1), times)
        elif can_cut:
            by_time = int(demand.seconds / _TASK_SECONDS)
            span = math.ceil(times / min(max(math.ceil(times / CHUNK_VALUES), by_time), times))
        span = span or times
        if span < times and not can_cut:
            raise InputError(
                f"chunk_times = {span} would cut the paths, but estimators and the circulant "
                "method need them whole. Leave it out."
            )
        if batch is not None:
            batch = whole("chunk_replicates", batch, 1, MAX_REPLICATES)
        if span < times:
            if batch not in (None, 1):
                raise InputError(
                    f"chunk_replicates = {batch} is not possible, as the paths are cut in time. "
                    "Leave it out."
                )
            return cls(1, span)
        values = times * record.paths + len(record.estimators) * len(record.sizes)
        per_call = (2e-5 if entry.built_in else 1e-3 for entry in record.estimators)
        estimating = sum(len(record.sizes) * fixed + 1e-7 * sum(record.sizes) for fixed in per_call)
        ideal = min(CHUNK_VALUES // values, int(_TASK_SECONDS / (demand.seconds + estimating)))
        return cls(
            batch or max(1, min(ideal, max(study.replicates, _SMALLEST_CHUNK // values))), span
        )

    def counts(self, study: Study) -> tuple[int, int, int]:
        """The numbers of points, of batches of replicates and of segments of time."""
        batches, segments = -(-study.replicates // self.batch), study._grid.steps // self.span + 1
        if (tasks := study._count * batches * segments) > MAX_TASKS:
            raise InputError(
                f"The study makes {tasks:,} tasks, and the limit is {MAX_TASKS:,}. Lower "
                "replicates, steps or level, or split the sweep."
            )
        return study._count, batches, segments

    def rows(self, study: Study, batch: int) -> range:
        """The replicates of a batch."""
        return range(batch * self.batch, min((batch + 1) * self.batch, study.replicates))

    def task_memory(self, study: Study) -> int:
        """Bytes that a task needs, on top of the worker's interpreter and libraries."""
        record = study._record
        stored = self.batch * (
            self.span * record.paths + len(record.estimators) * len(record.sizes)
        )
        working = max(self.span, CHUNK_VALUES) * (10 if record.estimators else 1)
        return int(study._demand.memory + 8 * (4 * stored + working))


def store_size(study: Study) -> int:
    """Bytes before compression."""
    record, times = study._record, study._grid.steps + 1
    per_replicate = times * record.paths + len(record.estimators) * len(record.sizes)
    return 8 * (study._count * study.replicates * per_replicate + times * record.paths)
