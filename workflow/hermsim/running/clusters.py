"""Starting, joining and stopping the clusters that a run can use."""

import contextlib
import importlib
import inspect
import logging
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import Any, Self

import dask
from distributed import Client, LocalCluster, Status, WorkerPlugin
from distributed.utils import silence_logging_cmgr

from hermsim.errors import RunError, cause
from hermsim.study.tables import table
from hermsim.study.toml_file import read_toml
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import whole

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_CONNECT_SECONDS = 15
# On one machine, Dask's watching of itself takes its time from the workers.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}


class _IgnoreInterrupts(WorkerPlugin):
    """Ctrl-C reaches the whole process group, but it is for the client to act on."""

    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def _anonymous_main() -> Iterator[None]:
    """Keep new worker processes from running the user's script again.

    They need nothing from it, because Dask sends functions of `__main__` by value.
    """
    main = sys.modules["__main__"]
    # `multiprocessing` imports the module that this spec names, unless the name is "__main__".
    saved, main.__spec__ = main.__spec__, ModuleSpec("__main__", getattr(main, "__loader__", None))
    try:
        yield
    finally:
        main.__spec__ = saved


@contextlib.contextmanager
def local(workers: int) -> Iterator[Client]:
    """Worker processes on this machine, reachable on loopback only."""
    with (
        _anonymous_main(),
        dask.config.set(_LESS_MONITORING),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            plugins=[_IgnoreInterrupts()],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def existing(address: str) -> Iterator[Client]:
    """A scheduler that someone else started, by its address or its scheduler file."""
    where = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        client = Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(f"Cannot reach the scheduler at {address}. {cause(error)}") from error
    except (ValueError, KeyError) as error:
        raise InputError(
            f"scheduler = {show(address)} is not an address ({error}). Give one such as "
            "tcp://host:8786, or a scheduler file."
        ) from None
    with silence_logging_cmgr(logging.CRITICAL), client:
        yield client


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"This cluster needs {name} ({cause(error)}). Install hermsim's `hpc` extra, and for "
            "MPI an MPI library."
        ) from None


@dataclass(frozen=True)
class ClusterFile:
    """A job queue to submit workers to, or an MPI launch to join."""

    kind: str
    jobs: int
    options: dict[str, Any]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        content = table(f"the cluster file {path}", read_toml(path), ["type", "jobs", "options"])
        kind, kinds = str(content.get("type", "")).lower(), [*_QUEUES, "mpi"]
        if kind not in kinds:
            raise InputError(f"{path}: type = {show(kind)} is not known. {suggest(kind, kinds)}")
        if kind == "mpi":
            if "jobs" in content:
                raise InputError(f"{path}: jobs has no meaning for MPI. Set the ranks in mpiexec.")
            takers = [_module("dask_mpi").initialize]
        else:
            queues = _module("dask_jobqueue")
            queue = getattr(queues, _QUEUES[kind])
            takers = [queue, queue.job_cls, queues.core.Job]
        keys = {key for taker in takers for key in inspect.signature(taker).parameters}
        keys -= {"exit", "comm", "loop", "job_cls", "job_kwargs", "base_class_kwargs", "scheduler"}
        options = table(f"[options] in {path}", content.get("options", {}), sorted(keys))
        return cls(kind, whole("jobs", content.get("jobs", 1), 1, 100_000), options)

    def start(self) -> contextlib.AbstractContextManager[Client]:
        return self._join_mpi() if self.kind == "mpi" else self._submit_jobs()

    @contextlib.contextmanager
    def _submit_jobs(self) -> Iterator[Client]:
        queue = getattr(_module("dask_jobqueue"), _QUEUES[self.kind])
        refusals: list[str] = []

        class Job(queue.job_cls):  # type: ignore[name-defined, misc]
            async def start(self) -> None:
                """Keep a failure to submit, which dask-jobqueue would only log."""
                try:
                    await super().start()
                except (OSError, RuntimeError, ValueError) as error:
                    refusals.append(" ".join(str(error).split()))
                    self.status = Status.running

        try:
            cluster = queue(**{"silence_logs": "critical", **self.options}, job_cls=Job)
        except (ValueError, TypeError) as error:
            raise InputError(f"The cluster's [options] were refused: {error}") from None
        with cluster, Client(cluster, set_as_default=False) as client:
            cluster.scale(jobs=self.jobs)
            cluster.sync(lambda: cluster)
            if len(refusals) == self.jobs:
                raise RunError(f"Cannot submit jobs to {self.kind}. {refusals[0]}")
            if refusals:
                warn(f"{len(refusals)} of {self.jobs} jobs were not submitted. {refusals[0]}")
            yield client

    @contextlib.contextmanager
    def _join_mpi(self) -> Iterator[Client]:
        """Rank 0 schedules, rank 1 goes on as the client, and the others work and then exit."""
        ranks, dask_mpi = _module("mpi4py.MPI").COMM_WORLD.Get_size(), _module("dask_mpi")
        if ranks < 3:
            raise InputError(
                f"MPI has {ranks} ranks, and needs 3 or more. Start with mpiexec -n 4."
            )
        logging.getLogger("distributed").setLevel(logging.ERROR)
        if not dask_mpi.initialize(**{"dashboard": False, **self.options}, exit=False):
            raise SystemExit(0)
        try:
            with Client(set_as_default=False) as client:
                # A worker that joined after the run had ended would never be told to stop.
                client.wait_for_workers(ranks - 2)
                yield client
        finally:
            dask_mpi.send_close_signal()
