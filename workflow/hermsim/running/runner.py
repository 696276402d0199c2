"""`run`: from a study to a finished store."""

import contextlib
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from distributed import Client
from numpy.typing import NDArray
from tqdm import tqdm

from hermsim.errors import RunError, StoreError
from hermsim.running import clusters
from hermsim.running.driver import Driver, Work, in_process
from hermsim.running.tasks import Job, Receipt
from hermsim.store import creation
from hermsim.store.layout import Layout, store_size
from hermsim.store.location import Location
from hermsim.store.progress import Progress
from hermsim.store.progress import progress as read_progress
from hermsim.store.results import dataset
from hermsim.store.store import Block, Store, find_store
from hermsim.study.study import Study
from hermsim_core.checks import AccuracyWarning, InputError, warn
from hermsim_core.support import memory, values
from hermsim_core.support.limits import MAX_WORKERS
from hermsim_core.support.messages import show, size_text

# A worker's interpreter and libraries, with the compiler at work.
WORKER_MEMORY = 4 * 10**8


def _parse_shard(shard: Any) -> tuple[int, int]:
    if isinstance(shard, str) and (
        match := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard)
    ):
        shard = int(match[1]), int(match[2])
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard = {show(shard)} is not I/N. Write 0/4 for the first of four.")
    count = values.whole("the number of shards", shard[1], 1, 10**7)
    return values.whole("the shard's index", shard[0], 0, count - 1), count


