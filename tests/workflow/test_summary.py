import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hermsim as hs
from hermsim.analysis import points
from tests.workflow.support import in_parts, run_here


def test_recorded_estimates_are_those_of_the_paths_prefixes(store):
    entries = ["whittle", {"name": "local_whittle", "bandwidth": 20}]
    record = {"estimators": entries, "sizes": [100, 256], "paths": False}
    study = hs.Study(hs.Hermite(1, 0.5), grid={"steps": 256}, record=record, replicates=5, seed=1)
    found = run_here(study, store)
    paths = hs.simulate(hs.Hermite(1, 0.5), 256, replicates=5, rng=1)
    assert "path" not in found
    np.testing.assert_array_equal(
        found["estimate"].sel(estimator="local_whittle(bandwidth=20)", size=100),
        hs.estimate(paths[:, :101], "local_whittle", bandwidth=20),
    )


def test_the_summary_is_the_plain_statistics(clean):
    found = hs.summarize(clean).sel(order=3, estimator="whittle")
    errors = clean["estimate"].sel(order=3, estimator="whittle").to_numpy() - 0.7
    rmse = np.mean(errors**2, axis=0) ** 0.5
    expected = {
        "bias": errors.mean(axis=0),
        "bias_error": stats.sem(errors),
        "sd": errors.std(axis=0, ddof=1),
        "rmse": rmse,
        "skewness": stats.skew(errors),
        "excess_kurtosis": stats.kurtosis(errors),
        "rate": np.log2(rmse[0] / rmse[1]),
        "replicates": [120, 120],
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, err_msg=name)


def test_the_summary_is_a_view_of_the_description(clean):
    summary = hs.summarize(clean).rename(estimator="quantity", true_hurst="truth")
    summary = summary.rename(rate="rmse_rate", rate_error="rmse_rate_error")
    described = hs.describe(clean)
    for name, figure in summary.data_vars.items():
        expected = figure.broadcast_like(described[name]).transpose(*described[name].dims)
        np.testing.assert_allclose(described[name], expected, rtol=1e-10, err_msg=name)


def test_a_description_keeps_a_swept_rate_and_counts_only_estimates_as_outside(store):
    model = {"name": "ornstein_uhlenbeck", "rate": [1.0, 2.0], "mean": 5.0}
    record = {"estimators": ["whittle"], "statistics": ["maximum"], "sizes": [16, 32]}
    study = hs.Study(
        hs.Hermite(1, 0.7), grid={"steps": 32}, model=model, record=record, replicates=6, seed=1
    )
    results = run_here(study, store).load()
    results["estimate"][:] = 1.5
    assert (results["statistic"] > 1).all()
    table = hs.describe(results).sel(rate=2.0)
    assert table["outside"].sel(quantity=["whittle", "maximum"], size=32).values.tolist() == [6, 0]
    assert table["rmse_rate"].sel(quantity="whittle") == pytest.approx(0)
    assert table["rmse_rate"].sel(quantity="maximum").isnull()


def test_monte_carlo_errors_are_the_spread_over_independent_studies(store):
    record = {"estimators": "quadratic_variation", "sizes": [16, 64], "paths": False}
    study = hs.Study(hs.Hermite(1, 0.6), grid={"steps": 64}, record=record, replicates=20_000)
    results = run_here(study.replace(seed=1), store).load()
    parts = hs.summarize(in_parts(results, 80))
    for name in ("bias", "sd", "rmse", "rate"):
        spread = parts[name].std("part", ddof=1)
        stated = parts[f"{name}_error"].mean("part")
        np.testing.assert_allclose(spread / stated, 1, atol=4 / 160**0.5, err_msg=name)


def test_a_users_estimator_that_fails_leaves_nan_and_is_counted(store, client):
    def picky(path, scale):
        if path[-1] > 0:
            raise ArithmeticError("ends too high")
        return 0.5 - scale * path[-1]

    record = {"estimators": [{"name": picky, "scale": 0.1}]}
    study = hs.Study(hs.Hermite(1, 0.5), grid={"steps": 8}, record=record, replicates=30, seed=1)
    with pytest.warns(hs.HermsimWarning, match=r"picky\(scale=0.1\).* ends too high"):
        results = hs.run(study, store, client, progress=False)
    ends, found = results["path"].to_numpy()[:, -1], hs.summarize(results).squeeze()
    assert (found["failed"], found["replicates"]) == (sum(ends > 0), sum(ends <= 0))
    assert found["bias"] == pytest.approx(-0.1 * ends[ends <= 0].mean())


def test_an_estimator_beside_the_study_file(small_file, store, client, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (module := small_file.with_name("beside.py")).write_text("def count(x):\n    return len(x)\n")
    small_file.write_text(small_file.read_text().replace('"whittle"', '"beside:count"'))
    found = hs.run(small_file, store, client, progress=False)["estimate"]
    assert (found.sel(estimator="beside:count") == found["size"] + 1).all()
    module.write_text("def count(x):\n    return len(x) - 1\n")
    del sys.modules["beside"]
    with pytest.raises(ValueError, match="source of the estimator 'beside:count' has changed"):
        hs.run(small_file, store, client)


def test_results_too_large_to_load_give_the_same_figures(study, store, monkeypatch):
    results = run_here(study, store, shard="0/3", chunk_replicates=2)
    results["estimate"] = results["estimate"].where(results["estimate"] < 0.85)
    expected = hs.describe(results)
    assert expected["failed"].any()
    monkeypatch.setattr(points, "VALUES_AT_ONCE", 0)
    assert points.loaded_if_small(results)["estimate"].chunks
    xr.testing.assert_allclose(hs.describe(results), expected, rtol=1e-12)


def test_a_partial_store_is_summarized_from_what_it_has(study, store, clean):
    found = hs.summarize(run_here(study, store, shard="0/2", chunk_replicates=5))
    assert found.equals(hs.summarize(clean.isel(replicate=slice(5))))
    assert (found["replicates"] == 5).all()
    assert (found["failed"] == 0).all()


@pytest.mark.heavy("most of the ready-made study variation_split")
def test_quadratic_variation_splits_gaussian_from_rosenblatt_paths(store):
    estimator, sizes = {"name": "quadratic_variation", "filter_order": 1}, [256, 1024, 4096]
    record = {"estimators": [estimator], "sizes": sizes, "paths": False}
    process, grid = {"order": [1, 2], "hurst": 0.6}, {"steps": 4096}
    study = hs.Study(process, grid=grid, record=record, replicates=1500, seed=1)
    found = hs.summarize(run_here(study, store)).isel(estimator=0, size=-1)
    gaussian, rosenblatt, error = found.sel(order=1), found.sel(order=2), (6 / 1500) ** 0.5
    assert abs(gaussian["skewness"]) < 4 * error < rosenblatt["skewness"]
    assert abs(gaussian["rate"] - 0.5) < 4 * gaussian["rate_error"]
    assert 0.5 - rosenblatt["rate"] > 4 * rosenblatt["rate_error"]
