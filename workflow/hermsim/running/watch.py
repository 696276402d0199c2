"""Noticing that a cluster will never finish the work."""

import math
import time

from hermsim.errors import RunError
from hermsim.running.clusters.workers import Workers
from hermsim_core.support.messages import size_text

_POLL_SECONDS = 1.0
# A paused worker that is doing nothing frees no memory. It is given this long all the same.
PAUSED_SECONDS = 20.0
# The workers' states are asked for only after this long with no finished task.
_QUIET_SECONDS = 2.0


class Watch:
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
