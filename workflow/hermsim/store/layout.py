"""How results are cut into chunks. One chunk is one task, so no chunk has two writers."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from hermsim.outputs.base import Output, kept
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.limits import MAX_REPLICATES, MAX_STEPS
from hermsim_core.support.messages import size_text
from hermsim_core.support.values import whole

# The client keeps arrays with an entry for each task, and each task writes files of its own.
MAX_TASKS = 10**7
# Blosc takes less than 2 GiB at once, its header included.
MAX_CHUNK_BYTES = 2**31 - 64
# A chunk aims at no more than this many values, which take 16 MiB.
CHUNK_VALUES = 2**21
# Chunks have room for this many values even in a small study, which may be extended a lot.
_SMALLEST_CHUNK = 2**17
_TASK_SECONDS = 1.0
# Estimators and statistics make this many arrays of the size of the paths that they are given.
_WORKING_COPIES = 10


class Block(NamedTuple):
    """The unit of work and of storage."""

    point: int
    batch: int
    segment: int


class Counts(NamedTuple):
    """How many blocks there are along each of their indices."""

    points: int
    batches: int
    segments: int


def _stores_only_paths(study: Study) -> bool:
    """Whether only paths are stored for each replicate. Any other output needs whole paths."""
    return all("time" in output.axes(study) for output in kept(study) if output.per_replicate)


def _values_a_replicate(study: Study) -> int:
    return sum(output.size(study) for output in kept(study))


def _choose_span(study: Study, asked: int | None) -> int:
    """The number of times in a chunk. Long or slow paths are cut in time, if they can be."""
    times = study.most_steps + 1
    can_cut = study.demand.streams and _stores_only_paths(study)
    if asked is not None:
        span = min(whole("chunk_times", asked, 1, MAX_STEPS + 1), times)
        if span < times and not can_cut:
            raise InputError(
                f"chunk_times = {span} would cut the paths, but estimators, statistics, models "
                "and the circulant method need them whole. Leave it out."
            )
        return span
    if not can_cut:
        return times
    by_size = math.ceil(times / CHUNK_VALUES)
    by_time = int(study.demand.seconds / _TASK_SECONDS)
    return math.ceil(times / min(max(by_size, by_time), times))


def _choose_batch(study: Study) -> int:
    """The number of replicates in a chunk, within the aims for its size and its task's time.

    All chunks of an array have one shape, so the slowest point of the sweep sets it for all.
    """
    values = _values_a_replicate(study)
    seconds = study.demand.seconds + sum(output.seconds(study) for output in kept(study))
    ideal = min(CHUNK_VALUES // values, int(_TASK_SECONDS / max(seconds, 1e-9)))
    useful = max(study.replicates, _SMALLEST_CHUNK // values)
    return max(1, min(ideal, useful))


@dataclass(frozen=True)
class Layout:
    """A chunk holds `batch` replicates and `span` times of one point."""

    batch: int
    span: int

    @classmethod
    def choose(cls, study: Study, batch: int | None = None, span: int | None = None) -> Self:
        """Aim at tasks of about a second, whatever the machine and the number of workers."""
        span = _choose_span(study, span)
        if batch is not None:
            batch = whole("chunk_replicates", batch, 1, MAX_REPLICATES)
        if span == study.most_steps + 1:
            return cls(batch or _choose_batch(study), span)
        if batch not in (None, 1):
            raise InputError(
                f"chunk_replicates = {batch} is not possible, as the paths are cut in time. "
                "Leave it out."
            )
        return cls(1, span)

    def counts(self, study: Study) -> Counts:
        """The number of blocks along each index. A study with too many tasks is refused."""
        counts = Counts(
            points=study.count,
            batches=math.ceil(study.replicates / self.batch),
            segments=study.most_steps // self.span + 1,
        )
        if math.prod(counts) > MAX_TASKS:
            raise InputError(
                f"The study makes {math.prod(counts):,} tasks, and the limit is {MAX_TASKS:,}. "
                "Lower replicates, steps or level, or split the sweep."
            )
        return counts

    def rows(self, study: Study, batch: int) -> range:
        """The replicates of a batch."""
        return range(batch * self.batch, min((batch + 1) * self.batch, study.replicates))

    def times(self, study: Study, segment: int) -> range:
        """A segment's indices on the grid."""
        return range(segment * self.span, min((segment + 1) * self.span, study.most_steps + 1))

    def chunk(self, study: Study, output: Output) -> dict[str, int]:
        """The length of an output's chunk along each dimension after the swept ones."""
        lengths = {dim: len(labels) for dim, labels in output.axes(study).items()}
        if "time" in lengths:
            lengths["time"] = self.span
        return {"replicate": self.batch, **lengths} if output.per_replicate else lengths

    def _chunk_bytes(self, study: Study) -> list[int]:
        return [8 * math.prod(self.chunk(study, output).values()) for output in kept(study)]

    def check_chunks(self, study: Study) -> None:
        """Refuse a chunk that could be computed, but not written."""
        largest = max(self._chunk_bytes(study))
        if largest > MAX_CHUNK_BYTES:
            raise InputError(
                f"A chunk of {self.batch:,} replicates and {self.span:,} times takes "
                f"{size_text(largest)}, and the limit is 2 GiB. Lower chunk_replicates, "
                "chunk_times or steps, or set paths = false."
            )

    def task_memory(self, study: Study) -> int:
        """Bytes that a task needs, on top of the worker's interpreter and libraries."""
        # A chunk is there as values, padded to its full size, compressed, and with its checksum.
        stored = 4 * sum(self._chunk_bytes(study))
        copies = 1 if _stores_only_paths(study) else _WORKING_COPIES
        return int(study.demand.memory + stored + 8 * copies * max(self.span, CHUNK_VALUES))


def store_size(study: Study) -> int:
    """The size in bytes of a study's store, before compression."""
    times = study.grid.steps + 1 if study.record.paths else 0
    return 8 * (study.count * study.replicates * _values_a_replicate(study) + times)
