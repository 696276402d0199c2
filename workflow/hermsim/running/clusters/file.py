"""The file that describes a job queue, an MPI launch or a Dask Gateway to get workers from."""

import contextlib
import inspect
import os
from dataclasses import dataclass
from typing import Any, Self

from hermsim.running.clusters import gateway, job_scripts, mpi, queue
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
    def read(cls, path: str | os.PathLike[str]) -> Self | gateway.GatewayFile:
        content = read_toml(path)
        kind = str(content.get("type", "")).lower()
        is_gateway = kind == "gateway"
        if is_gateway and "jobs" in content:
            raise InputError(f"{path}: jobs has no meaning for a gateway. Set workers.")
        if "type" not in content:  # a misspelt `type` is best named as such
            table(f"the cluster file {path}", content, [*gateway.KEYS, "jobs"])
        one_of(f"{path}: type", kind, [*queue.QUEUES, "mpi", "gateway"])
        keys = gateway.KEYS if is_gateway else ["type", "jobs", "options"]
        content = table(f"the cluster file {path}", content, keys)
        if is_gateway:
            return gateway.GatewayFile.from_table(content)
        if kind == "mpi" and "jobs" in content:
            raise InputError(f"{path}: jobs has no meaning for MPI. Set the ranks in mpiexec.")
        options = table(f"[options] in {path}", content.get("options", {}), _option_names(kind))
        flag("security", options.get("security", True))
        job_scripts.check_directives(options)
        return cls(kind, whole("jobs", content.get("jobs", 1), 1, _MOST_JOBS), options)

    def start(self) -> contextlib.AbstractContextManager[Workers]:
        if self.kind == "mpi":
            return mpi.join(self.options)
        return queue.submit_jobs(self.kind, self.jobs, self.options)
