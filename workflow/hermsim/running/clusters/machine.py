"""Worker processes on this machine."""

import contextlib
import logging
import signal
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from typing import Any

import dask
from distributed import Client, LocalCluster, WorkerPlugin

from hermsim.running.clusters.workers import LOOPBACK, Workers, dashboard_link
from hermsim.running.startup import import_libraries

# On one machine, Dask's watching of itself takes its time from the workers.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
# Dask has freed memory given back to the system at once, so that a worker stays below its limit.
# These workers have no limit, and each batch would wait for the system to clear new pages.
_REUSING_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


class _IgnoreInterrupts(WorkerPlugin):
    """Ctrl-C reaches the whole process group, but it is for the client to act on."""

    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


class _ImportLibraries(WorkerPlugin):
    def setup(self, worker: Any) -> None:
        import_libraries()


@contextlib.contextmanager
def _anonymous_main() -> Iterator[None]:
    """Keep new worker processes from running the user's script again.

    They need nothing from it, because Dask sends functions of `__main__` by value.
    """
    main = vars(sys.modules["__main__"])
    # Some debuggers give it no spec at all.
    saved = {key: main[key] for key in ["__spec__"] if key in main}
    # `multiprocessing` imports the module that this spec names, unless the name is "__main__".
    main["__spec__"] = ModuleSpec("__main__", main.get("__loader__"))
    try:
        yield
    finally:
        del main["__spec__"]
        main.update(saved)


@contextlib.contextmanager
def local(workers: int, dashboard: bool = False) -> Iterator[Client]:
    """They listen on loopback, and need a certificate, as other users may share the machine."""
    with (
        _anonymous_main(),
        dask.config.set(_LESS_MONITORING | _REUSING_MEMORY),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,
            dashboard_address=LOOPBACK,
            scheduler_kwargs={"dashboard": dashboard},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            plugins=[_IgnoreInterrupts(), _ImportLibraries()],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def local_workers(count: int, dashboard: bool) -> Iterator[Workers]:
    """Workers for one run. A dashboard takes time to load, so it is served only if it is wanted."""
    with local(count, dashboard) as client:
        yield Workers(client, dashboard=dashboard_link(client.cluster) if dashboard else None)
