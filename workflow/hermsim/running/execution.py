"""Carrying out a prepared run: start workers if they are wanted, and compute what is missing.

xarray and pandas are slow to import, so the modules that need them are imported where results are
read. A run of the command reads none, unless it has `until`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, NamedTuple

import dask
import numpy as np

from hermsim.errors import RunError, StoreError
from hermsim.outputs.batch import Receipt
from hermsim.running import clusters, recomputing, training
from hermsim.running.clusters import scheduler
from hermsim.running.clusters.workers import Workers
from hermsim.running.delivery import Parcel
from hermsim.running.pace import Pace, Stopwatch
from hermsim.running.preparation import (
    PreparedRun,
    Shard,
    check_disk,
    check_workers_memory,
    default_workers,
)
from hermsim.running.reporting import Count, Reporter, reporter_for
from hermsim.running.scheduling import (
    Dispatcher,
    Finished,
    Task,
    Watchdog,
    WorkersDied,
    in_process,
    like_a_worker,
)
from hermsim.running.tasks import TaskContext
from hermsim.store import creation, memory, replacement
from hermsim.store.location import Location
from hermsim.store.opening import current
from hermsim.store.progress import Progress, blocks
from hermsim.store.progress import progress as read_progress
from hermsim.store.store import Store
from hermsim_core.checks import AccuracyWarning, warn
from hermsim_core.models.slowness import avoidable_seconds, jit_suggestion
from hermsim_core.support.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    import xarray as xr

    from hermsim.running.stopping import Verdict


class ShardStatus(NamedTuple):
    """A store, and which of the blocks that belong to this run's shard are finished."""

    store: Store
    state: Progress
    own_blocks: Flags

    @property
    def todo(self) -> Flags:
        """Which blocks of the shard are unfinished, over (point, batch, segment)."""
        return self.state.todo & self.own_blocks

    @property
    def missing(self) -> int:
        """The number of unfinished blocks in the shard."""
        return int(self.todo.sum())

    def missing_by_point(self) -> tuple[Floats, Ints]:
        """The replicates and the tasks that the shard lacks at each point."""
        rows = np.where(self.todo, self.state.want - self.state.have, 0)
        return rows.sum(axis=(1, 2)) / self.store.counts.segments, self.todo.sum(axis=(1, 2))

    def replicates_in(self, task: Task) -> float:
        """The replicates that a task adds. A piece of a long path counts as its share of one."""
        return (len(self.store.rows(task.block)) - task.have) / self.store.counts.segments

    def count_replicates(self) -> Count:
        """How far the shard has come."""
        total = int(self.state.want[:, :, 0][self.own_blocks[:, :, 0]].sum())
        missing, _ = self.missing_by_point()
        return Count(
            total - float(missing.sum()), total, int(self.own_blocks.any(axis=(1, 2)).sum())
        )

    def work(self) -> Iterator[Task]:
        """A task for each unfinished block, with the segments of a path in order."""
        todo = self.todo
        is_piece = self.store.counts.segments > 1
        for block in blocks(todo):
            left_is_stored = not todo[block.point, block.batch, block.segment - 1]
            yield Task(block, int(self.state.have[block]), is_piece, left_is_stored)


