"""Runs with no store, and the choice between this process and workers."""

import contextlib
import random
import sys
import tempfile

import numpy as np
import pytest
import xarray as xr

import hermsim as hs
from hermsim.running import clusters, pace, preparation
from hermsim.running.clusters.workers import Workers
from hermsim.store import memory
from tests.workflow.support import assert_same_results, files, run_here

BROWNIAN = {"process": hs.Hermite(1, 0.5), "grid": {"steps": 16}, "method": "lattice", "seed": 1}


# Time passes only when a slow function says so.
CLOCK = [0.0]
COUNTING = """
calls = 0


def estimate(path):
    global calls
    calls += 1
    return 0.5
"""


def slow(path, seconds, once_past=-np.inf):
    if path[-1] > once_past:
        CLOCK[0] += seconds
    return path[-1]


@pytest.fixture
def starts(monkeypatch, client):
    """The local clusters that runs start on a machine of two cores. The tests' own stands in."""
    counts = []

    def start(count, dashboard):
        counts.append(count)
        return contextlib.nullcontext(Workers(client))

    monkeypatch.setattr(clusters, "local_workers", start)
    monkeypatch.setattr(preparation, "CPU_COUNT", 2)
    monkeypatch.setattr(pace.Stopwatch, "_now", staticmethod(lambda: CLOCK[0]))
    return counts


def test_results_in_memory_are_those_of_a_store(study, store, tmp_path, client, monkeypatch):
    expected = run_here(study, store, chunk_replicates=4)
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr(tempfile, "tempdir", str(empty))
    for workers in (None, client):
        found = hs.run(study, client=workers, chunk_replicates=4, progress=False)
        xr.testing.assert_identical(found, expected)
        assert all(variable.chunks is None for variable in found.variables.values())
    assert not list(empty.iterdir())
    assert not memory._stores


@pytest.mark.heavy("pieces on a cluster")
def test_a_long_path_is_put_together_in_memory(store, client):
    study = hs.Study(**BROWNIAN)
    found = hs.run(study, client=client, chunk_times=6, progress=False)
    xr.testing.assert_identical(found, run_here(study, store, chunk_times=6))


def test_what_cannot_be_held_in_memory_is_refused():
    with pytest.raises(ValueError, match=r"no store needs .* of memory.* Give it a store"):
        hs.run(hs.Study(hs.Hermite(1, 0.7), replicates=10**9), progress=False)
    with pytest.raises(ValueError, match="Shards put their work together in a store"):
        hs.run(hs.Study(**BROWNIAN), shard="0/2", progress=False)


def test_a_ready_made_study_runs_by_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="Did you mean 'ou_drift'"):
        hs.run("ou_drfit", progress=False)
    (tmp_path / "mine.toml").touch()
    with pytest.raises(ValueError, match=r"Did you mean 'mine\.toml'"):
        hs.run("mien.toml", progress=False)
    with pytest.raises(ValueError, match="records nothing that has it"):  # so it was found
        hs.run("quickstart", until={"rejection_rate": 0.1}, progress=False)


def test_a_small_study_stays_here_and_has_the_bytes_of_a_cluster(study, tmp_path, client, starts):
    hs.run(study, tmp_path / "here", progress=False)
    hs.run(study, tmp_path / "there", client, progress=False)
    assert starts == []
    assert files(tmp_path / "here") == files(tmp_path / "there")


def test_dear_paths_go_to_workers_unless_they_are_one_task():
    study = hs.Study(hs.Hermite(3, 0.7), grid={"steps": 4096})
    many = np.array([100_000.0])
    assert pace.Pace(study, workers=2).needs_workers(many, tasks=np.array([200]))
    assert not pace.Pace(study, workers=2).needs_workers(many, tasks=np.array([1]))
    assert not pace.Pace(study, workers=1).needs_workers(many, tasks=np.array([200]))


@pytest.mark.parametrize(
    ("seconds", "chunk", "expected"), [(1e-4, 6, []), (2.0, 6, [2]), (2.0, 12, [])]
)
def test_the_users_code_is_timed_before_any_task(seconds, chunk, expected, starts, monkeypatch):
    monkeypatch.setattr(pace, "_WARMING_SECONDS", np.inf)  # so that no task is judged
    record = {"statistics": [{"name": slow, "seconds": seconds}]}
    study = hs.Study(**BROWNIAN, record=record, replicates=12)
    hs.run(study, chunk_replicates=chunk, progress=False)
    assert starts == expected


def test_a_run_that_proves_slow_moves_to_workers(starts, store):
    ends = hs.run(hs.Study(**BROWNIAN, replicates=12), progress=False)["path"][:, -1].to_numpy()
    # The first replicate is quick, and it is the only one that is timed beforehand.
    assert (ends[1:6] > ends[0]).any()
    record = {"statistics": [{"name": slow, "seconds": 30.0, "once_past": float(ends[0])}]}
    study = hs.Study(**BROWNIAN, record=record, replicates=12)
    found = hs.run(study, chunk_replicates=2, progress=False)
    assert starts == [2]
    assert_same_results(found, run_here(study, store))


@pytest.mark.heavy("a module on the workers")
def test_timing_an_estimator_is_not_taken_for_an_edit(starts, tmp_path, monkeypatch):
    def now():
        return 10.0 * sys.modules["counting_calls"].calls

    (tmp_path / "counting_calls.py").write_text(COUNTING)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pace.Stopwatch, "_now", staticmethod(now))
    study = hs.Study(**BROWNIAN, record={"estimators": ["counting_calls:estimate"]}, replicates=4)
    assert (hs.run(study, chunk_replicates=2, progress=False)["estimate"] == 0.5).all()
    assert starts == [2]


def test_the_global_random_states_are_left_alone_and_are_not_replayed():
    def unseeded(path):
        return np.random.random() + random.random()  # noqa: NPY002

    study = hs.Study(**BROWNIAN, record={"statistics": [unseeded]}, replicates=2)
    np.random.seed(1)  # noqa: NPY002
    random.seed(1)
    with pytest.warns(hs.HermsimWarning, match="cannot be reproduced"):
        first, second = (hs.run(study, progress=False)["statistic"] for _ in range(2))
    assert (first != second).all()
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002
    assert random.random() == random.Random(1).random()