@dataclass(frozen=True)
class Options:
    """How and where a study runs. None of it changes the results."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    shard: tuple[int, int] | str | None = None
    chunk_replicates: int | None = None
    chunk_times: int | None = None
    worker_timeout: float = 3600.0
    progress: bool = True


class Run:
    """A study bound to a store and to options. Making one checks everything and writes nothing."""

    def __init__(self, study: Study, store: Any, options: Options) -> None:
        places = [
            k for k in ("client", "workers", "scheduler", "cluster") if vars(options)[k] is not None
        ]
        if len(places) > 1:
            raise InputError(f"{' and '.join(places)} each say where to run. Give only one.")
        if options.client is not None and not isinstance(options.client, Client):
            raise InputError(
                f"client = {show(options.client)} is not a Dask client. Give Client(...)."
            )
        self.study, self.options, self.location = study, options, Location.parse(store)
        self.workers = (
            None
            if options.workers is None
            else values.whole("workers", options.workers, 1, MAX_WORKERS)
        )
        self.shard = (0, 1) if options.shard is None else _parse_shard(options.shard)
        self.timeout = values.between("worker_timeout", options.worker_timeout, 0, math.inf)
        self.cluster = (
            None if options.cluster is None else clusters.ClusterFile.read(options.cluster)
        )
        self.is_remote = bool(places) and self.workers is None
        self.layout = Layout.choose(study, options.chunk_replicates, options.chunk_times)
        creation.fingerprints(study)
        self.existing = find_store(self.location)
        if self.existing:
            creation.check_match(self.existing, study)
            self.layout = self.existing.layout
        self.counts = self.layout.counts(study)
        self.memory = self.layout.task_memory(study)
        if not self.is_remote:
            memory.require_memory(
                (self.workers or 1) * (self.memory + WORKER_MEMORY),
                f"steps = {study._grid.steps:,} on {self.workers or 1} workers",
                "Lower one of them. Paths stream only without estimators and the circulant method.",
            )
        self.total = Receipt()

    def describe(self) -> dict[str, Any]:
        return {
            "points": f"{self.counts[0]:,}",
            "replicates": f"{self.study.replicates:,}",
            "tasks": f"{math.prod(self.counts):,}",
            "chunk": f"{self.layout.batch:,} replicates of {self.layout.span:,} times",
            "store size": f"{size_text(store_size(self.study))} before compression",
            "memory per task": size_text(self.memory),
        }

    def _mine(self, store: Store) -> NDArray[np.bool_]:
        """The blocks of this shard. All segments of a path go together."""
        points, batches, segments = store.layout.counts(store.study)
        owners = np.arange(points * batches).reshape(points, batches, 1) % self.shard[1]
        return np.broadcast_to(owners == self.shard[0], (points, batches, segments))

    def _start(self, tasks: int) -> contextlib.AbstractContextManager[Client | None]:
        options = self.options
        if self.cluster:
            return self.cluster.start()
        if options.scheduler is not None:
            return clusters.existing(options.scheduler)
        if options.client is not None or (options.shard is not None and not self.workers):
            return contextlib.nullcontext(options.client)
        fitting = memory.available_memory() // (self.memory + WORKER_MEMORY)
        return clusters.local(max(1, min(self.workers or min(CPU_COUNT, fitting), tasks)))

    def _check_room(self, client: Client | None) -> None:
        workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
        for worker in workers:
            if 0 < (worker["memory_limit"] or 0) < self.memory * worker["nthreads"]:
                raise InputError(
                    f"A task needs {size_text(self.memory)}, but a worker has "
                    f"{size_text(worker['memory_limit'])} for {worker['nthreads']} threads. Give "
                    "the workers more memory or fewer threads."
                )
        if self.location.is_local and not self.existing:
            folder = next(p for p in Path(self.location.address).parents if p.exists())
            if (free := shutil.disk_usage(folder).free) < 0.8 * (size := store_size(self.study)):
                warn(f"The store may take {size_text(size)}, but only {size_text(free)} is free.")

    def _work(self, state: Progress, todo: NDArray[np.bool_]) -> Iterator[Work]:
        for flat in np.flatnonzero(todo):
            block = Block(*map(int, np.unravel_index(flat, todo.shape)))
            yield Work(block, int(state.have[block]), todo.shape[2] > 1, not todo.flat[flat - 1])

    def _compute(self, client: Client | None, store: Store, state: Progress) -> None:
        mine, study = self._mine(store), self.study
        job = Job(self.location, store.attrs["digest"], study._record.estimators, study._folders)
        todo = state.todo & mine
        if client:
            driver = Driver(client, job, self.timeout)
            driver.check_workers()
        receipts = (
            driver.run(self._work(state, todo))
            if client
            else in_process(job, self._work(state, todo))
        )
        with (
            contextlib.closing(receipts),
            tqdm(
                total=int(mine.sum()),
                initial=int(mine.sum() - todo.sum()),
                unit="task",
                ascii=not sys.stderr.isatty(),  # launchers may cut a log inside a character
                disable=not self.options.progress,
                mininterval=0.2 if sys.stderr.isatty() else 5,
            ) as bar,
        ):
            for receipt in receipts:
                if receipt.complaint and not self.total.complaint:
                    warn(
                        f"{receipt.complaint} The store has step_variance_share for every point.",
                        AccuracyWarning,
                    )
                self.total.add(receipt)
                bar.update()

    def _survey(self) -> tuple[Store, Progress, int]:
        store = creation.prepare(self.location, self.study, self.layout)
        state = read_progress(store, self._mine(store))
        return store, state, int((state.todo & self._mine(store)).sum())

    def execute(self) -> tuple[Store, Progress]:
        """Do what is missing of this shard, and give the store and that shard's progress."""
        try:
            return self._execute()
        except (KeyboardInterrupt, RunError, StoreError) as error:
            error.add_note(
                "Finished work is kept. To resume, run the same study on the same store."
            )
            raise

    def _execute(self) -> tuple[Store, Progress]:
        survey = self._survey() if self.existing and not self.is_remote else None
        if survey and not survey[2]:
            return survey[:2]
        with self._start(survey[2] if survey else math.prod(self.counts)) as client:
            self._check_room(client)
            store, state, missing = survey or self._survey()
            # The store has the last word: another run may have grown it, or work may not be there.
            while missing:
                self._compute(client, store, state)
                before = store.study.replicates, missing
                store, state, missing = self._survey()
                if store.study.replicates == before[0] and missing >= before[1]:
                    raise RunError(
                        f"The workers finished, but {missing:,} of their tasks are not in "
                        f"{self.location}. Is it the same folder on every machine?"
                    )
        for label, (count, why) in self.total.failures.items():
            warn(f"The estimator {label!r} failed {count:,} times, and left NaN there: {why}")
        return store, state

    def farewell(self) -> str:
        part = f"Shard {self.shard[0]}/{self.shard[1]} is done. " if self.shard[1] > 1 else ""
        how = f"Open them in Python with hermsim.open({self.location.address!r})"
        return f"{part}The results are in {self.location}\n{how}"


def run(
    study: Study | str | os.PathLike[str],
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    shard: tuple[int, int] | str | None = None,
    chunk_replicates: int | None = None,
    chunk_times: int | None = None,
    worker_timeout: float = 3600.0,
    progress: bool = True,
) -> xr.Dataset:
    """Compute what `store` lacks of a study, and open the results.

    `study` is a `Study` or the path of a study file, and `store` a path or an object-store URL.
    The work runs on `client`, on the `scheduler` at an address, on the `cluster` that a file
    describes, or else on `workers` local processes. `shard=(i, n)` does every n-th part from the
    i-th, in this process unless one of those is given. `chunk_replicates` and `chunk_times`
    override the size of a new store's chunks. The run fails after `worker_timeout` seconds
    without a worker.
    """
    if isinstance(study, str | os.PathLike):
        study = Study.from_toml(study)
    if not isinstance(study, Study):
        raise InputError(f"study = {show(study)} is not a study. Give a Study, or a file's path.")
    options = Options(
        client,
        workers,
        scheduler,
        cluster,
        shard,
        chunk_replicates,
        chunk_times,
        worker_timeout,
        progress,
    )
    job = Run(study, store, options)
    found, state = job.execute()
    if progress:
        print(job.farewell(), file=sys.stderr)
    return dataset(found, state if shard is None else read_progress(found))
