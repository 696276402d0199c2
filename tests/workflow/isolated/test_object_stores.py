"""A store's whole life on SeaweedFS, which is reached through an AWS profile, and on Azurite."""

import contextlib
import http.client
import re
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

import hermsim as hs
from hermsim.store.location import Location
from tests.workflow.isolated import daemons
from tests.workflow.services import DROP, SECRET, proxy, s3_client
from tests.workflow.support import (
    HERMSIM,
    assert_same_results,
    command,
    run_here,
    started,
    write_toml,
)

# A chunk of 16 such paths has 7 MB. obstore would upload anything above 5 MiB in parts.
LONG = {
    "seed": 3,
    "replicates": 40,
    "process": {"order": 1, "hurst": 0.7},
    "grid": {"steps": 2**16},
    "method": "circulant",
}
PROFILE = f"""
[profile private]
endpoint_url = {{endpoint}}
region = us-east-1
aws_access_key_id = dummy
aws_secret_access_key = {SECRET}
"""


class Service(NamedTuple):
    url: str  # of a store
    relay: object  # the proxy in front of the service
    hidden_parts: object  # a function that lists the uploads that were begun and not finished


@pytest.fixture(scope="module")
def azurite(tmp_path_factory):
    with daemons.azurite(tmp_path_factory.mktemp("azurite")) as address:
        yield address


def uncommitted_blobs():
    def names(**query):
        return set(
            re.findall("<Name>(.*?)</Name>", daemons.ask_azurite("GET", comp="list", **query))
        )

    return list(names(include="uncommittedblobs") - names())


@pytest.fixture(params=["seaweedfs", "azurite"])
def service(request, tmp_path, monkeypatch):
    endpoint = request.getfixturevalue(request.param)
    with proxy(endpoint) as relay:
        if request.param == "seaweedfs":
            uploads = s3_client(endpoint).list_multipart_uploads
            (tmp_path / "config").write_text(PROFILE.format(endpoint=relay.endpoint))
            monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
            monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "absent"))
            monkeypatch.setenv("AWS_PROFILE", "private")
            monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
            url = f"s3://results/{tmp_path.name}.zarr"
            yield Service(url, relay, lambda: uploads(Bucket="results").get("Uploads", []))
        else:
            monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", f"{relay.endpoint}/dummy")
            monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
            monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", daemons.AZURE_KEY)
            monkeypatch.setenv("AZURE_ALLOW_HTTP", "true")
            yield Service(f"az://results/{tmp_path.name}.zarr", relay, uncommitted_blobs)


def kill_within_the_second_chunk(process):
    """A fault that lets through all but the last MB of that chunk, whole or in parts."""

    def fault(request):
        if request.command != "PUT" or "/path/c.1." not in request.path:
            return None
        if len(request.body) == 5 * 2**20:  # a first part
            return None
        if len(request.body) < 5 * 2**20:  # a last part, which may have overtaken the first
            time.sleep(3)
        with contextlib.closing(http.client.HTTPConnection(request.server.target)) as upstream:
            upstream.request("PUT", request.path, request.body[: -(10**6)], dict(request.headers))
            process.kill()
            process.wait()
        return DROP

    return fault


def test_run_kill_resume_extend_and_verify(service, tmp_path):
    file = write_toml(tmp_path / "long.toml", LONG)
    study = hs.Study.from_toml(file)
    expected = run_here(study.replace(replicates=50), tmp_path / "local.zarr")
    arguments = ["run", file, "--store", service.url, "--chunk-replicates", 16, "--shard", "0/1"]
    with started(*HERMSIM, *arguments) as run:
        service.relay.fault = kill_within_the_second_chunk(run)
        errors = run.communicate()[1]
    service.relay.fault = lambda request: None
    assert run.returncode == -9, errors
    assert service.hidden_parts() == []
    sizes = [size for name, size in Location(service.url).sizes("path") if name.startswith("c.")]
    assert len(sizes) == 1
    assert sizes[0] > 6 * 10**6
    assert "1 of 3 tasks" in command("status", service.url).stdout

    assert_same_results(run_here(study, service.url), expected.isel(replicate=slice(40)))
    assert_same_results(run_here(study.replace(replicates=50), service.url), expected)
    verified = command("verify", service.url)
    assert verified.exit_code == 0, verified.output
    Location(service.url).put("path/c.0.0", b"damaged")
    assert "damaged: path/c.0.0" in command("verify", service.url).stdout


def test_two_writers_of_one_chunk_leave_one_of_their_chunks(service):
    chunks = [np.random.default_rng(seed).bytes(11 * 2**20) for seed in range(2)]
    location = Location(service.url)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(location.put, ["chunk"] * 2, chunks))
    assert location.get("chunk") in chunks


def test_until_works_and_overwrite_is_refused(service, tmp_path):
    record = {"paths": False, "estimators": ["quadratic_variation"]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 32}, record=record, replicates=9999, seed=1)
    expected = run_here(study, tmp_path / "local.zarr", until={"bias": 0.005})
    assert 200 < expected.sizes["replicate"] < 9999
    assert_same_results(run_here(study, service.url, until={"bias": 0.005}), expected)
    with pytest.raises(ValueError, match="cannot be overwritten: an object store"):
        run_here(study.replace(seed=2), service.url, overwrite=True)
    assert_same_results(hs.open(service.url), expected)