class Execution:
    """A prepared run as it is carried out. `total` adds up the receipts of its tasks."""

    def __init__(self, prepared: PreparedRun, reporter: Reporter | None = None) -> None:
        self.prepared = prepared
        self.options = prepared.options
        self.reporter = reporter or reporter_for(self.options.progress)
        self.shard: Shard = self.options.shard or Shard()
        self.total = Receipt()
        self._has_suggested_jit = False
        self._has_used_remote_workers = False
        self._trainings: training.Trainings = {}
        self._pace = Pace(prepared.study, default_workers(prepared.task_memory))
        # Workers, once they are started, serve every later round.
        self._watchdog: Watchdog | None = None
        self._parcel: Parcel | None = None
        self._until_the_end = contextlib.ExitStack()

    def run(self) -> ShardStatus:
        """Compute the blocks that the shard lacks, and warn of the failures that tasks report."""
        for note in self.prepared.not_reused_notes():
            self.reporter.note(note)
        for note in self.prepared.overwrite_notes():
            self.reporter.say(note)
        try:
            with self._until_the_end:
                status, verdict = self._run_and_replace()
            disagreement = self._workers_disagreement(status.store)
        except (KeyboardInterrupt, RunError, StoreError) as error:
            error.add_note(self._how_to_resume())
            raise
        finally:
            self.prepared.code.remember()
        for place in sorted(self.total.damaged_stores):
            self.reporter.note(f"Not reused from {place}: chunks that are damaged or missing.")
        for who, (times, why) in self.total.failures.items():
            warn(f"{who[0].upper()}{who[1:]} failed {times:,} times, and left NaN there: {why}")
        if disagreement:
            warn(disagreement)
        if verdict and verdict.shortfalls:
            warn(f"The most replicates were not enough. {verdict} Raise replicates, and run again.")
        return status

    def results(self) -> xr.Dataset:
        """Run, and give the results: lazily from a store, or else as arrays in memory."""
        from hermsim.store.results import dataset

        place = self.prepared.place
        try:
            store, state, _ = self.run()
            if place.is_in_memory:
                return _loaded(store, state)
            # A shard has only looked at its own blocks.
            return dataset(store, state if self.shard.parts == 1 else read_progress(store))
        finally:
            memory.forget(place.address)

    def _workers_disagreement(self, store: Store) -> str | None:
        """No fingerprint shows what code reads as it runs, which may differ on other machines."""
        if not self._has_used_remote_workers:
            return None
        with like_a_worker(self.prepared.study):
            return recomputing.workers_disagreement(store, self.prepared.study)

    def _how_to_resume(self) -> str:
        if self.prepared.place.is_in_memory:
            return "Nothing is kept, as the run had no store. Give it one to be able to resume."
        how = ", again with overwrite" if self.prepared.overwrite else ""
        return f"Finished work is kept. To resume, run the same study on the same store{how}."

    def _run_and_replace(self) -> tuple[ShardStatus, Verdict | None]:
        """Do the work. If that went into a draft, put the draft in the old store's place."""
        prepared = self.prepared
        # Under MPI every rank comes this far, and only one goes on to write.
        if self.options.is_remote:
            self._start_workers()
        replacement.finish_replacing(prepared.place)
        if not prepared.existing:
            check_disk(prepared.location, prepared.study)
        if prepared.overwrite is None:
            outcome = self._run_rounds()
            if self.options.overwrite:
                replacement.discard_drafts(prepared.place)
            return outcome

        old = prepared.overwrite.old
        with replacement.locked(prepared.place):
            old.require_not_replaced()
            status, verdict = self._run_rounds()
            # The user may have put files into the store while the run went on.
            replacement.check_room(old, status.store.schema.arrays)
            replacement.replace(old, prepared.location)
        return status._replace(store=current(prepared.place)), verdict

    def _run_rounds(self) -> tuple[ShardStatus, Verdict | None]:
        """Complete the store. With `until`, extend it for as long as its errors are too large."""
        most = self.prepared.study.replicates
        targets = self.options.until
        if targets is None:
            return self._complete(most), None
        from hermsim.running import stopping
        from hermsim.store.results import dataset

        # A store that has more is in a later round, and goes on from there.
        replicates = min(stopping.FIRST_ROUND, most)
        while True:
            status = self._complete(replicates)
            with dask.config.set(scheduler="threads"):
                results = dataset(status.store, status.state)
            verdict = stopping.judge(results, status.store.study, targets)
            self.reporter.say(str(verdict))
            if not verdict.shortfalls or verdict.replicates >= most:
                return status, verdict
            replicates = min(verdict.wanted, most)

    def _complete(self, replicates: int) -> ShardStatus:
        """Give the store at least this many replicates, and finish the shard's share of them."""
        status = self._read_status(replicates)
        if not status.missing:
            return status
        self._suggest_jit(status)
        # This comes before any code is timed, as the training would make that look slow.
        self._trainings = training.train(self.prepared.study, self.reporter, self._own_threads)
        if self._watchdog is None and self._wants_local_workers(status):
            self._start_workers(status.missing)
        self.reporter.start_counting(status.count_replicates())
        try:
            # The store has the last word: another run may have grown it, or work may not be there.
            while status.missing:
                status = self._compute_and_recheck(status)
        finally:
            self.reporter.stop_counting()
        return status

    @property
    def _own_threads(self) -> int | None:
        """The cores that this process may use, or None for all.

        A shard or the client of a cluster may share its machine, as on a login node.
        """
        return None if self.options.is_left_to_us else self.options.workers or 1

    def _suggest_jit(self, status: ShardStatus) -> None:
        """Say once in a run that its SDEs could be compiled, if they will take long."""
        study = self.prepared.study
        if self._has_suggested_jit or not any(study.models.values):
            return
        seconds = 0.0
        for point, (replicates, tasks) in enumerate(zip(*status.missing_by_point(), strict=True)):
            source = study.source(point)
            seconds += avoidable_seconds(source.model, source.noise_grid.steps, replicates, tasks)
            if suggestion := jit_suggestion(source.model, seconds):
                self.reporter.note(suggestion)
                self._has_suggested_jit = True
                return

    def _wants_local_workers(self, status: ShardStatus) -> bool:
        if self.options.is_left_to_us:
            return self._pace.needs_workers(*status.missing_by_point())
        return self.options.workers is not None

    def _cluster(self, tasks: int | None) -> contextlib.AbstractContextManager[Workers]:
        """The cluster that the options ask for. No more local workers start than `tasks`."""
        options = self.options
        if self.prepared.cluster:
            return self.prepared.cluster.start()
        if options.scheduler is not None:
            return scheduler.connect(options.scheduler)
        if options.client is not None:
            return contextlib.nullcontext(Workers(options.client))
        if options.until or tasks is None:
            tasks = int(np.prod(self.prepared.counts))  # later rounds may have more tasks
        count = min(options.workers or self._pace.workers, tasks)
        self.reporter.waiting(f"Starting {count} worker{'s' if count > 1 else ''}.")
        return clusters.local_workers(count, dashboard=options.progress)

    def _start_workers(self, tasks: int | None = None) -> None:
        # The user's files are read once, so an edit during the run reaches no later round.
        if self.prepared.packed:
            self._parcel = Parcel(self.prepared.study, self.prepared.packed)
        workers = self._until_the_end.enter_context(self._cluster(tasks))
        check_workers_memory(workers.client, self.prepared.task_memory)
        if workers.dashboard:
            self.reporter.say(f"While the run lasts, its dashboard is at {workers.dashboard}")
        self._watchdog = Watchdog(workers, self.options.worker_timeout)

    def _read_status(self, replicates: int) -> ShardStatus:
        """Create or extend the store if that is needed, and read how far the shard has come."""
        prepared = self.prepared
        study = prepared.study.replace(replicates=replicates)
        overwrites = prepared.overwrite.old.overwrites + 1 if prepared.overwrite else 0
        store = creation.prepare(
            prepared.location, study, prepared.layout, prepared.code, overwrites
        )
        own_blocks = self.shard.blocks(store.counts)
        return ShardStatus(store, read_progress(store, own_blocks), own_blocks)

    def _compute_and_recheck(self, before: ShardStatus) -> ShardStatus:
        """Run the missing tasks once, and read the store again. Fail if nothing was gained."""
        deaths = None
        try:
            self._compute(before)
        except WorkersDied as error:
            # Jobs that reach their wall time may by chance do so with the same task in hand.
            deaths = error
        after = self._read_status(before.store.study.replicates)
        self.reporter.recount(after.count_replicates())
        has_grown = after.store.study.replicates > before.store.study.replicates
        if has_grown or after.missing < before.missing:
            return after
        raise deaths or RunError(
            f"The workers finished, but {after.missing:,} of their tasks are not in "
            f"{after.store.location}. Is it the same folder on every machine?"
        )

    def _compute(self, status: ShardStatus) -> None:
        """Run the missing tasks. If they prove slow in this process, start workers and return."""
        study = self.prepared.study
        context = TaskContext(
            location=Location(status.store.location.address, was_reached=True),
            digest=status.store.attrs["digest"],
            code=study if study.code else None,
            older_stores=self.prepared.older_stores,
            tries_estimators=self.prepared.workers_try_estimators,
            overwrites=status.store.overwrites,
        )
        if self._watchdog:
            self._has_used_remote_workers = self.options.is_remote
            dispatcher = Dispatcher(context, self._watchdog, self._parcel, self.reporter.compiling)
            with training.shared(self._watchdog.workers.client, self._trainings):
                self._take_receipts(status, dispatcher.run(status.work()))
            return
        with like_a_worker(study):
            finished = in_process(context, status.work())
            if self.options.is_left_to_us:
                finished = self._for_as_long_as_quick(status, finished)
            left = status.missing - self._take_receipts(status, finished)
        if left:
            self._start_workers(left)

    def _for_as_long_as_quick(
        self, status: ShardStatus, finished: Iterator[Finished]
    ) -> Generator[Finished, None, None]:
        """Time the tasks as they are run, and stop once the rest of them is worth workers."""
        replicates, tasks = status.missing_by_point()
        stopwatch = Stopwatch()
        for each in finished:
            point = each.task.block.point
            added = status.replicates_in(each.task)
            self._pace.record(point, added, stopwatch.seconds)
            replicates[point] -= added
            tasks[point] -= 1
            yield each
            if self._pace.has_proved_slow(replicates, tasks):
                return
            stopwatch = Stopwatch()

    def _take_receipts(self, status: ShardStatus, finished: Generator[Finished, None, None]) -> int:
        """Count the tasks as they finish, and pass each distinct warning on to the user once."""
        count = 0
        with contextlib.closing(finished):
            for task, receipt in finished:
                if receipt.step_variance_warning and not self.total.step_variance_warning:
                    where = "The store has step_variance_share for every point."
                    warn(f"{receipt.step_variance_warning} {where}", AccuracyWarning)
                for subject, message in receipt.warnings.items():
                    if subject not in self.total.warnings:
                        warn(message, AccuracyWarning)
                self.total.add(receipt)
                self.reporter.advance(status.replicates_in(task))
                count += 1
        return count

    def closing_message(self) -> str:
        """What the user is told at the end: where the results are, and how to open them."""
        address = self.prepared.place.address
        lines = [
            f"The results are in {address}",
            f"Open them in Python with hermsim.open({address!r})",
        ]
        if self.prepared.place.is_in_memory:
            lines = ["The results are in memory. Give the run a store to keep them."]
        if self.shard.parts > 1:
            lines[0] = f"Shard {self.shard.part}/{self.shard.parts} is done. {lines[0]}"
        if self.options.reuse:
            lines.insert(0, f"{self.total.copied:,} values were copied from older stores.")
        elif self.prepared.overwrite:
            lines.insert(0, f"{self.total.copied:,} values were kept from the old results.")
        return "\n".join(lines)


def _loaded(store: Store, state: Progress) -> xr.Dataset:
    """The dataset of a store in this process's memory, as plain arrays that outlive the store."""
    from hermsim.store.results import dataset

    # A user's own cluster may be Dask's default, and its workers cannot read this store.
    with dask.config.set(scheduler="threads"):
        results = dataset(store, state)
        for variable in results.variables.values():
            if variable.chunks is not None and variable.dtype == np.float64:
                # Loading would hold every chunk, and then a second copy that joins them.
                values = np.empty(variable.shape)
                variable.data.store(values, lock=False)
                variable.data = values
        return results.load()
