"""`hs.identify`, its command and report, and the learned estimator.

Nearly all tests share one training, for the shortest length and the default seed.
"""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal

import hermsim as hs
from benchmarks.identify import drawn
from hermsim.analysis import simulated_results
from hermsim.analysis.verdicts import paragraphs
from hermsim_core.estimators.running import apply
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.inference.simulated import Design
from hermsim_core.kernels.variations import power_variations
from hermsim_core.learning import calibration, training
from hermsim_core.learning.bands import bands_of, distances, left_out_distances
from hermsim_core.learning.memory import independence_p_value
from hermsim_core.learning.networks import products
from hermsim_core.learning.summaries import summarise
from tests.workflow.support import assert_same_results, command, run_here

STEPS = 200
QUICK = {"kind": "increments", "replicates": 200, "progress": False}
ROSENBLATT = drawn(2, 0.75, STEPS, 40, seed=1)


def identified(rows, **options):
    """Many series, with no warning of those that get no order."""
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        return hs.identify(xr.DataArray(rows, dims=["replicate", "time"]), **QUICK | options)


@pytest.fixture(scope="module")
def found():
    return identified(ROSENBLATT)


@pytest.fixture(scope="module")
def named(found):
    """A series that is named as of order 2."""
    return ROSENBLATT[int((found["named_order"] == 2).argmax("replicate"))]


