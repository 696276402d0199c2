"""Getting tasks done: in this process, or on a Dask cluster a bounded number at a time.

On a cluster, `Dispatcher` submits the tasks, and `Watchdog` ends a run that can never finish.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
import queue
import random
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Future, KilledWorker, get_worker
from distributed.comm.core import CommClosedError
from threadpoolctl import threadpool_limits

from hermsim.errors import RunError, cause
from hermsim.outputs.batch import Receipt
from hermsim.running import delivery, probing, tasks
from hermsim.running.clusters.workers import Workers, check_scheduler
from hermsim.running.tasks import Ends, TaskContext, check_worker
from hermsim.store import memory
from hermsim.store.layout import Block
from hermsim.store.opening import current
from hermsim.store.schema import ROOT
from hermsim.study.study import Study
from hermsim_core.kernels import compiler
from hermsim_core.support.messages import size_text

# The scheduler is asked about its workers no more often than this.
_POLL_SECONDS = 1.0
# A paused worker that is doing nothing frees no memory. It is given this long all the same.
PAUSED_SECONDS = 20.0
# The workers' states are asked for only after this long with no finished task.
_QUIET_SECONDS = 2.0

# A task that raises is run this many more times, as the fault may be a passing one.
_RETRIES = 2
# A few tasks wait for each thread, so that none is idle and the scheduler's graph stays small.
_IN_FLIGHT_PER_THREAD = 3
# Even with no worker yet, something must wait at the scheduler, or adaptive clusters start none.
_FEWEST_IN_FLIGHT = 2
# A piece holds memory until it is written, so the tasks that lead to its writing go first.
_WRITING_PRIORITY = 1
_ENDS_PRIORITY = 2
# The topic of Dask's events under which a worker says that it is compiling a kernel.
_COMPILING = "hermsim-compiling"
# Dask warns of large arguments, but a task must be sent the chunks of a store in memory.
_NO_WARNING_OF_SIZE = {"distributed.admin.large-graph-warning-threshold": "100 GB"}


class Watchdog:
    """Ends a run whose cluster has lost its scheduler, has no workers, or has only paused ones."""

    def __init__(self, workers: Workers, worker_timeout: float) -> None:
        self.workers = workers
        self.worker_timeout = worker_timeout
        self.threads = 0
        self.finished = 0  # tasks, over all the rounds of a run
        self._polled = -math.inf
        self._had_workers = self._last_finished = self._had_an_active_worker = time.monotonic()

    def count_finished(self) -> None:
        self.finished += 1
        self._last_finished = time.monotonic()

    def poll(self) -> None:
        """Count the cluster's threads, and raise `RunError` if the work can no longer finish."""
        client = self.workers.client
        if client.status != "running":
            raise RunError("The connection to the scheduler was lost.")
        now = time.monotonic()
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            self.threads = sum(client.nthreads().values())
            if self.threads:
                self._had_workers = now
            self._check_pauses(now)
            self.workers.tend(self.finished)
        if not self.threads and now - self._had_workers > self.worker_timeout:
            raise RunError(
                f"The scheduler has had no worker for {self.worker_timeout:g} seconds. Look at the "
                "workers' logs, or raise the worker timeout."
            )

    def _check_pauses(self, now: float) -> None:
        """Raise `RunError` if every worker has long been idle and paused for lack of memory."""
        workers = []
        if now - self._last_finished > _QUIET_SECONDS:
            workers = list(self.workers.client.scheduler_info(n_workers=-1)["workers"].values())
        stuck = [
            each
            for each in workers
            if each["status"] == "paused" and not each["metrics"]["task_counts"].get("executing")
        ]
        if not workers or len(stuck) < len(workers):
            self._had_an_active_worker = now
        elif now - self._had_an_active_worker > min(PAUSED_SECONDS, self.worker_timeout):
            used = size_text(stuck[0]["metrics"]["memory"])
            limit = size_text(stuck[0]["memory_limit"] or 0)
            raise RunError(
                f"Every worker is paused for lack of memory: one uses {used} of its {limit}. Give "
                "them more memory, or restart them."
            )


class WorkersDied(RunError):
    """Dask gave up on a task, because several workers died while they had it."""


class Task(NamedTuple):
    """A block to compute, with what the store already holds of it."""

    block: Block
    have: int = 0  # replicates that the block already holds
    is_piece: bool = False  # whether it is one segment of a longer path
    left_is_stored: bool = False  # whether the segment before it is in the store


