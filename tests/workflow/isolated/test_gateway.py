"""Runs on a Dask Gateway whose workers cannot see the client's folder."""

import os
import signal
import sys
import uuid

import dask_gateway
import pytest

import hermsim as hs
from tests.workflow.isolated import daemons
from tests.workflow.services import s3_environment, use_endpoint
from tests.workflow.support import (
    HERMSIM,
    assert_same_results,
    command,
    run_here,
    started,
    wait_until,
    write_toml,
)

FILES = {
    "mylab/__init__.py": "",
    "mylab/weights.txt": "0.25 0.75",
    "mylab/forces.py": "def pull(t, x):\n    return -x - x**3",
    "mylab/statistics.py": """
from pathlib import Path

import numpy as np

import witness

WEIGHTS = np.loadtxt(Path(__file__).with_name("weights.txt"))


def weighted_end(path):
    from .forces import pull

    witness.sign_and_wait()
    return pull(0, WEIGHTS @ path[-2:])
""",
    # A worker leaves its number and this file's place, and then waits for the test to open a gate.
    "witness.py": """
import os, pathlib, time


def sign_and_wait():
    if "WITNESSES" in os.environ:
        folder = pathlib.Path(os.environ["WITNESSES"])
        (folder / f"{os.getpid()}.worker").write_text(__file__)
        for _ in range(2000):
            if (folder / "gate").exists():
                return
            time.sleep(0.1)
""",
}
STUDY = {
    "seed": 5,
    "replicates": 24,
    "process": {"order": [1, 2], "hurst": 0.7},
    "grid": {"steps": 64},
    "model": {"name": "sde", "drift": "mylab.forces:pull", "diffusion": 1},
    "record": {"estimators": ["whittle"], "statistics": ["mylab.statistics:weighted_end"]},
}


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laptop")
    (folder / "mylab").mkdir()
    for path, text in FILES.items():
        (folder / path).write_text(text)
    write_toml(folder / "study.toml", STUDY)
    return folder


@pytest.fixture(scope="module")
def expected(laptop):
    return run_here(laptop / "study.toml", laptop / "local.zarr").load()


@pytest.fixture(scope="module")
def witnesses(tmp_path_factory):
    return tmp_path_factory.mktemp("witnesses")


class Gateway(dask_gateway.Gateway):
    def __del__(self):
        """The library would close it a second time, and fail."""


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, laptop, witnesses, seaweedfs):
    keys = {name: text for name, text in s3_environment(seaweedfs).items() if "AWS_" in name}
    environment = keys | {"WITNESSES": str(witnesses)}
    with (
        daemons.dask_gateway(tmp_path_factory.mktemp("gateway"), laptop, environment) as address,
        Gateway(address) as gateway,
    ):
        yield gateway


@pytest.fixture
def url(seaweedfs, witnesses, monkeypatch):
    """A new store, with no worker seen yet and the gate closed."""
    use_endpoint(seaweedfs, monkeypatch)
    for file in witnesses.iterdir():
        file.unlink()
    return f"s3://results/{uuid.uuid4().hex}.zarr"


def cloud_run(laptop, gateway, url, workers):
    content = {"type": "gateway", "address": gateway.address, "workers": workers}
    write_toml(laptop / "gateway.toml", content | {"options": {"worker_cores": 1}})
    options = ["--store", url, "--cluster", "gateway.toml", "--chunk-replicates", 1]
    return started(*HERMSIM, "run", "study.toml", *options, cwd=laptop)


def wait_for_workers(count, witnesses, run):
    wait_until(lambda: len(list(witnesses.glob("*.worker"))) >= count or run.poll() is not None)
    assert run.poll() is None, run.communicate()[1]
    return [int(file.stem) for file in witnesses.glob("*.worker")]


def wait_until_stopped(workers):
    wait_until(lambda: not any(os.path.exists(f"/proc/{worker}") for worker in workers), 60)


def test_a_whole_cloud_run(laptop, gateway, witnesses, url, expected):
    with cloud_run(laptop, gateway, url, workers=2) as run:
        victim, _ = wait_for_workers(2, witnesses, run)
        os.kill(victim, signal.SIGKILL)
        workers = wait_for_workers(3, witnesses, run)
        (witnesses / "gate").touch()
        errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert "Traceback" not in errors, errors
    assert_same_results(hs.open(url), expected)
    assert expected["statistic"].notnull().all()
    assert not any(str(laptop) in file.read_text() for file in witnesses.iterdir())
    assert gateway.list_clusters() == []
    wait_until_stopped(workers)


