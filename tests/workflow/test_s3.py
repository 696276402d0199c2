import os
import socket
import subprocess
import sys

import boto3
import pytest

import hermsim as hs
from tests.workflow.support import (
    CLUSTERS,
    assert_same_results,
    command,
    run_at_once,
    run_here,
    started,
    wait_until,
    with_scripts,
)

SECRET = "dummy-secret-key"


@pytest.fixture(scope="module")
def endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with started(*server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(listens)
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(autouse=True)
def s3(endpoint, monkeypatch):
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    settings = {"endpoint_url": endpoint, "access_key_id": "dummy", "secret_access_key": SECRET}
    for name, value in (settings | {"region": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name.upper()}", value)
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": SECRET}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket="results")
    return client


@pytest.mark.heavy("S3 from several processes")
def test_workers_write_the_same_bits_to_s3(small_file, s3, clean):
    url, script = "s3://results/workers.zarr", CLUSTERS / "cloud.sh"
    with started("sh", script, small_file, url, env=with_scripts()) as run:
        output = "".join(run.communicate())
    assert run.returncode == 0, output
    assert_same_results(hs.open(url), clean.isel(replicate=slice(10)))
    root = s3.get_object(Bucket="results", Key="workers.zarr/zarr.json")["Body"].read()
    assert SECRET not in output + root.decode()
    s3.put_object(Bucket="results", Key="workers.zarr/path/c.0.0.0", Body=b"damaged")
    assert "damaged: path/c.0.0.0" in command("verify", url).stdout


@pytest.mark.heavy("S3 from several processes")
def test_shards_extend_and_resume_on_s3(small_file, study, s3, clean):
    url = "s3://results/shards.zarr"
    run_at_once(url, (small_file, "0/2"), (small_file, "1/2"))
    s3.delete_object(Bucket="results", Key="shards.zarr/path/c.1.0.0")
    assert command("status", url).exit_code == 1
    found = run_here(study.replace(replicates=15), url)
    assert_same_results(found, clean.isel(replicate=slice(15)))


def test_a_missing_bucket_is_named(small_file):
    result = command("run", small_file, "--store", "s3://absent/results.zarr")
    assert result.exit_code == 1
    assert "s3://absent/results.zarr" in result.stderr
    assert SECRET not in result.stderr


def test_an_unreachable_store_is_named(small_file, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        result = command("run", small_file, "--store", "s3://results/unreachable.zarr")
    assert result.exit_code == 1
    assert "Cannot read the store s3://results/unreachable.zarr" in result.stderr


def test_credentials_in_a_url_are_refused_and_not_repeated(small_file):
    result = command("run", small_file, "--store", f"s3://dummy:{SECRET}@results/a.zarr")
    assert result.exit_code == 2
    assert SECRET not in result.stderr
