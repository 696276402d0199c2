"""Workers as jobs in a queue, which are submitted again when they end."""

import contextlib
import functools
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security, Status

from hermsim.errors import RunError
from hermsim.running.clusters import job_scripts
from hermsim.running.clusters.job_states import end_of, job_logs, job_states, sge_error
from hermsim.running.clusters.workers import LOOPBACK, Workers, dashboard_link, optional_module
from hermsim_core.checks import InputError, warn

QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
}
# The run ends once each job has ended this many times, with no task finished in between.
_MOST_IDLE_ROUNDS = 3
# A job has ended if its workers stay away for this long. One that Dask restarts is back sooner.
_GONE_SECONDS = 20.0
# The queue is shared with others, so it is asked only this often, and only about silent jobs.
_ASKING_SECONDS = 5.0
# These list every job from its submission on. How the others answer differs between sites, so there
# a job that is not listed has ended only if it was listed before, or has left a log.
_SURE_QUEUES = ("slurm", "sge")
# A file server's clock may be this far behind ours.
_CLOCK_SECONDS = 300.0


def queue_class(kind: str) -> Any:
    return getattr(optional_module("dask_jobqueue"), QUEUES[kind])


def secured(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options, with TLS and dashboards on loopback unless the user says otherwise."""
    options = {"silence_logs": "critical", **given}
    # Another protocol, such as UCX, cannot have TLS.
    is_wanted = options.get("security", str(given.get("protocol", "tls")).startswith("tls"))
    options["security"] = True if is_wanted else None  # dask-jobqueue takes False for yes

    setting = functools.partial(job_scripts.setting, kind, given)
    scheduler = setting("scheduler_options", {})
    options["scheduler_options"] = {"dashboard_address": LOOPBACK, **scheduler}
    extra = list(setting("worker_extra_args", []))
    if not any("--dashboard-address" in argument for argument in extra):
        extra += ["--dashboard-address", LOOPBACK]
    options["worker_extra_args"] = extra
    # Jobs start in the working folder, so the nodes can see it.
    default_folder = os.getcwd() if os.access(".", os.W_OK) else os.path.expanduser("~")
    options["shared_temp_directory"] = setting("shared_temp_directory", default_folder)
    if kind in ("lsf", "htcondor"):  # they would keep no log of a job
        options["log_directory"] = setting("log_directory", ".")
    return options


@contextlib.contextmanager
def _certificate(shared_folder: str) -> Iterator[Security]:
    """A new key, in files that the jobs can read. Only this user can, and only during the run."""
    pair = Security.temporary().get_tls_config_for_role("worker")
    parent = Path(shared_folder).expanduser().absolute()
    job_scripts.check_one_line("The folder", str(parent))
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".hermsim-keys-", dir=parent) as folder:
        files: dict[str, str] = {}
        for name in ("cert", "key"):
            file = Path(folder, f"{name}.pem")
            file.touch(mode=0o600)
            file.write_text(pair[name])
            files |= {f"tls_{role}_{name}": str(file) for role in ("client", "scheduler", "worker")}
        yield Security(require_encryption=True, tls_ca_file=files["tls_client_cert"], **files)


class _Keeper:
    """Keeps the number of jobs up, for as long as they get work done."""

    def __init__(
        self, kind: str, cluster: Any, jobs: int, refusals: list[str], log_folder: str
    ) -> None:
        self.kind = kind
        self.cluster = cluster
        self.jobs = jobs
        self.refusals = refusals
        self.last_seen: dict[str, float] = {}  # when each job last had a worker
        self.asked = time.monotonic()
        self.finished = 0
        self.idle_endings = 0
        self.has_warned = False
        self.log_folder = log_folder
        self.started = time.time()
        self.has_had_a_worker = False
        self.first_jobs: set[str] = set()  # the numbers of those that have not ended yet
        self.listed: set[str] = set()  # the numbers that the queue has ever shown
        self.set_aside: dict[str, str] = {}  # the queue's reason for not running a job, by number

    def submit(self) -> None:
        self.refusals.clear()
        self.cluster.scale(jobs=self.jobs)
        self.cluster.sync(lambda: self.cluster)
        if not any(job.job_id for job in self.cluster.workers.values()):
            raise RunError(f"Cannot submit jobs to {self.kind}. {self.refusals[0]}")
        if not self.first_jobs:
            self.first_jobs = {job.job_id for job in self.cluster.workers.values() if job.job_id}
        if self.refusals and not self.has_warned:
            self.has_warned = True
            warn(f"{len(self.refusals)} of {self.jobs} jobs were not submitted. {self.refusals[0]}")

    def _ended(self) -> list[str]:
        now = time.monotonic()
        names = {
            str(each["name"]) for each in list(self.cluster.scheduler_info["workers"].values())
        }
        # The workers of a job with several processes have its name, and a number.
        with_workers = names | {name.rpartition("-")[0] for name in names}
        jobs = dict(self.cluster.workers)
        self.last_seen |= dict.fromkeys(jobs.keys() & with_workers, now)
        silent = [name for name in jobs if name not in with_workers]
        ended = {name for name in silent if now - self.last_seen.get(name, now) > _GONE_SECONDS}

        self.has_had_a_worker |= bool(names)

        # Only the queue can tell of a job that ended before its workers were up.
        if silent and now - self.asked > _ASKING_SECONDS:
            self.asked = now
            over = self._over({jobs[name].job_id for name in silent} - {None})
            ended |= {name for name in silent if jobs[name].job_id in over}
        return sorted(ended)

    def _logs(self, number: str) -> list[Path]:
        return job_logs(self.log_folder, number, since=self.started - _CLOCK_SECONDS)

    def _over(self, numbers: set[str]) -> set[str]:
        """Which of these jobs the queue has finished with, or has set aside."""
        states = job_states(self.kind)
        if states is None:
            return set()
        self.listed |= states.keys()
        self.set_aside |= {number: states[number] for number in numbers if states.get(number)}
        gone = numbers - states.keys()
        if self.kind not in _SURE_QUEUES:
            gone = {number for number in gone if number in self.listed or self._logs(number)}
        return gone | (numbers & self.set_aside.keys())

    def _last_words(self, number: str) -> str:
        """What the queue or the job's log says about its end."""
        if number in self.set_aside:
            reason = sge_error(number) if self.kind == "sge" else ""
            return f"The queue does not run job {number}: {reason or self.set_aside[number]}"
        ends = [f"{log} ends with:\n{end}" for log in self._logs(number) if (end := end_of(log))]
        return "\n".join(ends) or f"No log of job {number} was found in {self.log_folder}."

    def tend(self, finished: int) -> None:
        if finished > self.finished:
            self.finished = finished
            self.idle_endings = 0
        ended = self._ended()
        if not ended:
            return
        self.idle_endings += len(ended)
        numbers = [self.cluster.workers[name].job_id for name in ended]
        self.first_jobs.difference_update(numbers)
        why = ""
        if not (self.first_jobs or self.has_had_a_worker or finished):
            why = "Every job ended before its worker connected, so no more are submitted."
        elif self.idle_endings >= _MOST_IDLE_ROUNDS * self.jobs:
            why = (
                f"{self.idle_endings} jobs in a row ended with no task finished, so no more are "
                "submitted. Their wall time may be too short for one task."
            )
        if why:
            error = RunError(why)
            error.add_note(self._last_words(numbers[-1]))
            raise error
        for name in ended:
            del self.cluster.worker_spec[name]
            self.last_seen.pop(name, None)
        self.cluster.sync(lambda: self.cluster)  # it cancels what is left of them
        self.submit()


@contextlib.contextmanager
def submit_jobs(kind: str, jobs: int, given: dict[str, Any]) -> Iterator[Workers]:
    queue = queue_class(kind)
    refusals: list[str] = []

    class Job(job_scripts.quoting(kind, queue.job_cls)):  # type: ignore[misc]
        async def start(self) -> None:
            """Keep a failure to submit, which dask-jobqueue would only log."""
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                refusals.append(" ".join(str(error).split()))
                self.status = Status.running

    options = secured(kind, given)
    with contextlib.ExitStack() as stack:
        if options["security"]:
            options["security"] = stack.enter_context(
                _certificate(options["shared_temp_directory"])
            )
        # Dask would forget a job that has lost its workers, and leave it to `_Keeper` no more.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "3650d"}))
        try:
            cluster = queue(**options, job_cls=Job)
        except (ValueError, TypeError) as error:
            raise InputError(f"The cluster's [options] were refused: {error}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        log_folder = os.path.abspath(job_scripts.setting(kind, options, "log_directory", "."))
        keeper = _Keeper(kind, cluster, jobs, refusals, log_folder)
        keeper.submit()
        yield Workers(client, keeper.tend, dashboard_link(cluster))
