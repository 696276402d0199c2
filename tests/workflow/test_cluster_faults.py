import contextlib
import os
import resource
import signal
import socket
import sys

import dask
import pytest

import hermsim as hs
from hermsim.running.clusters import scheduler as joining
from tests.workflow.support import (
    HERMSIM,
    assert_same_results,
    command,
    finished_tasks,
    run_here,
    started,
    wait_until,
)


@contextlib.contextmanager
def on_workers(client, change, before, after):
    client.run(change, before)
    try:
        yield
    finally:
        client.run(change, after)


@pytest.mark.heavy("it starts workers")
def test_a_full_disk_ends_the_run_and_keeps_what_was_finished(study, store, client, clean):
    def limit_files(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    run_here(study, store, shard="0/2")
    with (
        on_workers(client, limit_files, 1000, resource.RLIM_INFINITY),
        pytest.raises(hs.RunError, match=r"Cannot write to the store .* File too large"),
    ):
        hs.run(study, store, client, progress=False)
    assert "1 of 2 tasks" in command("status", store).stdout
    assert_same_results(run_here(study, store), clean.isel(replicate=slice(10)))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_workers_that_see_another_folder_are_caught_first(study, tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (
        on_workers(client, os.chdir, tmp_path.parent, tmp_path.parent),
        pytest.raises(hs.RunError, match="cannot see the store"),
    ):
        hs.run(study, "/proc/self/cwd/unshared.zarr", client, progress=False)
    assert finished_tasks(tmp_path / "unshared.zarr") == 0
    assert not (tmp_path.parent / "unshared.zarr").exists()


def test_workers_with_another_stream_version_are_caught_first(study, store, client):
    def set_version(version):
        from hermsim_core.gaussian import noise

        noise.STREAM_VERSION = version

    with (
        on_workers(client, set_version, 2, 1),
        pytest.raises(hs.RunError, match="stream version 1, and this hermsim has 2"),
    ):
        hs.run(study, store, client, progress=False)
    assert finished_tasks(store) == 0


@pytest.mark.heavy("it starts and kills workers")
def test_a_task_that_kills_its_workers_ends_the_run(store):
    study = hs.Study(hs.Hermite(1, 0.7), record={"estimators": [lambda path: os._exit(1)]})
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(hs.RunError, match="every worker that took it died"),
    ):
        hs.run(study, store, workers=1, progress=False)


def test_an_unreachable_scheduler_is_named(small_file, store, monkeypatch):
    monkeypatch.setattr(joining, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = command("run", small_file, "--store", store, "--scheduler", address)
    assert result.exit_code == 1
    assert f"Cannot reach the scheduler at {address}" in result.stderr
    assert not store.exists()


@pytest.mark.heavy("a lost scheduler")
def test_a_scheduler_with_no_workers_and_one_that_is_lost(many_file, store, tmp_path, clean):
    file, local = tmp_path / "scheduler.json", "127.0.0.1"
    where = ["--host", local, "--dashboard-address", f"{local}:0", "--scheduler-file", file]
    arguments = ["run", many_file, "--store", store, "--chunk-replicates", 1, "--scheduler", file]
    with started(sys.executable, "-m", "dask", "scheduler", "--port", 0, *where) as scheduler:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        idle = command(*arguments, "--worker-timeout", 0.5)
        assert idle.exit_code == 1
        assert "no worker for 0.5 seconds" in idle.stderr
        with (
            started(sys.executable, "-m", "dask", "worker", "--no-nanny", *where),
            started(*HERMSIM, *arguments) as run,
        ):
            wait_until(lambda: finished_tasks(store) >= 3)
            scheduler.send_signal(signal.SIGKILL)
            errors = run.communicate()[1]
    assert run.returncode == 1
    assert "scheduler was lost" in errors
    assert "Traceback" not in errors
    assert_same_results(run_here(many_file, store), clean)
