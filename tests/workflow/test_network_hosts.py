"""A scheduler and two workers on hosts of their own, which are network namespaces."""

import contextlib
import os
import subprocess
import sys

import pytest
import xarray as xr

from tests.workflow.services import s3_environment
from tests.workflow.support import HERMSIM, assert_same_results, started, wait_until

HUB = "10.0.0.1"
ENDPOINT = f"http://{HUB}:9000"
URL = "s3://results/hosts.zarr"
MAKE_BUCKET = f"""
import boto3
boto3.client("s3", endpoint_url="{ENDPOINT}").create_bucket(Bucket="results")
"""
# Runs on the scheduler's host: waits until both workers are busy, and counts the finished tasks.
WAIT_FOR_WORK = f"""
import time, boto3, distributed
s3 = boto3.client("s3", endpoint_url="{ENDPOINT}")
client = distributed.Client("tcp://{HUB}:8786")
for _ in range(1200):
    done = s3.list_objects_v2(Bucket="results", Prefix="hosts.zarr/done/c")["KeyCount"]
    if done >= 8 and sum(map(bool, client.processing().values())) == 2:
        break
    time.sleep(0.1)
print(done)
"""
SAVE = f"import sys, hermsim; hermsim.open('{URL}').to_netcdf(sys.argv[1], engine='scipy')"


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@pytest.fixture
def hosts():
    """The names of the hub and of two hosts that are wired to its bridge, and to nothing else."""
    hub, *others = names = [f"hermsim-{os.getpid()}-{n}" for n in range(3)]
    with contextlib.ExitStack() as stack:
        for name in names:
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        ip("-n", hub, "link", "add", "name", "eth0", "type", "bridge")
        for n, name in enumerate(others):
            ip("-n", hub, "link", "add", f"to{n}", "type", "veth", "peer", "eth0", "netns", name)
            ip("-n", hub, "link", "set", f"to{n}", "master", "eth0", "up")
        for n, name in enumerate(names, start=1):
            ip("-n", name, "address", "add", f"10.0.0.{n}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
        yield names


@pytest.mark.heavy("network namespaces")
def test_a_cut_link_changes_no_bit(hosts, many_file, tmp_path, clean):
    hub, *workers = hosts
    env = s3_environment(ENDPOINT) | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s"}
    quiet = {"env": env, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def on(host, *arguments):
        return ["ip", "netns", "exec", host, *map(str, arguments)]

    def python(*arguments):
        command = on(hub, sys.executable, "-c", *arguments)
        return subprocess.run(command, env=env, capture_output=True, text=True)

    with contextlib.ExitStack() as stack:
        dask = [sys.executable, "-m", "dask"]
        moto = [sys.executable, "-m", "moto.server", "-H", HUB, "-p", 9000]
        stack.enter_context(started(*on(hub, *moto), **quiet))
        stack.enter_context(started(*on(hub, *dask, "scheduler", "--host", HUB), **quiet))
        for host in workers:
            # An empty file system hides the client's folder, on this host alone.
            hidden = ["sh", "-c", 'mount -t tmpfs none "$0" && cd "$0" && exec "$@"', tmp_path]
            worker = [*dask, "worker", f"tcp://{HUB}:8786", "--nthreads", 1, "--no-nanny"]
            stack.enter_context(started(*on(host, *hidden, *worker), **quiet))
        wait_until(lambda: python(MAKE_BUCKET).returncode == 0, 90)

        options = ["--store", URL, "--scheduler", f"tcp://{HUB}:8786", "--chunk-replicates", 2]
        run = stack.enter_context(started(*on(hub, *HERMSIM, "run", many_file, *options), env=env))
        waited = python(WAIT_FOR_WORK)
        assert waited.returncode == 0, waited.stderr
        assert 8 <= int(waited.stdout) < 100  # of 120 tasks
        ip("-n", hub, "link", "set", "to1", "down")
        errors = run.communicate(timeout=240)[1]
        assert run.returncode == 0, errors
        assert python(SAVE, tmp_path / "found.nc").returncode == 0
    assert_same_results(xr.load_dataset(tmp_path / "found.nc", engine="scipy"), clean)