@pytest.fixture
def no_simulations(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("Something was simulated.")

    monkeypatch.setattr("hermsim_core.inference.simulated.plan_for", refuse)


@pytest.fixture
def file(named, tmp_path):
    pd.DataFrame({"<b>flow</b>": named}).to_csv(path := tmp_path / "flow.csv", index=False)
    return path


def test_the_variations_are_those_of_their_definition():
    lags = np.array([1, 3, 64])
    found = power_variations(ROSENBLATT[:2], lags)
    paths = np.cumsum(np.pad(ROSENBLATT[:2], [(0, 0), (1, 0)]), axis=1)
    for n, lag in enumerate(lags):
        sizes = np.abs(paths[:, 2 * lag :] - 2 * paths[:, lag:-lag] + paths[:, : -2 * lag])
        expected = np.column_stack([np.mean(sizes**power, axis=1) for power in (0.5, 1, 2)])
        np.testing.assert_allclose(found[:, n], expected, rtol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_is_found_the_interval_covers_and_the_test_holds_its_level(order):
    count = 200
    series = drawn(order, 0.75, STEPS, count, seed=10 + order)
    found = identified(series)
    true = found.sel(order=order)
    np.testing.assert_allclose(found["probability"].sum("order"), 1)
    # Guessing would be right for a third of them.
    assert (found["probability"].idxmax("order") == order).mean() > 0.8
    # The error of a share of the series, and that of a quantile of the simulations.
    error = np.sqrt(0.05 * 0.95 * (1 / count + 1 / QUICK["replicates"]))
    assert ((true["low"] <= 0.75) & (true["high"] >= 0.75)).mean() > 0.95 - 3 * error
    assert (true["p_value"] <= 0.05).mean() < 0.05 + 3 * error
    assert found["named_order"].isin([0, order]).mean() > 0.95
    if order > 1:
        whittle = apply(Whittle(), series, "increments")
        assert ((true["hurst"] - 0.75) ** 2).mean() < ((whittle - 0.75) ** 2).mean() * 0.8**2


@settings(max_examples=10)
@given(st.floats(-1e3, 1e3), st.integers(-200, 200), st.sampled_from([-1.7, 3.1]))
def test_location_scale_and_sign_do_not_matter(found, shift, exponent, factor):
    moved = identified(factor * 10.0**exponent * (ROSENBLATT[:2] + shift)).drop_vars("mean")
    xr.testing.assert_allclose(moved, found.isel(replicate=[0, 1]).drop_vars("mean"), atol=1e-6)


def test_a_later_call_simulates_nothing_and_other_series_do_not_matter(found, no_simulations):
    alone = identified(ROSENBLATT[:1], workers=3)
    xr.testing.assert_equal(alone, found.isel(replicate=[0]))
    path = np.cumsum(np.pad(ROSENBLATT[:1], [(0, 0), (1, 0)]), axis=1)
    xr.testing.assert_allclose(identified(path, kind="path"), alone)


def test_the_simulations_are_the_same_on_any_number_of_threads(found):
    one, three = training.Work(1), training.Work(3)
    groups = training.groups([hs.Hermite(order, 0.7) for order in (1, 2, 3, 4)], STEPS, 1, 0)
    summaries = [
        training.summaries_of(lambda group: training.batches(*group), groups, work)
        for work in (one, three)
    ]
    np.testing.assert_array_equal(*summaries)
    uncached = calibration.calibration_for.__wrapped__
    laws = [uncached(2, Design(STEPS, 200, 1), work).scores.summaries for work in (one, three)]
    np.testing.assert_array_equal(*laws)


@pytest.mark.heavy("it trains twice")
def test_a_training_is_the_same_on_any_number_of_threads(monkeypatch):
    scores = []
    for workers in (1, 3):
        monkeypatch.setattr(training, "_trainings", {})
        training.training_summaries.cache_clear()
        trained = training.training_for(STEPS, 5, training.Work(workers))
        scores.append(trained.hursts(summarise(ROSENBLATT), (1, 2, 3)))
    np.testing.assert_array_equal(*scores)


def test_what_an_order_says_does_not_depend_on_the_other_candidates(found):
    others = identified(ROSENBLATT, orders=(4, 2))
    assert others["order"].values.tolist() == [4, 2]
    names = ["hurst", "low", "high", "p_value"]
    xr.testing.assert_equal(others[names].sel(order=2), found[names].sel(order=2))


def test_an_order_that_was_left_out_is_noticed():
    found = identified(ROSENBLATT, orders=(1, 3))
    is_unnamed = found["named_order"] == 0
    assert is_unnamed.mean() > 0.5
    assert is_unnamed.where(found["other_probability"] >= 0.9, True).all()
    # Where the rival is likelier but not sure, the verdict names it.
    rivalled = found.isel(replicate=(~is_unnamed & (found["other_probability"] > 0.5)).values)
    assert "left out are more probable" in paragraphs(rivalled.isel(replicate=0))[0]


@pytest.mark.parametrize(("hurst", "is_warned"), [(0.2, False), (0.5, True), (0.75, False)])
def test_the_verdict_warns_where_the_orders_look_alike(hurst, is_warned):
    found = identified(drawn(1, hurst, STEPS, 20, seed=4))
    named = found.isel(replicate=(found["named_order"] == 1).values)
    nearest = int(abs(named["hurst"].sel(order=1) - hurst).argmin("replicate"))
    assert ("look alike" in paragraphs(named.isel(replicate=nearest))[0]) == is_warned


def test_a_series_that_is_no_hermite_process_gets_no_order():
    heavy_tailed = np.random.default_rng(1).standard_t(1, (20, STEPS))
    found = identified(heavy_tailed)
    is_rejected = (found["p_value"] <= 0.05).all("order")
    assert is_rejected.mean() > 0.5
    assert (found["named_order"].where(is_rejected, 0) == 0).all()


def test_independent_skewed_values_are_not_given_long_memory():
    count = 200
    found = identified(np.random.default_rng(1).gamma(4, size=(count, STEPS)))
    # The probabilities are misled, so it is the verdict that must hold back.
    assert (found["probability"].idxmax("order") == 2).mean() > 0.5
    assert (found["named_order"] > 1).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)
    doubted = found.isel(replicate=int((found["doubt"] == "no_memory").argmax("replicate")))
    text = str(hs.report(doubted))
    assert "no sign of long memory" in text
    assert "95% interval" not in text


def test_the_test_of_independence_holds_its_level_for_any_distribution():
    count = 2000
    rows = np.random.default_rng(1).standard_normal((count, STEPS))
    p_values = np.array([independence_p_value(row) for row in rows])
    assert np.mean(p_values <= 0.05) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / count))
    assert independence_p_value(-np.exp(3 * rows[0])) == pytest.approx(p_values[0])


def test_short_memory_leaves_no_order_and_points_to_fit():
    noise = drawn(1, 0.6, STEPS, 1, seed=2)[0]
    with pytest.warns(hs.HermsimWarning, match="finds short memory.*`fit`"):
        found = hs.identify(signal.lfilter([1, 0.9], [1], noise), **QUICK)
    assert (found["named_order"], found["doubt"]) == (0, "short_memory")
    text = str(hs.report(found))
    assert "Use hermsim's fit" in text
    assert "95% interval" not in text