class Finished(NamedTuple):
    task: Task
    receipt: Receipt


@contextlib.contextmanager
def like_a_worker(study: Study) -> Iterator[None]:
    """Give the user's code the setting that it has on a worker, and then restore the user's own."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(np.errstate(all="warn", under="ignore"))  # NumPy's defaults
        if study.code:
            # The rounding of linear algebra depends on the number of threads.
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(probing.keeping_random_state())
            # Code that draws from the global states must not repeat its draws in the next run,
            # which may add replicates to the same store.
            np.random.seed()  # noqa: NPY002
            random.seed()
        yield


def in_process(context: TaskContext, work: Iterable[Task]) -> Generator[Finished, None, None]:
    """Run the tasks in this process, in order, and give each with its receipt."""
    carry = 0.0
    for task in work:
        if not task.is_piece:
            yield Finished(task, tasks.whole_paths(context, task.block, task.have))
            continue
        made = tasks.piece(context, task.block, task.left_is_stored)
        left = carry if made.left is None else made.left
        yield Finished(task, tasks.write_piece(context, task.block, made, left))
        carry = left + tasks.ends(made).rise


class _Answer(NamedTuple):
    """What a step of a task gave on a worker, and the files that it wrote to a store in memory."""

    value: Any
    written: memory.Files


def _say_compiling() -> None:
    with contextlib.suppress(ValueError):  # this thread is not one of a worker's
        get_worker().log_event(_COMPILING, None)


class _Orders(NamedTuple):
    """A task's context as it is sent. The user's code goes only once, in a parcel."""

    context: TaskContext
    parcel: str | None


def _on_a_worker(
    step: Callable[..., Any], orders: _Orders, lent: memory.Files, *arguments: Any
) -> _Answer:
    """Take a step of a task. `lent` has the files that it reads if its store is in memory."""
    with (
        compiler.announcing(_say_compiling),
        delivery.opened(orders.parcel) if orders.parcel else contextlib.nullcontext() as study,
        memory.borrowing(orders.context.location.address, lent) as written,
    ):
        value = step(dataclasses.replace(orders.context, code=study), *arguments)
    return _Answer(value, written)


def _ends(piece: _Answer) -> Ends:
    return tasks.ends(piece.value)


def _write_piece(context: TaskContext, block: Block, piece: _Answer, left: float) -> Receipt:
    return tasks.write_piece(context, block, piece.value, left)


@dataclass
class _WaitingPiece:
    """A piece that waits on a worker for the sum of the pieces before it."""

    task: Task
    piece: Future[Any]
    ends: Ends | None = None


class Dispatcher:
    """Runs work on a cluster, and gives each task with its receipt as it is finished.

    Pieces of a long path are made in any order and stay on their workers. Only their end values
    come here, where they are added up in order, so the result does not depend on the timing.
    """

    def __init__(
        self,
        context: TaskContext,
        watchdog: Watchdog,
        parcel: delivery.Parcel | None = None,
        on_compiling: Callable[[], None] = lambda: None,
    ) -> None:
        self.context = context
        self.parcel = parcel
        without_code = dataclasses.replace(context, code=None)
        self.orders = _Orders(without_code, parcel.name if parcel else None)
        self.watchdog = watchdog
        self.on_compiling = on_compiling
        self.client = watchdog.workers.client
        self.store_in_memory = current(context.location) if context.location.is_in_memory else None
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        # For each future, the task that it finishes or the piece whose ends it gives.
        self.pending: dict[Future[Any], Task | _WaitingPiece] = {}
        self.waiting_pieces: collections.deque[_WaitingPiece] = collections.deque()
        self.carry = 0.0

    def _lent(self, task: Task | None = None) -> memory.Files:
        """The files of a store in memory that a task reads. Any other store it reads itself."""
        store = self.store_in_memory
        if store is None:
            return {}
        blocks = [task.block] if task and task.have else []
        if task and task.block.segment and task.left_is_stored:
            blocks.append(task.block._replace(segment=task.block.segment - 1))
        names = [output.name for output in store.outputs if output.per_replicate]
        keys = [store.key(name, block) for name in names for block in blocks]
        return {key: store.location.get(key) or b"" for key in [ROOT, *keys]}

    def _check_workers(self) -> None:
        """Fail before any work if a worker is unfit. Those that join later check themselves."""
        arguments = (check_worker, self.orders, self._lent())
        answers: Any = self.client.run(_on_a_worker, *arguments, on_error="return")
        for address, answer in answers.items():
            # An `OSError` is a worker that has just left.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise RunError(f"{cause(answer)} (worker {address})")

    def _submit(self, name: str, *call: Any, priority: int = 0) -> Future[Any]:
        """Submit a function with its arguments. The dashboard shows it under `name`."""
        key = f"{name}-{uuid.uuid4().hex}"
        with dask.config.set(_NO_WARNING_OF_SIZE):
            future: Future[Any] = self.client.submit(
                *call, key=key, retries=_RETRIES, priority=priority
            )
        return future

    def _track(self, future: Future[Any], subject: Task | _WaitingPiece) -> None:
        """Have the future put on the queue `finished` once it is done."""
        self.pending[future] = subject
        future.add_done_callback(self.finished.put)

    def _start(self, task: Task) -> None:
        common = (self.orders, self._lent(task), task.block)
        if not task.is_piece:
            whole = self._submit("replicates", _on_a_worker, tasks.whole_paths, *common, task.have)
            self._track(whole, task)
            return
        piece = self._submit("piece", _on_a_worker, tasks.piece, *common, task.left_is_stored)
        waiting = _WaitingPiece(task, piece)
        self.waiting_pieces.append(waiting)
        self._track(self._submit("ends", _ends, piece, priority=_ENDS_PRIORITY), waiting)

    def _write_ready_pieces(self) -> None:
        """Have each piece written once the path's value at its left end is known."""
        while self.waiting_pieces and (ends := self.waiting_pieces[0].ends):
            waiting = self.waiting_pieces.popleft()
            left = self.carry if ends.left is None else ends.left
            arguments = (self.orders, self._lent(), waiting.task.block, waiting.piece, left)
            writing = self._submit(
                "write", _on_a_worker, _write_piece, *arguments, priority=_WRITING_PRIORITY
            )
            self._track(writing, waiting.task)
            self.carry = left + ends.rise

    def _result(self, future: Future[Any]) -> Any:
        """The result of a finished future. A failure becomes a `RunError` that names its cause."""
        try:
            return future.result()
        except KilledWorker:
            raise WorkersDied(
                "A task kept failing: every worker that took it died. They may have too little "
                "memory or time, or an estimator may crash them."
            ) from None
        except Exception as error:
            if future.cancelled() or isinstance(error, CommClosedError):
                raise RunError(
                    f"The scheduler was lost, or dropped a task. {cause(error)}"
                ) from error
            raise RunError(f"A task kept failing. {cause(error)}") from error

    def run(self, work: Iterable[Task]) -> Generator[Finished, None, None]:
        """Check the cluster, run the tasks, and give them in the order in which they finish."""
        with contextlib.ExitStack() as stack:
            try:
                check_scheduler(self.client)
                if self.parcel:
                    stack.enter_context(delivery.delivered(self.client, self.parcel))
                self._check_workers()
                yield from self._keep_workers_busy(work)
            except OSError as error:
                raise RunError(
                    f"The connection to the scheduler was lost. {cause(error)}"
                ) from error

    def _keep_workers_busy(self, work: Iterable[Task]) -> Generator[Finished, None, None]:
        remaining = iter(work)
        in_flight = 0
        # Events arrive on Dask's thread, and a notebook shows only what its own thread says.
        is_compiling = threading.Event()
        try:
            self.watchdog.poll()
            self.client.subscribe_topic(_COMPILING, lambda event: is_compiling.set())
            while True:
                self.watchdog.poll()
                if is_compiling.is_set():
                    self.on_compiling()
                most_in_flight = _IN_FLIGHT_PER_THREAD * self.watchdog.threads + _FEWEST_IN_FLIGHT
                most_in_flight = max(most_in_flight, self.watchdog.workers.backlog)
                while in_flight < most_in_flight and (task := next(remaining, None)):
                    self._start(task)
                    in_flight += 1
                if not in_flight:
                    return
                try:
                    future = self.finished.get(timeout=0.2)
                except queue.Empty:
                    continue
                result = self._result(future)
                subject = self.pending.pop(future)
                if isinstance(subject, Task):
                    in_flight -= 1
                    self.watchdog.count_finished()
                    for key, content in result.written.items():
                        self.context.location.put(key, content)
                    yield Finished(subject, result.value)
                else:
                    subject.ends = result
                    self._write_ready_pieces()
        finally:
            for future in [*self.pending, *(waiting.piece for waiting in self.waiting_pieces)]:
                future.release()
