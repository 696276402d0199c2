import json
import sys
import warnings

import numpy as np
import pytest

import hermsim as hs
from hermsim.running.clusters.workers import Workers
from hermsim.running.scheduling import Dispatcher, Task, Watchdog
from hermsim.running.tasks import TaskContext
from hermsim.store.layout import Block, Layout
from hermsim.store.opening import open_store
from tests.workflow.support import (
    HERMSIM,
    assert_same_results,
    files,
    plain,
    run_here,
    started,
    watch_listeners,
)


def test_one_and_two_workers_write_the_same_bytes(small_file, tmp_path, client):
    options = {"chunk_replicates": 3, "progress": False}
    hs.run(small_file, tmp_path / "one", workers=1, **options)
    hs.run(small_file, tmp_path / "two", client, **options)
    assert files(tmp_path / "one") == files(tmp_path / "two")


@pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
def test_a_store_equals_simulate_and_opens_with_plain_xarray(store, client):
    methods = [hs.Compensated(), hs.Banded(9), hs.Projection(7), hs.Circulant()]
    process, grid = {"order": [1, 3], "hurst": [0.6, 0.8]}, {"steps": 50, "t_max": 2.5}
    study = hs.Study(process, grid=grid, method=methods, replicates=5, seed=3)
    hs.run(study, store, client, chunk_replicates=3, progress=False)
    with warnings.catch_warnings(action="error"):
        found = plain(store)
    assert found["path"].dims == ("order", "hurst", "method", "replicate", "time")
    for order, hurst in [(1, 0.8), (3, 0.6)]:
        for method in methods:
            one, process = found.sel(order=order, hurst=hurst), hs.Hermite(order, hurst)
            one = one.sel(scheme=method.name)
            expected = hs.simulate(process, **grid, replicates=[4, 1], method=method, rng=3)
            assert one["path"].sel(replicate=[4, 1]).reset_coords(drop=True).equals(expected)
            exact = hs.accuracy(process, method, **grid)
            assert one["step_variance_share"] == exact.step_variance_share
            assert one["variance_share"] == exact.variance_share
    assert hs.Study.from_dict(json.loads(found.attrs["study"])) == study
    assert (found.attrs["format_version"], found.attrs["stream_version"]) == (2, 1)


@pytest.mark.heavy("it starts workers")
def test_the_command_starts_its_workers_on_loopback(small_file, store, clean):
    with started(*HERMSIM, "run", small_file, "--store", store, "--workers", 2) as process:
        hosts, (out, err) = watch_listeners(process)
    assert (process.returncode, hosts) == (0, {"127.0.0.1"})
    assert f"hermsim.open({str(store)!r})" in out
    assert err.splitlines()[-1].startswith("20 of 20 replicates")
    assert "Traceback" not in err
    assert_same_results(plain(store), clean.isel(replicate=slice(10)))


@pytest.mark.heavy("it starts workers")
def test_a_script_needs_no_main_guard_and_may_define_an_estimator(tmp_path, store):
    (script := tmp_path / "workflow.py").write_text(
        "import sys, hermsim as hs\n"
        "print('started')\n"
        "def last(path): return path[-1]\n"
        "study = hs.Study(hs.Hermite(1, 0.7), record={'estimators': [last]}, seed=1)\n"
        "hs.run(study, sys.argv[1], workers=1, progress=False)\n"
    )
    with started(sys.executable, script, store) as process:
        assert process.communicate() == ("started\n", "")
    assert plain(store)["estimate"].item() == plain(store)["path"][0, -1]


def test_an_inaccurate_sweep_warns_once(store):
    study = hs.Study({"order": [2, 3], "hurst": 0.6}, method=hs.Projection(10), seed=1)
    with pytest.warns(hs.AccuracyWarning, match="Raise level") as caught:
        run_here(study, store)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
@pytest.mark.parametrize("method", [hs.Compensated(), hs.Banded(13), hs.Projection(11)], ids=str)
def test_a_long_path_is_cut_in_time_and_resumed(method, tmp_path, client):
    process, options = hs.Hermite(3, 0.7), {"chunk_times": 100, "progress": False}
    study = hs.Study(process, grid={"steps": 700}, method=method, replicates=2, seed=5)
    hs.run(study, spread := tmp_path / "spread", client, **options)
    expected = hs.simulate(process, 700, replicates=2, method=method, rng=5)
    np.testing.assert_allclose(plain(spread)["path"], expected, atol=1e-13, rtol=0)
    run_here(study, tmp_path / "here", **options)
    whole = files(tmp_path / "here")
    assert files(spread) == whole
    for key in ("path/c.0.2", "done/c.0.3", "path/c.0.7", "done/c.1.0", "path/c.1.5"):
        (spread / key).unlink()
    hs.run(study, spread, client, **options)
    assert files(spread) == whole


def test_the_graph_in_flight_is_bounded(study, store, client):
    found = run_here(study, store)
    context = TaskContext(open_store(store).location, found.attrs["digest"])
    endless = (Task(Block(0, 0, 0), 0, False, False) for _ in range(10**9))
    receipts = (dispatcher := Dispatcher(context, Watchdog(Workers(client), 60))).run(endless)
    for _ in range(12):
        next(receipts)
        assert len(dispatcher.pending) <= 8
    receipts.close()


@pytest.mark.parametrize(
    ("study", "most"),
    [
        (hs.Study(hs.Hermite(2, 0.7), grid={"steps": 16}, replicates=10**7), 1000),
        (hs.Study(hs.Hermite(3, 0.7), grid={"steps": 2**28}), 200),
    ],
)
def test_large_studies_have_few_chunks_of_bounded_size(study, most):
    layout = Layout.choose(study)
    assert np.prod(layout.counts(study)) <= most
    assert layout.task_memory(study) < 2e8
