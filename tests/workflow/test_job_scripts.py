"""What each kind of queue is given, and what a run makes of its answers.

Small scripts stand in for the queue's commands, and for the Python that a job starts.
"""

import itertools
import os
import re
import shlex
import subprocess
import tempfile
import tomllib
from pathlib import Path

import pytest

from hermsim.running.clusters import job_states, queue
from hermsim.running.clusters.file import ClusterFile
from tests.workflow.support import CLUSTERS, command, write_toml

LOCAL = "127.0.0.1"
ODD = "Ann's $(touch hit) `touch hit`; #1 & *"
# The command that submits a job, what it answers, and the command that cancels the job.
COMMANDS = {
    "slurm": ("sbatch", "Submitted batch job 7", "scancel"),
    "pbs": ("qsub", "7.server", "qdel"),
    "sge": ("qsub", "7", "qdel"),
    "lsf": ("bsub", "Job <7> is submitted", "bkill"),
    "htcondor": ("condor_submit", "1 job(s) submitted to cluster 7.", "condor_rm"),
}


def program(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """A folder that comes first on the path."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An oddly named working folder, which also holds the temporary files."""
    (folder := tmp_path / ODD).mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def cluster_file(kind, commands, **options):
    """The example of this kind, for a queue that keeps the script in the file `submitted`."""
    submit, answer, cancel = COMMANDS[kind]
    keep = "cat" if kind == "lsf" else 'for last; do :; done; cat "$last"'
    program(commands / submit, f"{keep} > submitted; echo '{answer}'")
    program(commands / cancel, 'echo "$@" > cancelled')
    content = tomllib.loads((CLUSTERS / f"{kind}.toml").read_text()) | {"jobs": 1}
    content["options"] |= {"scheduler_options": {"host": LOCAL}} | options
    return write_toml(Path("cluster.toml"), content)


def as_htcondor_reads(value):
    assert set(re.findall(r"\$\w*\(.*?\)", value)) <= {"$(DOLLAR)"}  # these are its macros
    return value.replace("$(DOLLAR)", "$")


def run_job(kind, script):
    """Run a job as its queue would, and give the lines that it prints."""
    arguments = ["submitted"]
    if kind == "htcondor":
        # A quote is doubled to stand for itself.
        (quoted,) = re.findall(r"""^Arguments = "-c '((?:[^'"]|''|"")*)'"$""", script, re.M)
        arguments = ["-c", as_htcondor_reads(quoted).replace("''", "'").replace('""', '"')]
    environment = os.environ | {"SCRATCH": "/node's disk"}
    return subprocess.check_output(["sh", *arguments], env=environment, text=True).splitlines()


@pytest.mark.parametrize("kind", COMMANDS)
def test_paths_and_names_stay_text(kind, commands, folder):
    python = program(folder / 'the "new" python', 'printf "%s\\n" "$@"')
    texts = {"name": ODD, "job_name": ODD, "log_directory": f"logs {ODD}"}
    places = {"python": str(python), "local_directory": f"$SCRATCH/{ODD}"}
    with ClusterFile.read(cluster_file(kind, commands, **texts, **places)).start():
        script = Path("submitted").read_text()
        arguments = run_job(kind, script)
        given = dict(itertools.pairwise(arguments))
        for flag in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            assert Path(given[flag]).parent.parent == folder
            assert Path(given[flag]).read_text().startswith("-----BEGIN")
    assert given["--name"] == f"{ODD}-0"
    assert given["--local-directory"] == f"/node's disk/{ODD}"
    assert not list(folder.rglob("hit"))
    assert Path("cancelled").read_text().split()[-1] in ("7", "7.0")

    if kind == "htcondor":
        settings = dict(re.findall(r"^(\S+) = (.*)", script, re.M))
        assert as_htcondor_reads(settings["LogDirectory"]) == f"logs {ODD}"
        assert as_htcondor_reads(settings["batch_name"]) == f"{ODD}-0"
        assert (settings["MY.DaskWorkerCores"], script.split()[-1]) == ("8", "Queue")
    else:
        lines = [
            line.partition(" ")[2] for line in script.splitlines() if re.match(r"#\S+ -", line)
        ]
        directives = {flag: words for flag, *words in map(shlex.split, lines)}
        assert directives["-J" if kind in ("slurm", "lsf") else "-N"] == [ODD]
        for flag in ("-o", "-e"):
            (log,) = directives[flag]
            assert log.startswith(f"logs {ODD}/")


@pytest.mark.parametrize(
    "options",
    [
        {"job_name": "a\ntouch hit"},
        {"log_directory": 'a"b'},
        {"local_directory": "a\nExecutable = /bin/false"},
        {"shared_temp_directory": "a\nb"},
    ],
)
def test_text_that_no_script_can_hold_is_refused(options, commands, folder, small_file, store):
    file = cluster_file("htcondor", commands, **options)
    result = command("run", small_file, "--store", store, "--cluster", file)
    assert result.exit_code == 2
    assert "line break" in result.stderr
    assert not Path("submitted").exists()


PBS_LIST = """
server:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
5.server        ann      workq    dask-worke   2201   1   8    8gb 01:00 R 00:02
6.server        ann      workq    dask-worke    --    1   8    8gb 01:00 Q   --
7.server        ann      workq    dask-worke   2202   1   8    8gb 01:00 C 00:00
"""
# The command that lists jobs, its answer while 5 runs, 6 waits and 7 has ended, and the log of 7.
ANSWERS = {
    "slurm": ("squeue", "5\n6", "slurm-7.out"),
    "pbs": ("qstat", PBS_LIST, "dask-worker.e7"),
    "lsf": ("bjobs", "5 RUN\n6 PEND\n7 EXIT", "worker-0-7.err"),
    "htcondor": ("condor_q", "5.0 2 undefined\n6.0 1 undefined\n7.0 4 undefined", "worker-7.0.err"),
}


def answer_with(commands, name, text):
    program(commands / name, f"cat <<'END'\n{text}\nEND")


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_job_that_dies_unseen_ends_the_run_with_its_log(
    kind, commands, folder, small_file, store, monkeypatch
):
    monkeypatch.setattr(queue, "_ASKING_SECONDS", 0)
    name, listed, log = ANSWERS[kind]
    answer_with(commands, name, listed)
    assert [number.removesuffix(".0") for number in job_states.job_states(kind)] == ["5", "6"]
    Path(log).write_text("early words\n" + "more\n" * 50 + "python: not found\n")
    Path(log.replace("7", "17")).write_text("another job")
    arguments = ["--store", store, "--cluster", cluster_file(kind, commands)]
    result = command("run", small_file, *arguments, "--worker-timeout", 20)
    assert result.exit_code == 1
    assert "Every job ended before its worker connected" in result.stderr
    assert f"{log} ends with" in result.stderr
    assert "python: not found" in result.stderr
    assert "early words" not in result.stderr
    assert "another job" not in result.stderr


def test_a_held_job_ends_the_run_with_the_reason(commands, folder, small_file, store, monkeypatch):
    monkeypatch.setattr(queue, "_ASKING_SECONDS", 0)
    answer_with(commands, "condor_q", "7.0 5 Cannot access initial working directory")
    arguments = ["--store", store, "--cluster", cluster_file("htcondor", commands)]
    result = command("run", small_file, *arguments, "--worker-timeout", 20)
    assert "it is held: Cannot access initial working directory" in result.stderr


@pytest.mark.parametrize("listing", ["echo 7 PEND", "exit 255", "true"])
def test_a_job_is_not_given_up_without_a_sign(
    listing, commands, folder, small_file, store, monkeypatch
):
    """The job waits, or the queue does not answer, or it has never listed the job."""
    monkeypatch.setattr(queue, "_ASKING_SECONDS", 0)
    program(commands / "bjobs", f"touch asked; {listing}")
    arguments = ["--store", store, "--cluster", cluster_file("lsf", commands)]
    result = command("run", small_file, *arguments, "--worker-timeout", 0.01)
    assert "no worker for 0.01 seconds" in result.stderr
    assert Path("asked").exists()
