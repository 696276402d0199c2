"""Getting tasks done: in this process, or on a Dask cluster a bounded number at a time.

On a cluster, `Dispatcher` submits the tasks, and `Watchdog` ends a run that can never finish.
"""

from __future__ import annotations

import collections
import math
import queue
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Future, KilledWorker
from distributed.comm.core import CommClosedError

from hermsim.errors import RunError, cause
from hermsim.outputs.batch import Receipt
from hermsim.running import tasks
from hermsim.running.clusters.workers import Workers
from hermsim.running.tasks import Ends, TaskContext, check_worker
from hermsim.store.layout import Block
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


def in_process(context: TaskContext, work: Iterable[Task]) -> Generator[Receipt, None, None]:
    """Run the tasks in this process, in order, and give the receipt of each."""
    carry = 0.0
    for task in work:
        if not task.is_piece:
            yield tasks.whole_paths(context, task.block, task.have)
            continue
        made = tasks.piece(context, task.block, task.left_is_stored)
        left = carry if made.left is None else made.left
        yield tasks.write_piece(context, task.block, made, left)
        carry = left + tasks.ends(made).rise


@dataclass
class _WaitingPiece:
    """A piece that waits on a worker for the sum of the pieces before it."""

    block: Block
    piece: Future[Any]
    ends: Ends | None = None


class Dispatcher:
    """Runs work on a cluster, and gives each block's receipt as it is finished.

    Pieces of a long path are made in any order and stay on their workers. Only their end values
    come here, where they are added up in order, so the result does not depend on the timing.
    """

    def __init__(self, context: TaskContext, watchdog: Watchdog) -> None:
        self.context = context.packed()
        self.watchdog = watchdog
        self.client = watchdog.workers.client
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.pending: dict[Future[Any], _WaitingPiece | None] = {}
        self.waiting_pieces: collections.deque[_WaitingPiece] = collections.deque()
        self.carry = 0.0

    def check_workers(self) -> None:
        """Fail before any work if a worker is unfit. Those that join later check themselves."""
        answers: Any = self.client.run(check_worker, self.context, on_error="return")
        for address, answer in answers.items():
            # An `OSError` is a worker that has just left.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise RunError(f"{cause(answer)} (worker {address})")

    def _submit(self, function: Callable[..., Any], *args: Any, priority: int = 0) -> Future[Any]:
        future: Future[Any] = self.client.submit(
            function, *args, pure=False, retries=_RETRIES, priority=priority
        )
        return future

    def _track(self, future: Future[Any], waiting: _WaitingPiece | None = None) -> None:
        """Have the future put on the queue `finished` once it is done."""
        self.pending[future] = waiting
        future.add_done_callback(self.finished.put)

    def _start(self, task: Task) -> None:
        if not task.is_piece:
            self._track(self._submit(tasks.whole_paths, self.context, task.block, task.have))
            return
        piece = self._submit(tasks.piece, self.context, task.block, task.left_is_stored)
        waiting = _WaitingPiece(task.block, piece)
        self.waiting_pieces.append(waiting)
        self._track(self._submit(tasks.ends, piece, priority=_ENDS_PRIORITY), waiting)

    def _write_ready_pieces(self) -> None:
        """Have each piece written once the path's value at its left end is known."""
        while self.waiting_pieces and (ends := self.waiting_pieces[0].ends):
            waiting = self.waiting_pieces.popleft()
            left = self.carry if ends.left is None else ends.left
            arguments = (self.context, waiting.block, waiting.piece, left)
            self._track(self._submit(tasks.write_piece, *arguments, priority=_WRITING_PRIORITY))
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

    def run(self, work: Iterable[Task]) -> Generator[Receipt, None, None]:
        """Run the tasks, and give their receipts in the order in which they finish."""
        remaining = iter(work)
        in_flight = 0
        try:
            while True:
                self.watchdog.poll()
                most_in_flight = _IN_FLIGHT_PER_THREAD * self.watchdog.threads + _FEWEST_IN_FLIGHT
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
                waiting = self.pending.pop(future)
                if waiting is None:
                    in_flight -= 1
                    self.watchdog.count_finished()
                    yield result
                else:
                    waiting.ends = result
                    self._write_ready_pieces()
        except OSError as error:
            raise RunError(f"The connection to the scheduler was lost. {cause(error)}") from error
        finally:
            for future in [*self.pending, *(waiting.piece for waiting in self.waiting_pieces)]:
                future.release()
