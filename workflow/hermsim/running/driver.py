"""Feeding tasks to Dask, a bounded number at a time."""

from __future__ import annotations

import collections
import queue
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from hermsim.errors import RunError, cause
from hermsim.running import tasks
from hermsim.running.tasks import Job, Receipt
from hermsim.store.store import Block

_RETRIES = 2
_IN_FLIGHT_PER_THREAD = 3
_POLL_SECONDS = 1.0


class Work(NamedTuple):
    block: Block
    have: int  # replicates that the block already holds
    is_piece: bool  # whether it is one segment of a longer path
    left_is_stored: bool


def in_process(job: Job, work: Iterable[Work]) -> Generator[Receipt, None, None]:
    """Do the work here, in order, with no scheduler."""
    carry = 0.0
    for item in work:
        if not item.is_piece:
            yield tasks.whole_paths(job, item.block, item.have)
            continue
        made = tasks.piece(job, item.block, item.left_is_stored)
        left, rise = tasks.ends(made)
        left = carry if left is None else left
        yield tasks.write_piece(job, item.block, made, left)
        carry = left + rise


@dataclass
class _Link:
    """A piece that waits on a worker for the sum of the pieces before it."""

    block: Block
    piece: Future[Any]
    ends: tuple[float | None, float] | None = None


class Driver:
    """Runs work on a cluster, and gives each block's receipt as it is finished.

    Pieces of a long path are made in any order and stay on their workers. Only their end values
    come here, where they are added up in order, so the result does not depend on the timing.
    """

    def __init__(self, client: Client, job: Job, worker_timeout: float) -> None:
        self.client, self.job, self.worker_timeout = client, job, worker_timeout
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.pending: dict[Future[Any], _Link | None] = {}
        self.chain: collections.deque[_Link] = collections.deque()
        self.carry, self.threads = 0.0, 0
        self.polled, self.had_workers = float("-inf"), time.monotonic()

    def check_workers(self) -> None:
        """Fail before any work if a worker is unfit. Those that join later check themselves."""
        answers: Any = self.client.run(tasks.probe, self.job, on_error="return")
        for address, answer in answers.items():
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
        link = _Link(
            item.block, self._submit(tasks.piece, self.job, item.block, item.left_is_stored)
        )
        self.chain.append(link)
        self._await(self._submit(tasks.ends, link.piece, priority=2), link)

    def _release_pieces(self) -> None:
        while self.chain and (ends := self.chain[0].ends):
            link, left = self.chain.popleft(), self.carry if ends[0] is None else ends[0]
            self._await(
                self._submit(tasks.write_piece, self.job, link.block, link.piece, left, priority=1)
            )
            self.carry = left + ends[1]

    def _poll(self) -> None:
        if self.client.status != "running":
            raise RunError("The connection to the scheduler was lost.")
        now = time.monotonic()
        if now - self.polled >= _POLL_SECONDS:
            self.threads, self.polled = sum(self.client.nthreads().values()), now
            self.had_workers = now if self.threads else self.had_workers
        if now - self.had_workers > self.worker_timeout:
            raise RunError(
                f"The scheduler has had no worker for {self.worker_timeout:g} seconds. Look at the "
                "workers' logs, or raise the worker timeout."
            )

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except KilledWorker:
            raise RunError(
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
        items, in_flight = iter(work), 0
        try:
            while True:
                self._poll()
                room = _IN_FLIGHT_PER_THREAD * self.threads + 2
                while in_flight < room and (item := next(items, None)):
                    self._start(item)
                    in_flight += 1
                if not in_flight:
                    return
                try:
                    future = self.finished.get(timeout=0.2)
                except queue.Empty:
                    continue
                result, link = self._result(future), self.pending.pop(future)
                if link is None:
                    in_flight -= 1
                    yield result
                else:
                    link.ends = result
                    self._release_pieces()
        except OSError as error:
            raise RunError(f"The connection to the scheduler was lost. {cause(error)}") from error
        finally:
            for future in [*self.pending, *(link.piece for link in self.chain)]:
                future.release()