def test_rounding_leaves_no_order_only_where_it_does_harm(named):
    def doubts(rows, spacing):
        rows = rows / rows.std(axis=1, keepdims=True)
        return set(identified(np.round(rows / spacing))["doubt"].values.tolist())

    gaussian = drawn(1, 0.7, STEPS, 1, seed=3)
    assert doubts(named[None], 0.15) == doubts(gaussian, 0.5) == {"rounded"}
    assert "rounded" not in doubts(named[None], 0.01) | doubts(gaussian, 0.15)


def test_a_table_is_read_and_checked_as_for_a_fit(named, tmp_path):
    dates = pd.date_range("2000-01-01", periods=STEPS + 5)
    table = pd.DataFrame({"a": np.pad(named, (5, 0), constant_values=np.nan), "b": 1.0}, dates)
    with pytest.warns(hs.HermsimWarning, match="constant"):
        found = hs.identify(table, **QUICK)
    assert found["steps"].values.tolist() == [STEPS, 0]
    assert found["named_order"].values.tolist() == [2, 0]
    assert found["doubt"].values.tolist() == ["", "no_estimate"]
    assert found["probability"].sel(column="b").isnull().all()

    found.to_netcdf(tmp_path / "found.nc", engine="scipy")
    saved = xr.load_dataset(tmp_path / "found.nc", engine="scipy")
    assert "order 2 (Rosenblatt)" in str(hs.report(saved.sel(column="a")))
    with pytest.raises(ValueError, match="several series"):
        hs.report(found)
    with pytest.raises(ValueError, match="has no series"):
        hs.report(found.sel(column="b"))
    with pytest.raises(ValueError, match="rests on all of them"):
        hs.report(found.sel(column="a", order=[1, 3]))
    with pytest.raises(ValueError, match="is not a fit"):
        hs.plot.fit(found.sel(column="a"), Figure())


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ROSENBLATT[0, :199], {}, "199 steps, and `identify` takes 200 to 131,072"),
        (ROSENBLATT[0], {"kind": "path"}, "199 steps"),
        (np.zeros(2**17 + 1), {}, "takes 200 to 131,072. Sum"),
        (np.append(ROSENBLATT[0, :150], [np.nan] * 50), {}, "150 steps once the NaN"),
        (np.tile(ROSENBLATT[:2].T, (2, 1)), {}, "pass dim=0"),
        (np.ones(STEPS), {}, "constant"),
        (ROSENBLATT[0], {"orders": (2, 5)}, "orders"),
        (ROSENBLATT[0], {"confidence": 95}, "confidence"),
        (ROSENBLATT[0], {"replicates": 10}, "replicates"),
        (ROSENBLATT[0], {"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(data, options, words, no_simulations):
    with pytest.raises(ValueError, match=words):
        hs.identify(data, **QUICK | options)


def test_the_progress_bar_counts_the_simulations(named, capsys, monkeypatch):
    monkeypatch.setattr(simulated_results, "_QUIET_SECONDS", 0)
    hs.identify(named, **QUICK | {"progress": True})
    assert "path" in capsys.readouterr().err


def test_the_plot_has_the_series_inside_its_own_band_and_outside_the_gaussian_one(found, named):
    figure = hs.plot.identify(hs.identify(named, **QUICK), Figure())

    def points_outside(ax):
        low, high, own = (line.get_ydata() for line in ax.lines)
        return np.sum((own < low) | (own > high))

    _, gaussian, rosenblatt, *_ = figure.axes
    assert gaussian.get_title().startswith("Order 1")
    assert points_outside(rosenblatt) <= 1 < points_outside(gaussian)


def test_the_command_gives_the_verdict_the_numbers_and_a_report(named, file, tmp_path):
    expected = hs.identify(named, **QUICK).sel(order=2)
    arguments = ["identify", file, "--kind", "increments", "--replicates", 200]
    printed = command(*arguments, "-o", page := tmp_path / "page.html")
    assert printed.exit_code == 0
    text = " ".join(printed.stdout.split())
    assert "order 2 (Rosenblatt)" in text
    assert f"{float(expected['low']):.3f} to {float(expected['high']):.3f}" in text
    assert "only if the series is exactly a Hermite process" in text
    html = page.read_text("utf-8")
    assert "data:image/png" in html
    assert "&lt;b&gt;flow" in html
    assert "<b>flow" not in html

    records = json.loads(command(*arguments, "--json", "--order", 2, "--order", 3).stdout)
    assert [record["order"] for record in records] == [2, 3]
    assert records[0]["hurst"] == pytest.approx(float(expected["hurst"]))
    refused = command(*arguments, "--sum", 2)
    assert refused.exit_code == 2
    assert "100 steps" in refused.stderr


def learned_study(steps=STEPS, replicates=6):
    record = {"estimators": ["learned", "whittle"]}
    grid = {"steps": steps}
    return hs.Study(hs.Hermite(2, 0.75), grid=grid, record=record, replicates=replicates, seed=3)


def test_the_learned_estimator_weighs_the_estimates_of_identify(found):
    series = xr.DataArray(ROSENBLATT, dims=["replicate", "time"])
    learned = hs.estimate(series, "learned", kind="increments")
    np.testing.assert_allclose(learned, (found["probability"] * found["hurst"]).sum("order"))


@pytest.mark.parametrize(
    ("steps", "words"), [(100, "at least 200"), ([200, 2**18], "takes 200 to 131,072")]
)
def test_a_study_refuses_a_length_that_cannot_be_learned(steps, words):
    with pytest.raises(ValueError, match=words):
        learned_study(steps)


@pytest.mark.heavy("it starts workers")
def test_workers_are_sent_the_training_and_give_the_same_values(client, tmp_path):
    here = run_here(learned_study(), tmp_path / "here.zarr")
    there = hs.run(learned_study(), client=client, chunk_replicates=1, progress=False)
    assert_same_results(here, there)
    own_trainings = client.run(lambda: training.training_summaries.cache_info().misses)
    assert set(own_trainings.values()) == {0}
    np.testing.assert_array_equal(
        here["estimate"].sel(estimator="learned").squeeze(), hs.estimate(here["path"], "learned")
    )


def test_a_store_resumes_and_never_mixes_two_trainings(store, tmp_path, monkeypatch):
    clean = run_here(learned_study(), tmp_path / "clean.zarr").load()
    run_here(learned_study(replicates=3), store)
    assert_same_results(run_here(learned_study(), store), clean)

    # Another version of the learning would give other networks.
    trained = training.training_for(STEPS, 1, training.Work())
    network = trained.hurst_networks[2]
    changed = trained.hurst_networks | {2: network._replace(intercepts=network.intercepts + 0.01)}
    monkeypatch.setattr(
        training, "_trainings", {(STEPS, 1): trained._replace(hurst_networks=changed)}
    )
    longer = learned_study(replicates=8)
    with pytest.raises(ValueError, match="the learned estimator gives"):
        run_here(longer, store)
    with pytest.raises(ValueError, match="the learned estimator gives"):
        run_here(longer, tmp_path / "new.zarr", reuse=store)
    fresh = run_here(longer, tmp_path / "fresh.zarr")
    assert_same_results(run_here(longer, store, overwrite=True), fresh)


def test_degenerate_series_get_no_order():
    steps = np.arange(float(STEPS))
    spike = steps == 77
    rows = np.array([spike, steps % 2, steps, np.sin(steps / 9), spike + 1e-9 * ROSENBLATT[0]])
    found = identified(rows)
    has_probabilities = np.isfinite(found["probability"]).all("order")
    assert (has_probabilities == (found["doubt"] != "no_estimate")).all()
    assert (found["named_order"] == 0).all()


def test_left_out_distances_are_those_from_a_band_without_the_row():
    rows = np.random.default_rng(1).standard_normal((24, 3))
    found = left_out_distances(bands_of(rows, 2), rows, products)
    for n in (0, 17):
        own = n // 12
        others = np.delete(rows[12 * own : 12 * own + 12], n % 12, axis=0)
        expected = distances(bands_of(others, 1), rows[[n]])
        # The ridge is all that the formula passes over.
        assert found[n, own] == pytest.approx(expected.item(), rel=1e-3)
