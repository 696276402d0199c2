"""Feeding tasks to Dask, a bounded number at a time."""

from __future__ import annotations

import collections
import queue
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Future, KilledWorker
from distributed.comm.core import CommClosedError

from hermsim.errors import RunError, cause
from hermsim.outputs.batch import Receipt
from hermsim.running import tasks
from hermsim.running.job import Job, probe
from hermsim.running.tasks import Ends
from hermsim.running.watch import Watch
from hermsim.store.layout import Block

_RETRIES = 2
_IN_FLIGHT_PER_THREAD = 3
# Even with no worker yet, something must wait at the scheduler, or adaptive clusters start none.
_FEWEST_IN_FLIGHT = 2
# A piece holds memory until it is written, so what leads to that goes first.
_WRITING_PRIORITY = 1
_ENDS_PRIORITY = 2


class WorkersDied(RunError):
    """Dask gave up on a task, because several workers died while they had it."""


class Work(NamedTuple):
    block: Block
    have: int = 0  # replicates that the block already holds
    is_piece: bool = False  # whether it is one segment of a longer path
    left_is_stored: bool = False


def in_process(job: Job, work: Iterable[Work]) -> Generator[Receipt, None, None]:
    """Do the work here, in order, with no scheduler."""
    carry = 0.0
    for item in work:
        if not item.is_piece:
            yield tasks.whole_paths(job, item.block, item.have)
            continue
        made = tasks.piece(job, item.block, item.left_is_stored)
        left = carry if made.left is None else made.left
        yield tasks.write_piece(job, item.block, made, left)
        carry = left + tasks.ends(made).rise


@dataclass
class _Link:
    """A piece that waits on a worker for the sum of the pieces before it."""

    block: Block
    piece: Future[Any]
    ends: Ends | None = None


class Driver:
    """Runs work on a cluster, and gives each block's receipt as it is finished.

    Pieces of a long path are made in any order and stay on their workers. Only their end values
    come here, where they are added up in order, so the result does not depend on the timing.
    """

    def __init__(self, job: Job, watch: Watch) -> None:
        self.job = job.packed()
        self.watch = watch
        self.client = watch.workers.client
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.pending: dict[Future[Any], _Link | None] = {}
        self.chain: collections.deque[_Link] = collections.deque()
        self.carry = 0.0

    def check_workers(self) -> None:
        """Fail before any work if a worker is unfit. Those that join later check themselves."""
        answers: Any = self.client.run(probe, self.job, on_error="return")
        for address, answer in answers.items():
            # An `OSError` is a worker that has just left.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise RunError(f"{cause(answer)} (worker {address})")

    def _submit(self, function: Callable[..., Any], *args: Any, priority: int = 0) -> Future[Any]:
        future: Future[Any] = self.client.submit(
            function, *args, pure=False, retries=_RETRIES, priority=priority
        )
        return future

    def _await(self, future: Future[Any], link: _Link | None = None) -> None:
        self.pending[future] = link
        future.add_done_callback(self.finished.put)

    def _start(self, item: Work) -> None:
        if not item.is_piece:
            self._await(self._submit(tasks.whole_paths, self.job, item.block, item.have))
            return
        piece = self._submit(tasks.piece, self.job, item.block, item.left_is_stored)
        link = _Link(item.block, piece)
        self.chain.append(link)
        self._await(self._submit(tasks.ends, piece, priority=_ENDS_PRIORITY), link)

    def _release_pieces(self) -> None:
        while self.chain and (ends := self.chain[0].ends):
            link = self.chain.popleft()
            left = self.carry if ends.left is None else ends.left
            arguments = (self.job, link.block, link.piece, left)
            self._await(self._submit(tasks.write_piece, *arguments, priority=_WRITING_PRIORITY))
            self.carry = left + ends.rise

    def _result(self, future: Future[Any]) -> Any:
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

    def run(self, work: Iterable[Work]) -> Generator[Receipt, None, None]:
        items = iter(work)
        in_flight = 0
        try:
            while True:
                self.watch.poll()
                room = _IN_FLIGHT_PER_THREAD * self.watch.threads + _FEWEST_IN_FLIGHT
                while in_flight < room and (item := next(items, None)):
                    self._start(item)
                    in_flight += 1
                if not in_flight:
                    return
                try:
                    future = self.finished.get(timeout=0.2)
                except queue.Empty:
                    continue
                result = self._result(future)
                link = self.pending.pop(future)
                if link is None:
                    in_flight -= 1
                    self.watch.count_finished()
                    yield result
                else:
                    link.ends = result
                    self._release_pieces()
        except OSError as error:
            raise RunError(f"The connection to the scheduler was lost. {cause(error)}") from error
        finally:
            for future in [*self.pending, *(link.piece for link in self.chain)]:
                future.release()
