"""Running until the Monte Carlo errors are small."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from scipy import special

import hermsim as hs
from hermsim.running import clusters, stopping
from hermsim.running.clusters.workers import Workers
from hermsim.store.store import Store
from tests.workflow.support import assert_same_results, command, run_here

UNTIL = {"rejection_rate": 0.011}


def z_test(paths):
    return {"value": paths[:, -1], "p_value": special.ndtr(paths[:, -1])}


def brownian(statistic=z_test, replicates=5000, **entry):
    record = {"statistics": [{"name": statistic, "batch": True, **entry}], "paths": False}
    options = {"grid": {"steps": 2}, "method": "lattice", "seed": 1}
    return hs.Study(hs.Hermite(1, 0.5), record=record, replicates=replicates, **options)


@pytest.fixture(scope="module")
def enough():
    return run_here(brownian(), None, until=UNTIL)


def test_it_stops_soon_after_the_target_is_met(enough):
    assert hs.describe(enough)["rejection_rate_error"].max() < 0.011
    needed = 0.05 * 0.95 / 0.011**2
    assert needed / 2 < enough.sizes["replicate"] < 4 * needed
    assert_same_results(enough, run_here(brownian(replicates=enough.sizes["replicate"]), None))


@pytest.mark.heavy("rounds on a cluster")
def test_one_cluster_and_other_chunks_give_the_same(enough, client, monkeypatch):
    starts = []

    def start(count, dashboard):
        starts.append(count)
        return contextlib.nullcontext(Workers(client))

    monkeypatch.setattr(clusters, "local_workers", start)
    found = hs.run(brownian(), workers=2, until=UNTIL, chunk_replicates=170, progress=False)
    assert found.sizes["replicate"] > stopping.FIRST_ROUND
    assert starts == [2]
    assert_same_results(found, enough)


@pytest.mark.heavy("a run for each task")
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_stop_after_every_task_changes_nothing(overwrite, enough, store, monkeypatch):
    if overwrite:
        run_here(brownian(lambda paths: paths[:, 1], replicates=2000), store)
    mark_finished = Store.mark_finished

    def mark_and_stop(*arguments):
        mark_finished(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Store, "mark_finished", mark_and_stop)
    stops = 0
    while True:
        try:
            found = run_here(
                brownian(), store, until=UNTIL, chunk_replicates=170, overwrite=overwrite
            )
            break
        except KeyboardInterrupt:
            stops += 1
    assert stops > 3
    assert_same_results(found, enough)


def test_it_says_if_the_most_were_not_enough():
    words = r"not enough.* 150 replicates, the error of rejection_rate is .* z_test.p_value"
    with pytest.warns(hs.HermsimWarning, match=words):
        found = run_here(brownian(replicates=150), None, until=UNTIL)
    assert found.sizes["replicate"] == 150


def verdict(enough, values, targets, key="value"):
    """The verdict on results in which one key of the statistic has these values."""
    rows = np.arange(len(values))
    results = enough.isel(replicate=rows % 200).assign_coords(replicate=rows).copy(deep=True)
    results["statistic"].loc[{"quantity": f"z_test.{key}"}] = np.reshape(values, (-1, 1))
    study = brownian(replicates=len(values)).with_keys({"z_test": ["value", "p_value"]})
    return str(stopping.judge(results, study, targets))


@pytest.mark.parametrize(
    ("values", "targets", "key", "words"),
    [
        (np.ones(200), {"rejection_rate": 0.005}, "p_value", "the target is 0.005"),
        # One rejection in 200 has the error 0.005, but the true rate may well be 0.02.
        (np.arange(200) > 0, {"rejection_rate": 0.006}, "p_value", "the target is 0.006"),
        (np.full(200, np.nan), {"rejection_rate": 0.5}, "p_value", "is not known"),
        (np.full(200, 0.1), {"mean": 0.5}, "value", "all gave one value"),
        (np.full(3000, 0.1), {"mean": 0.5}, "value", "every error is below"),
        (np.arange(200) == 0, {"sd": 0.5}, "value", "dominated"),
    ],
)
def test_an_error_that_cannot_be_trusted_does_not_stop_it(values, targets, key, words, enough):
    assert words in verdict(enough, values, targets, key)


@pytest.mark.heavy("every measure")
def test_every_measure_counts_only_where_it_applies(store):
    record = {"estimators": ["whittle"], "statistics": ["whittle_interval", "cusum_test"]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 64}, record=record, replicates=9000, seed=1)
    targets = {"bias": 0.01, "rmse": 0.01, "coverage": 0.02, "width": 0.01, "quantiles": 0.2}
    found = run_here(study, store, until=targets)
    assert found.sizes["replicate"] < 9000
    table = hs.describe(found)
    assert all(table[f"{name}_error"].max() < target for name, target in targets.items())
    xr.testing.assert_identical(run_here(study, store, until=targets), found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--until", "rejection=0.1"], "Did you mean 'rejection_rate'"),
        (["--until", "bias"], "not a new NAME=TARGET"),
        (["--until", "bias=0"], "the target of bias"),
        (["--until", "coverage=0.1"], "records nothing that has it"),
        (["--until", "bias=0.1", "--shard", "0/2"], "until needs every replicate"),
    ],
)
def test_bad_targets_are_refused_before_any_work(options, words, small_file, store):
    result = command("run", small_file, "--store", store, *options)
    assert (result.exit_code, words in result.stderr, store.exists()) == (2, True, False)
