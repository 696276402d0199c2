import contextlib
import os
import socket
import ssl
import subprocess
import tempfile
import tomllib
from pathlib import Path

import dask_jobqueue
import numpy as np
import pytest
from distributed import Client, Security

from hermsim.running.clusters.file import ClusterFile
from tests.workflow.support import (
    CLUSTERS,
    HERMSIM,
    assert_same_results,
    command,
    finished_tasks,
    plain,
    started,
    wait_until,
    watch_listeners,
    with_scripts,
    write_toml,
)

LOCAL = "127.0.0.1"
SLURM = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
# A job does four tasks, and then sits out its wall time.
SLOW = """
import os, time


def job(path):
    number = int(os.environ.get("SLURM_JOB_ID", 0))
    tasks = os.environ[f"TASKS_{number}"] = os.environ.get(f"TASKS_{number}", "") + "."
    if number and len(tasks) > 4:
        time.sleep(300)
    return number
"""


def example(name, folder, **options):
    content = tomllib.loads((CLUSTERS / f"{name}.toml").read_text())
    content["options"] |= options
    return write_toml(folder / "cluster.toml", content)


@pytest.fixture(scope="module")
def slurm():
    """A one-node Slurm: the environment that reaches it, and its processes."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        with socket.create_server((LOCAL, 0)) as a, socket.create_server((LOCAL, 0)) as b:
            ports = [a.getsockname()[1], b.getsockname()[1]]
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(SLURM.format(host=host, ports=ports, folder=folder))
        env = with_scripts(SLURM_CONF=str(folder / "slurm.conf"))
        env["PATH"] += ":/usr/sbin"
        quiet = {"env": env, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run(["mungekey", "-k", folder / "munge.key"], check=True, env=env)
        own = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemons = [
            stack.enter_context(
                started("munged", "-F", f"--socket={folder}/munge.socket", *own, **quiet)
            )
        ]
        wait_until((folder / "munge.socket").exists, 30)
        for daemon in (["slurmctld", "-D", "-c"], ["slurmd", "-D"]):
            daemons.append(stack.enter_context(started(*daemon, **quiet)))

        def says(*arguments):
            return subprocess.run(arguments, env=env, capture_output=True, text=True).stdout

        wait_until(lambda: "idle" in says("sinfo"), 60)
        try:
            yield env, daemons
            wait_until(lambda: not says("squeue", "--noheader"), 60)  # no job was left behind
        finally:
            for job in says("squeue", "--noheader", "--format=%A").split():
                says("scancel", job)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def small_jobs(folder, **options):
    addresses = {"scheduler_options": {"host": LOCAL}, "worker_extra_args": ["--host", LOCAL]}
    return example("slurm", folder, cores=1, processes=1, memory="2GB", **addresses | options)


@pytest.mark.heavy("Slurm")
def test_slurm_workers_give_the_same_bits(slurm, many_file, store, tmp_path, clean):
    file = small_jobs(tmp_path)
    arguments = ["run", many_file, "--store", store, "--cluster", file, "--chunk-replicates", 8]
    with started(*HERMSIM, *arguments, env=slurm[0], cwd=tmp_path) as run:
        hosts, (_, errors) = watch_listeners(run, *slurm[1])
    assert (run.returncode, hosts) == (0, {LOCAL}), errors
    assert "Traceback" not in errors
    assert_same_results(plain(store), clean)
    assert not list(tmp_path.glob(".hermsim-keys*"))


def assert_needs_a_certificate(port, key_folder):
    def join(protocol, security=None):
        with Client(f"{protocol}://{LOCAL}:{port}", timeout=3, security=security) as client:
            return client.scheduler_info()["type"]

    cert, key = (str(key_folder / f"{name}.pem") for name in ("cert", "key"))
    assert join("tls", Security(tls_ca_file=cert, tls_client_cert=cert, tls_client_key=key))
    assert key_folder.stat().st_mode & 0o077 == 0
    with pytest.raises(OSError, match=r"(?i)connect|closed"):
        join("tcp")
    # This one trusts the scheduler, so it is the scheduler that refuses.
    trusting = ssl.create_default_context(cafile=cert)
    trusting.check_hostname = False
    with trusting.wrap_socket(socket.create_connection((LOCAL, port), timeout=10)) as stranger:
        try:
            greeting = stranger.recv(1)
        except (ssl.SSLError, ConnectionError):
            greeting = b""
    assert greeting == b""


@pytest.mark.heavy("Slurm")
def test_a_study_outlasts_its_jobs_and_admits_no_stranger(slurm, store, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    content = {"process": {"order": 1, "hurst": 0.7}, "grid": {"steps": 4}, "replicates": 12}
    study = write_toml(tmp_path / "study.toml", content | {"record": {"statistics": ["slow:job"]}})
    with socket.create_server((LOCAL, 0)) as probe:
        port = probe.getsockname()[1]
    file = small_jobs(
        tmp_path, walltime="00:01:00", scheduler_options={"host": LOCAL, "port": port}
    )
    arguments = ["run", study, "--store", store, "--cluster", file, "--chunk-replicates", 1]
    with started(*HERMSIM, *arguments, env=slurm[0], cwd=tmp_path) as run:
        wait_until(lambda: finished_tasks(store) or run.poll() is not None)
        assert_needs_a_certificate(port, *tmp_path.glob(".hermsim-keys*"))
        errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert len(np.unique(plain(store)["statistic"])) > 2  # the jobs that were first submitted
    assert "DUE TO TIME LIMIT" in "".join(log.read_text() for log in tmp_path.glob("slurm-*.out"))


@pytest.mark.heavy("Slurm")
def test_jobs_that_get_nothing_done_are_not_submitted_for_ever(slurm, small_file, store, tmp_path):
    file = small_jobs(tmp_path, job_script_prologue=["echo no module of that name", "exit 1"])
    arguments = ["run", small_file, "--store", store, "--cluster", file]
    with started(*HERMSIM, *arguments, env=slurm[0], cwd=tmp_path) as run:
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "Every job ended before its worker connected" in errors
    assert "no module of that name" in errors
    assert len(list(tmp_path.glob("slurm-*.out"))) <= 4


@pytest.mark.heavy("Slurm")
def test_a_slurm_array_gives_the_same_bits(slurm, many_file, store, tmp_path, clean):
    arguments = ["sbatch", "--wait", CLUSTERS / "array.sbatch", many_file, store]
    subprocess.run(arguments, env=slurm[0], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("slurm-*.out"))) == 4
    assert_same_results(plain(store), clean)


@pytest.mark.heavy("MPI")
def test_mpi_ranks_give_the_same_bits(many_file, store, tmp_path, clean):
    file = example("mpi", tmp_path, interface="lo")
    arguments = ["run", many_file, "--store", store, "--cluster", file, "--chunk-replicates", 8]
    # Plain mpiexec, and MPI's own network layers, would listen on every interface.
    env = with_scripts(UCX_TLS="self,sm", FI_TCP_IFACE="lo", FI_SOCKETS_IFACE="lo")
    with started("mpiexec.gforker", "-n", 4, *HERMSIM, *arguments, env=env, cwd=tmp_path) as run:
        hosts, (out, errors) = watch_listeners(run)
    assert (run.returncode, hosts) == (0, {LOCAL}), errors
    assert out.count("The results are in") == 1
    assert_same_results(plain(store), clean)


@pytest.mark.parametrize(
    ("name", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_each_example_makes_a_job_script(name, directive):
    file = ClusterFile.read(CLUSTERS / f"{name}.toml")
    job = getattr(dask_jobqueue, f"{name.upper()}Cluster").job_cls
    script = job(f"tcp://{LOCAL}:1", "test", **file.options).job_script()
    assert directive in script
    assert "--nworkers 8" in script
    if name == "sge":
        assert "#$ -pe smp 8" in script
        assert "#$ -l m_mem_free=1G" in script


def test_the_example_of_a_gateway_is_read():
    file = ClusterFile.read(CLUSTERS / "gateway.toml")
    assert (file.fewest, file.most, file.address) == (20, 20, None)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"type": "slurn"}, "Did you mean 'slurm'"),
        ({"type": "pbs", "options": {"memroy": "1GB"}}, "Did you mean 'memory'"),
        ({"type": "pbs", "jobs": 0}, "jobs = 0"),
        ({"type": "mpi", "jobs": 4}, "Set the ranks in mpiexec"),
        ({"type": "htcondor", "options": {"disc": "1GB"}}, "Did you mean 'disk'"),
        ({"type": "gateway", "jobs": 4}, "Set workers"),
        ({"type": "gateway", "workers": 0}, "workers = 0"),
        ({"type": "gateway", "workers": {"minimum": 1}}, "workers has no maximum"),
        ({"type": "gateway", "workers": {"minimum": 3, "maximum": 2}}, "minimum = 3"),
        ({"type": "gateway", "address": 8000}, "address = 8000 is not an address"),
    ],
)
def test_a_bad_cluster_file_is_explained(content, words, small_file, store, tmp_path):
    file = write_toml(tmp_path / "cluster.toml", content)
    result = command("run", small_file, "--store", store, "--cluster", file)
    assert result.exit_code == 2
    assert words in result.stderr
    assert not store.exists()


def test_a_queue_that_takes_no_jobs_ends_the_run(small_file, store, tmp_path):
    file = example("pbs", tmp_path, scheduler_options={"host": LOCAL})
    arguments = ["run", small_file, "--store", store, "--cluster", file]
    with started(
        *HERMSIM, *arguments, env=os.environ | {"PATH": str(tmp_path)}, cwd=tmp_path
    ) as run:
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "Cannot submit jobs to pbs" in errors
    assert "Traceback" not in errors