def test_an_adaptive_cluster_grows_and_stops_at_ctrl_c(laptop, gateway, witnesses, url):
    with cloud_run(laptop, gateway, url, workers={"maximum": 2}) as run:
        workers = wait_for_workers(2, witnesses, run)
        run.send_signal(signal.SIGINT)
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "Finished work is kept" in errors
    assert "Traceback" not in errors, errors
    assert gateway.list_clusters() == []
    wait_until_stopped(workers)


def test_a_cluster_stops_when_its_client_is_killed(laptop, gateway, witnesses, url):
    with cloud_run(laptop, gateway, url, workers=1) as run:
        workers = wait_for_workers(1, witnesses, run)
        run.kill()
    wait_until(lambda: not gateway.list_clusters(), 60)
    wait_until_stopped(workers)


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        ({"options": {"worker_coers": 1}}, 2, "Did you mean 'worker_cores'"),
        ({"options": {"worker_cores": 64}}, 2, "worker_cores must be <= 2"),
        ({"address": "http://127.0.0.1:1"}, 1, "at the gateway http://127.0.0.1:1"),
    ],
)
def test_a_refusal_is_explained(content, status, words, gateway, small_file, url, tmp_path):
    content = {"type": "gateway", "address": gateway.address} | content
    file = write_toml(tmp_path / "gateway.toml", content)
    result = command("run", small_file, "--store", url, "--cluster", file)
    assert (result.exit_code, gateway.list_clusters()) == (status, [])
    assert words in result.stderr


@pytest.fixture(scope="class")
def cluster(gateway):
    name = gateway.submit()
    wait_until(lambda: gateway.get_cluster(name).scheduler_address)
    gateway.scale_cluster(name, 1)
    yield gateway.get_cluster(name)
    gateway.stop_cluster(name)


class TestARunningCluster:
    @pytest.fixture
    def run(self, cluster, url, witnesses):
        (witnesses / "gate").touch()
        address = cluster.scheduler_address
        assert address.startswith("gateway://")
        return lambda *given, **options: hs.run(
            *given, scheduler=address, progress=False, **options
        )

    def test_it_is_joined_and_left_running(self, run, gateway, laptop, url, expected):
        assert_same_results(run(laptop / "study.toml", url), expected)
        assert len(gateway.list_clusters()) == 1

    def test_results_come_back_without_a_store(self, run, laptop, expected):
        assert_same_results(run(laptop / "study.toml"), expected)

    def test_until_stops_where_a_local_run_does(self, run, laptop, url):
        record = {"statistics": [{"name": "mylab.statistics:weighted_end", "truth": 0}]}
        content = STUDY | {"replicates": 9999, "process": {"order": 1, "hurst": 0.7}}
        study = hs.Study.from_toml(write_toml(laptop / "until.toml", content | {"record": record}))
        here = run_here(study, laptop / "until.zarr", until={"bias": 0.04})
        assert 200 < here.sizes["replicate"] < 9999
        assert_same_results(run(study, url, until={"bias": 0.04}), here)

    def test_a_store_on_the_laptop_is_refused_and_kept(self, run, laptop, expected):
        other = hs.Study.from_toml(laptop / "study.toml").replace(seed=6)
        with pytest.raises(hs.RunError, match="cannot see the store"):
            run(other, laptop / "local.zarr", overwrite=True)
        assert_same_results(hs.open(laptop / "local.zarr"), expected)

    def test_a_missing_library_is_named_before_any_work(self, run, laptop, url, monkeypatch):
        (laptop / "site-packages").mkdir(exist_ok=True)
        (laptop / "site-packages" / "rarelib.py").touch()
        monkeypatch.syspath_prepend(laptop / "site-packages")
        monkeypatch.delitem(sys.modules, "rarelib", raising=False)
        (laptop / "needy.py").write_text("import rarelib\ndef f(path):\n    return path[-1]")
        content = STUDY | {"record": {"statistics": ["needy:f"]}}
        with pytest.raises(hs.RunError, match=r"cannot take part.*rarelib.*on every worker"):
            run(write_toml(laptop / "needy.toml", content), url)
        assert command("status", url).stdout.count("0 of 2 tasks") == 1
