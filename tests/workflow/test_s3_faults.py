"""An object store that fails for a while, renews its keys, or lacks conditional writes."""

import itertools
import time
import uuid

import pytest

import hermsim as hs
from tests.workflow.services import DROP, proxy, use_endpoint
from tests.workflow.support import assert_same_results, run_at_once, run_here


@pytest.fixture
def gateway(endpoint, monkeypatch):
    with proxy(endpoint) as server:
        use_endpoint(server.endpoint, monkeypatch)
        yield server


@pytest.fixture
def url():
    return f"s3://results/{uuid.uuid4().hex}.zarr"


def outage(seconds, faults):
    """It starts with the first write of a path."""
    began = []
    kinds = itertools.cycle(faults)

    def fault(request):
        if "/path/c." in request.path and not began:
            began.append(time.monotonic())
        return next(kinds) if began and time.monotonic() < began[0] + seconds else None

    return fault


@pytest.mark.heavy("it waits for an outage to end")
@pytest.mark.parametrize(
    ("seconds", "faults"),
    [
        (3, [(503, "SlowDown")]),
        (3, [DROP]),
        (61, [(503, "SlowDown"), DROP]),
    ],
)
def test_an_outage_is_ridden_out(seconds, faults, gateway, url, study, clean):
    gateway.fault = outage(seconds, faults)
    assert_same_results(run_here(study, url), clean.isel(replicate=slice(10)))


def test_a_credential_that_expires_is_read_again(gateway, url, study, clean, tmp_path, monkeypatch):
    file = tmp_path / "credentials"

    def issue(key):
        lines = [f"aws_access_key_id={key}", "aws_secret_access_key=dummy", "aws_session_token=x"]
        file.write_text("\n".join(["[default]", *lines]))

    def fault(request):
        if "/path/c." in request.path:
            issue("dummy-second")
        is_stale = "dummy-first" in request.headers["Authorization"]
        return (400, "ExpiredToken") if is_stale and "second" in file.read_text() else None

    issue("dummy-first")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(file))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    gateway.fault = fault
    assert_same_results(run_here(study, url), clean.isel(replicate=slice(10)))
    assert "second" in file.read_text()


@pytest.mark.heavy("it waits between tries")
@pytest.mark.parametrize("answer", [(403, "InvalidAccessKeyId"), (400, "ExpiredToken")])
def test_a_wrong_key_is_tried_only_a_few_times(answer, gateway, url, study):
    requests = []
    gateway.fault = lambda request: requests.append(request) or answer
    with pytest.raises(hs.StoreError, match=f"Cannot read the store {url}"):
        run_here(study, url)
    assert len(requests) < 10


def refusing(request):
    return (501, "NotImplemented") if "If-None-Match" in request.headers else None


def ignoring(request):
    del request.headers["If-None-Match"]


def test_a_store_is_claimed_without_conditional_writes(gateway, url, study, clean):
    gateway.fault = refusing
    assert_same_results(run_here(study, url), clean.isel(replicate=slice(10)))


@pytest.mark.heavy("S3 from several processes")
def test_shards_agree_on_a_drawn_seed_where_conditions_are_ignored(gateway, url, small_file, store):
    gateway.fault = ignoring
    small_file.write_text(small_file.read_text().replace("seed = 7", ""))
    run_at_once(url, (small_file, "0/2"), (small_file, "1/2"))
    found = hs.open(url)
    study = hs.Study.from_toml(small_file).replace(seed=found.attrs["seed"])
    assert_same_results(found, run_here(study, store))
