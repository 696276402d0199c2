"""`run`, from a study to a finished store: start workers, and compute what the store lacks."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xarray as xr
from distributed import Client
from tqdm import tqdm

from hermsim.errors import RunError, StoreError
from hermsim.outputs.batch import Receipt
from hermsim.running import clusters
from hermsim.running.clusters import scheduler
from hermsim.running.clusters.workers import Workers
from hermsim.running.preparation import (
    Options,
    Preparation,
    Shard,
    check_disk,
    check_workers_memory,
    default_workers,
)
from hermsim.running.scheduling import Dispatcher, Task, Watchdog, WorkersDied, in_process
from hermsim.running.tasks import TaskContext
from hermsim.store import creation
from hermsim.store.location import Location
from hermsim.store.progress import Progress, blocks
from hermsim.store.progress import progress as read_progress
from hermsim.store.results import dataset
from hermsim.store.store import Store
from hermsim.study.study import Study
from hermsim_core.checks import AccuracyWarning, InputError, warn
from hermsim_core.support.arrays import Flags
from hermsim_core.support.messages import show

Place = str | os.PathLike[str]


def run(
    study: Study | Place,
    store: Place,
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Place | None = None,
    shard: tuple[int, int] | str | None = None,
    chunk_replicates: int | None = None,
    chunk_times: int | None = None,
    worker_timeout: float = 3600.0,
    progress: bool = True,
    reuse: Sequence[Place] | Place | None = None,
    accept_edits: bool = False,
) -> xr.Dataset:
    """Compute what a store lacks of a study, and open the results.

    Running again resumes, and more replicates extend the store. Give at most one of `client`,
    `workers`, `scheduler` and `cluster`. No option changes the results.

    Parameters
    ----------
    study : Study or str or path
        A study, or its file.
    store : str or path
        A folder or an object-store URL, which is new or holds this study.
    client : distributed.Client, optional
        The cluster to run on.
    workers : int, optional
        The number of local processes. By default one for each core, as memory allows.
    scheduler : str, optional
        The address or the scheduler file of a running Dask scheduler.
    cluster : str or path, optional
        A file that describes a job queue or an MPI launch.
    shard : tuple of int or str, optional
        `(i, n)` or "i/n" does every n-th task from the i-th. It runs in this process, unless one
        of the four above is given.
    chunk_replicates, chunk_times : int, optional
        The size of a new store's chunks. By default a task takes about a second.
    worker_timeout : float
        The run fails after this many seconds without a worker.
    progress : bool
        Whether to show a progress bar.
    reuse : list of str or path, optional
        Older stores with the same seed and grid. Whatever matches is copied from them.
    accept_edits : bool
        Go on although your functions have been edited, because that changes no result. A few
        stored values are still computed again, and must agree.

    Returns
    -------
    xarray.Dataset
        As `open` gives it.

    Raises
    ------
    ValueError
        For bad input, before anything is written.
    RunError
        If the run ends early. Finished work is kept.

    Examples
    --------
    >>> study = hs.Study({"order": [1, 2], "hurst": 0.7}, grid={"steps": 8}, replicates=3, seed=1)
    >>> hs.run(study, "results.zarr", shard="0/1", progress=False)["path"].sizes
    Frozen({'order': 2, 'replicate': 3, 'time': 9})
    """
    if isinstance(study, str | os.PathLike):
        study = Study.from_toml(study)
    if not isinstance(study, Study):
        raise InputError(f"study = {show(study)} is not a study. Give a Study, or a file's path.")
    options = Options(
        client=client,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        shard=shard,
        chunk_replicates=chunk_replicates,
        chunk_times=chunk_times,
        worker_timeout=worker_timeout,
        progress=progress,
        reuse=reuse,
        accept_edits=accept_edits,
    )
    execution = Execution(Preparation(study, store, options))
    status = execution.run()
    if progress:
        print(execution.closing_message(), file=sys.stderr)
    # A shard has only looked at its own blocks.
    return dataset(status.store, status.state if shard is None else read_progress(status.store))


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

    def work(self) -> Iterator[Task]:
        """A task for each unfinished block, with the segments of a path in order."""
        todo = self.todo
        is_piece = self.store.counts.segments > 1
        for block in blocks(todo):
            left_is_stored = not todo[block.point, block.batch, block.segment - 1]
            yield Task(block, int(self.state.have[block]), is_piece, left_is_stored)


class Execution:
    """A prepared run as it is carried out. `total` adds up the receipts of its tasks."""

    def __init__(self, prepared: Preparation) -> None:
        self.prepared = prepared
        self.options = prepared.options
        self.shard: Shard = self.options.shard or Shard()
        self.total = Receipt()

    def run(self) -> ShardStatus:
        """Compute the blocks that the shard lacks, and warn of the failures that tasks report."""
        for note in self.prepared.not_reused_notes():
            print(note, file=sys.stderr)
        try:
            status = self._complete_the_shard()
        except (KeyboardInterrupt, RunError, StoreError) as error:
            error.add_note(
                "Finished work is kept. To resume, run the same study on the same store."
            )
            raise
        finally:
            self.prepared.code.remember()
        for place in sorted(self.total.damaged_stores):
            print(f"Not reused from {place}: chunks that are damaged or missing.", file=sys.stderr)
        for who, (times, why) in self.total.failures.items():
            warn(f"{who[0].upper()}{who[1:]} failed {times:,} times, and left NaN there: {why}")
        return status

    def _complete_the_shard(self) -> ShardStatus:
        prepared = self.prepared
        # Under MPI every rank comes this far, and only one goes on to write.
        may_read_early = prepared.existing and not self.options.is_remote
        status = self._read_status() if may_read_early else None
        if status and not status.missing:
            return status
        task_count = status.missing if status else math.prod(prepared.counts)
        with self._start_workers(task_count) as workers:
            watchdog = None
            if workers:
                check_workers_memory(workers.client, prepared.task_memory)
                watchdog = Watchdog(workers, self.options.worker_timeout)
            if not prepared.existing:
                check_disk(prepared.location, prepared.study)
            status = status or self._read_status()
            # The store has the last word: another run may have grown it, or work may not be there.
            while status.missing:
                status = self._compute_and_recheck(status, watchdog)
        return status

    @contextlib.contextmanager
    def _start_workers(self, tasks: int) -> Iterator[Workers | None]:
        """The workers that the options ask for, or None if the tasks run in this process."""
        options = self.options
        with contextlib.ExitStack() as stack:
            if self.prepared.cluster:
                yield stack.enter_context(self.prepared.cluster.start())
            elif options.scheduler is not None:
                yield stack.enter_context(scheduler.connect(options.scheduler))
            elif options.client is not None:
                yield Workers(options.client)
            elif options.is_in_process:
                yield None
            else:
                count = options.workers or default_workers(self.prepared.task_memory)
                yield Workers(stack.enter_context(clusters.local(min(count, tasks))))

    def _read_status(self) -> ShardStatus:
        """Create or extend the store if that is needed, and read how far the shard has come."""
        prepared = self.prepared
        store = creation.prepare(prepared.location, prepared.study, prepared.layout, prepared.code)
        own_blocks = self.shard.blocks(store.counts)
        return ShardStatus(store, read_progress(store, own_blocks), own_blocks)

    def _compute_and_recheck(self, before: ShardStatus, watchdog: Watchdog | None) -> ShardStatus:
        """Run every missing task once, and read the store again. Fail if nothing was gained."""
        deaths = None
        try:
            self._compute(before, watchdog)
        except WorkersDied as error:
            # Jobs that reach their wall time may by chance do so with the same task in hand.
            deaths = error
        after = self._read_status()
        has_grown = after.store.study.replicates > before.store.study.replicates
        if has_grown or after.missing < before.missing:
            return after
        raise deaths or RunError(
            f"The workers finished, but {after.missing:,} of their tasks are not in "
            f"{after.store.location}. Is it the same folder on every machine?"
        )

    def _compute(self, status: ShardStatus, watchdog: Watchdog | None) -> None:
        """Run the missing tasks, and pass each distinct warning of theirs on to the user once."""
        study = self.prepared.study
        context = TaskContext(
            location=Location(status.store.location.address, was_reached=True),
            digest=status.store.attrs["digest"],
            code=study if study.code else None,
            older_stores=self.prepared.older_stores,
            tries_estimators=self.prepared.workers_try_estimators,
        )
        if watchdog:
            dispatcher = Dispatcher(context, watchdog)
            dispatcher.check_workers()
            receipts = dispatcher.run(status.work())
        else:
            receipts = in_process(context, status.work())
        with contextlib.closing(receipts), self._progress_bar(status) as bar:
            for receipt in receipts:
                if receipt.step_variance_warning and not self.total.step_variance_warning:
                    where = "The store has step_variance_share for every point."
                    warn(f"{receipt.step_variance_warning} {where}", AccuracyWarning)
                for subject, message in receipt.warnings.items():
                    if subject not in self.total.warnings:
                        warn(message, AccuracyWarning)
                self.total.add(receipt)
                bar.update()

    def _progress_bar(self, status: ShardStatus) -> tqdm:
        is_terminal = sys.stderr.isatty()
        tasks = int(status.own_blocks.sum())
        return tqdm(
            total=tasks,
            initial=tasks - status.missing,
            unit="task",
            ascii=not is_terminal,  # launchers may cut a log inside a character
            disable=not self.options.progress,
            mininterval=0.2 if is_terminal else 5,
        )

    def closing_message(self) -> str:
        """What the user is told at the end: where the results are, and how to open them."""
        address = self.prepared.location.address
        lines = [
            f"The results are in {address}",
            f"Open them in Python with hermsim.open({address!r})",
        ]
        if self.shard.parts > 1:
            lines[0] = f"Shard {self.shard.part}/{self.shard.parts} is done. {lines[0]}"
        if self.options.reuse:
            lines.insert(0, f"{self.total.copied:,} values were copied from older stores.")
        return "\n".join(lines)
