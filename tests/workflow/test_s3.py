import pytest

import hermsim as hs
from tests.workflow.services import SECRET, s3_client, use_endpoint
from tests.workflow.support import (
    CLUSTERS,
    assert_same_results,
    command,
    run_at_once,
    run_here,
    started,
    with_scripts,
)


@pytest.fixture(autouse=True)
def s3(endpoint, monkeypatch):
    use_endpoint(endpoint, monkeypatch)
    return s3_client(endpoint)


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


def test_an_unreachable_store_is_named(small_file, closed_endpoint):
    result = command("run", small_file, "--store", "s3://results/unreachable.zarr")
    assert result.exit_code == 1
    assert "Cannot read the store s3://results/unreachable.zarr" in result.stderr


def test_credentials_in_a_url_are_refused_and_not_repeated(small_file):
    result = command("run", small_file, "--store", f"s3://dummy:{SECRET}@results/a.zarr")
    assert result.exit_code == 2
    assert SECRET not in result.stderr
