"""Asking a queue what has become of this user's jobs, and finding what a job has written."""

import contextlib
import getpass
import os
import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

# For each job that is waiting or running, why the queue has set it aside, or else nothing.
States = dict[str, str]

_ANSWER_SECONDS = 30
_LOG_LINES = 10
_LOG_BYTES = 2000


def _answer(*command: str, may_say: str | None = None) -> str:
    """What a command prints. It may fail only with the words `may_say`."""
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", timeout=_ANSWER_SECONDS
    )
    if not (may_say and may_say in done.stdout + done.stderr):
        done.check_returncode()
    return done.stdout


def _slurm() -> States:
    listed = _answer("squeue", "--noheader", "--all", "--format=%A", f"--user={getpass.getuser()}")
    return dict.fromkeys(listed.split(), "")


def _sge() -> States:
    states = {}
    listed = ElementTree.fromstring(_answer("qstat", "-xml", "-u", getpass.getuser()))
    for job in listed.iter("job_list"):
        number = job.findtext("JB_job_number", "")
        # A job that could not be started, as when its folder is missing, stays in the state Eqw.
        states[number] = "its state is Eqw" if "E" in job.findtext("state", "") else ""
    return states


def _pbs() -> States:
    # A row starts with the job's number, and ends with its state and the time that it has run.
    listed = _answer("qstat", "-u", getpass.getuser())
    rows = re.findall(r"^(\d+)\S*\s.*\s([A-Z])\s+\S+\s*$", listed, re.MULTILINE)
    return {number: "" for number, state in rows if state not in "CF"}


def _lsf() -> States:
    listed = _answer("bjobs", "-noheader", "-o", "jobid stat", may_say="No unfinished job")
    rows = re.findall(r"^(\d+)\s+(\w+)", listed, re.MULTILINE)
    return {number: "" for number, state in rows if state not in ("DONE", "EXIT")}


def _htcondor() -> States:
    # The states 3, 4 and 5 are removed, completed and held.
    listed = _answer("condor_q", "-af:j", "JobStatus", "HoldReason")
    rows = re.findall(r"^(\d+\.\d+) (\d) ?(.*)", listed, re.MULTILINE)
    return {
        number: f"it is held: {reason}" if state == "5" else ""
        for number, state, reason in rows
        if state not in "34"
    }


_QUESTIONS: dict[str, Callable[[], States]] = {
    "slurm": _slurm,
    "sge": _sge,
    "pbs": _pbs,
    "lsf": _lsf,
    "htcondor": _htcondor,
}


def job_states(kind: str) -> States | None:
    """This user's jobs that have not ended, or None if the queue does not say."""
    try:
        return _QUESTIONS[kind]()
    except (OSError, subprocess.SubprocessError, ElementTree.ParseError):
        return None


def sge_error(number: str) -> str:
    """Grid Engine's reason for putting a job in the state Eqw. It is not in any log of the job."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        found = re.search(r"^error reason.*?:\s+(.*)", _answer("qstat", "-j", number), re.MULTILINE)
        return found[1] if found else ""
    return ""


def job_logs(folder: str, number: str, since: float) -> list[Path]:
    """The files in which a queue has put a job's output and errors since some time."""
    # Examples are slurm-7.out, dask-worker.o7, 7.server.ER and worker-7.0.err.
    job = re.escape(number)
    pattern = re.compile(rf".*-{job}\.(out|err)|.*\.[oe]{job}|{job}\..*\.(OU|ER)")
    try:
        files = [Path(folder, name) for name in os.listdir(folder) if pattern.fullmatch(name)]
        return sorted(file for file in files if file.stat().st_mtime >= since)
    except OSError:
        return []


def end_of(log: Path) -> str:
    """The last lines of a log, indented. A log that is empty or cannot be read has none."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _LOG_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return "\n".join(f"  {line}" for line in lines[-_LOG_LINES:])
