"""The file that describes a job queue to submit workers to, or an MPI launch to join."""

import contextlib
import inspect
import os
from dataclasses import dataclass
from typing import Any, Self

from hermsim.running.clusters import mpi, queue
from hermsim.running.clusters.workers import Workers, optional_module
from hermsim.study.tables import table
from hermsim.study.toml_file import read_toml
from hermsim_core.checks import InputError
from hermsim_core.support.values import flag, one_of, whole

_MOST_JOBS = 100_000
# Arguments that are ours to give, or that a file cannot.
_NOT_OPTIONS = {"exit", "comm", "loop", "job_cls", "job_kwargs", "base_class_kwargs", "scheduler"}


def _option_names(kind: str) -> list[str]:
    if kind == "mpi":
        takers = [optional_module("dask_mpi").initialize]
    else:
        cluster = queue.queue_class(kind)
        takers = [cluster, cluster.job_cls, optional_module("dask_jobqueue").core.Job]
    names = {name for taker in takers for name in inspect.signature(taker).parameters}
    return sorted(names - _NOT_OPTIONS | {"security"})


@dataclass(frozen=True)
class ClusterFile:
    kind: str
    jobs: int
    options: dict[str, Any]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        content = table(f"the cluster file {path}", read_toml(path), ["type", "jobs", "options"])
        kind = one_of(f"{path}: type", str(content.get("type", "")).lower(), [*queue.QUEUES, "mpi"])
        if kind == "mpi" and "jobs" in content:
            raise InputError(f"{path}: jobs has no meaning for MPI. Set the ranks in mpiexec.")
        options = table(f"[options] in {path}", content.get("options", {}), _option_names(kind))
        flag("security", options.get("security", True))
        return cls(kind, whole("jobs", content.get("jobs", 1), 1, _MOST_JOBS), options)

    def start(self) -> contextlib.AbstractContextManager[Workers]:
        if self.kind == "mpi":
            return mpi.join(self.options)
        return queue.submit_jobs(self.kind, self.jobs, self.options)
