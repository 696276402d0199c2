"""Runs that cannot work end with the cause, and odd surroundings stop none that can."""

import subprocess
import sys

import dask
import pytest
from distributed import Client, LocalCluster

import hermsim as hs
from tests.workflow.support import command, run_here, write_toml

WITHOUT_A_SPEC = """
import hermsim as hs

del __spec__
hs.run(hs.Study(hs.Hermite(1, 0.7), grid={"steps": 4}), "results.zarr", workers=1, progress=False)
assert "__spec__" not in globals()
"""


@pytest.mark.heavy("it starts workers")
def test_a_main_module_with_no_spec_can_run(tmp_path):
    (tmp_path / "script.py").write_text(WITHOUT_A_SPEC)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)


def test_a_chunk_that_blosc_cannot_take_is_refused_first(store, tmp_path):
    content = {"process": {"order": 1, "hurst": 0.7}, "grid": {"steps": 2**28}}
    file = write_toml(tmp_path / "long.toml", content)
    # The client's own memory does not count when the workers are elsewhere.
    options = ["--chunk-times", 2**28, "--scheduler", "tcp://127.0.0.1:1", "--dry-run"]
    result = command("run", file, "--store", store, *options)
    assert (result.exit_code, "2 GiB" in result.stderr, store.exists()) == (2, True, False)


@pytest.mark.heavy("it starts workers")
@pytest.mark.timeout(90)
def test_a_run_ends_when_every_worker_is_paused(study, store):
    always_paused = {"distributed.worker.memory.pause": 0.001}
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        dask.config.set(always_paused),
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", memory_limit="4GB", **addresses
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(hs.RunError, match="paused for lack of memory"),
    ):
        hs.run(study, store, client, progress=False, worker_timeout=3)
    assert run_here(study, store).attrs["complete"] == 1


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("4:memory:/slurm/job_1/step_0", {"memory/slurm/job_1/memory.limit_in_bytes": 10**8}),
        ("4:cpu,memory:/docker/abc", {"memory/memory.limit_in_bytes": 10**8}),
        ("0::/job/step", {"job/memory.max": 10**8, "job/step/memory.max": "max"}),
    ],
)
def test_memory_limits_of_both_cgroup_versions_are_found(membership, limits, tmp_path):
    from hermsim_core.support.memory import memory_limits

    contents = {f"sys/fs/cgroup/{name}": value for name, value in limits.items()}
    for name, value in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert min(memory_limits(tmp_path)) == 10**8
