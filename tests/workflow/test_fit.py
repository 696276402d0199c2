import json
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import hermsim as hs
from benchmarks.coverage import autoregressive, coverage, drawn, fitted
from hermsim.analysis import simulated_results
from hermsim_core.inference import simulated
from tests.workflow.support import ROOT, command

NILE = ROOT / "notebooks" / "data" / "nile_minima.csv"
STEPS = drawn(2, 0.75, 200, 3, seed=1)
QUICK = {"kind": "increments", "replicates": 200, "orders": (1, 2), "rng": 1}


@pytest.mark.heavy("it fits 1,200 series")
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_intervals_cover_and_the_test_holds_its_level(order):
    found = coverage(order, 500, series=400, fits=1).mean()
    # The error of a share of 1,200 series, and that of a quantile of 1,000 simulations.
    error = np.sqrt(0.05 * 0.95 * (1 / 1200 + 1 / 1000))
    assert abs(found["hurst"] - 0.95) < 3 * error
    assert abs(found["mean"] - 0.95) < 3 * error
    assert found["rejected"] < 0.05 + 3 * error


def test_the_gaussian_model_fails_for_rosenblatt_series_and_is_rejected():
    found = fitted(drawn(2, 0.75, 1000, 200, seed=1), order=1, seed=1)
    assert ((found["low"] <= 0.75) & (found["high"] >= 0.75)).mean() < 0.8
    assert (found["p_value"] <= 0.05).mean() >= 0.9


def test_short_memory_is_rejected():
    found = fitted(autoregressive(100), order=1, seed=1)
    assert (found["p_value"] <= 0.05).mean() >= 0.9
    assert (found["misfit"] == "scaling").mean() >= 0.9


def test_a_seed_repeats_a_fit_on_any_threads_and_beside_any_other_series(tmp_path):
    first = hs.fit(STEPS[1], **QUICK | {"rng": None}, workers=1)
    assert dict(first.sizes) == {"order": 2}
    table = pd.DataFrame({"a": STEPS[0], "b": STEPS[1]}).assign(c=pd.Series(STEPS[2, :150]))
    again = hs.fit(table, **QUICK | {"rng": first.attrs["seed"]})
    assert again["steps"].values.tolist() == [200, 200, 150]
    xr.testing.assert_equal(*(x.reset_coords(drop=True) for x in (first, again.sel(column="b"))))
    first.to_netcdf(tmp_path / "fit.nc", engine="scipy")
    assert hs.plot.fit(xr.load_dataset(tmp_path / "fit.nc", engine="scipy"), Figure()).axes


def test_only_built_in_estimators_get_all_cores_by_default(monkeypatch):
    threads = set()

    class Own(hs.Estimator):
        def __call__(self, increments):
            threads.add(threading.get_ident())
            return np.log(np.abs(increments.sum(axis=1)) / increments.std(axis=1)) / 5

    monkeypatch.setattr(simulated_results, "CPU_COUNT", 3)
    asked = []
    monkeypatch.setattr(
        simulated, "ThreadPoolExecutor", lambda n: asked.append(n) or ThreadPoolExecutor(n)
    )
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        hs.fit(STEPS[0], **QUICK | {"orders": 1}, estimator=Own())
        assert (threads, asked) == ({threading.get_ident()}, [])
        hs.fit(STEPS[0], **QUICK | {"orders": 1})
    assert asked == [3]


@pytest.mark.parametrize("estimator", ["whittle", "dfa"])
@pytest.mark.parametrize("factor", [-3, 1e200])
def test_location_scale_and_sign_move_only_the_mean(estimator, factor):
    plain = hs.fit(STEPS[0], estimator=estimator, **QUICK)
    path = np.cumsum([0, *(factor * (STEPS[0] + 7))])
    moved = hs.fit(path, estimator=estimator, **QUICK | {"kind": "path"})
    for name in ("estimate", "hurst", "low", "high", "p_value"):
        np.testing.assert_allclose(moved[name], plain[name], atol=1e-7)
    np.testing.assert_allclose(moved["mean"] / factor, plain["mean"] + 7)
    widths = [each["mean_high"] - each["mean_low"] for each in (plain, moved)]
    np.testing.assert_allclose(widths[1] / abs(factor), widths[0], rtol=1e-5)
    assert plain["estimate"][0] == pytest.approx(
        hs.estimate(STEPS[0], estimator, kind="increments")
    )


def test_an_estimate_beyond_an_orders_range_is_handled_openly():
    with pytest.warns(hs.HermsimWarning, match="beyond an end of the range of H at order 2"):
        found = hs.fit(drawn(1, 0.2, 500, 1, seed=1)[0], **QUICK)
    assert found["at_end"].values.tolist() == [False, True]
    assert found["low"][0] < 0.2 < found["high"][0]
    second = found.sel(order=2)
    assert second["hurst"] == pytest.approx(0.5, abs=0.002)
    assert second[["low", "high", "mean_low", "mean_high"]].to_dataarray().isnull().all()
    assert second["p_value"] < 0.05
    assert "no H fits" in [
        t.get_text() for ax in hs.plot.fit(found, Figure()).axes for t in ax.texts
    ]


def test_a_progress_bar_shows_only_on_long_work(capsys, monkeypatch):
    monkeypatch.setattr(simulated_results, "_QUIET_SECONDS", 3600)
    hs.fit(STEPS[0], **QUICK)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(simulated_results, "_QUIET_SECONDS", 0)
    hs.fit(STEPS[0], **QUICK)
    assert "path" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (STEPS[0, :30], {}, "needs at least 50"),
        (np.zeros(2**23), {}, "limit of a fit"),
        (np.ones(100), {}, "constant"),
        (STEPS[0], {"orders": [1, 1]}, "orders"),
        (STEPS[0], {"orders": 0}, "orders"),
        (STEPS[0], {"confidence": 95}, "confidence = 95"),
        (STEPS[0], {"confidence": 0.99}, "from 1,000"),
        (STEPS[0], {"kind": "returns"}, "kind = 'returns'"),
    ],
)
def test_bad_input_is_explained(data, options, words):
    with pytest.raises(ValueError, match=words):
        hs.fit(data, **QUICK | options)


def test_a_plot_never_shows_another_series():
    fits = [hs.fit(steps, **QUICK) for steps in STEPS[:2]]
    joined = xr.concat(fits, "run")
    with pytest.raises(ValueError, match="several series"):
        hs.plot.fit(joined, Figure())
    with pytest.raises(ValueError, match="joined"):
        hs.plot.fit(joined.isel(run=1), Figure())


def test_the_command_gives_what_python_does():
    result = command("fit", NILE, "--kind", "increments", "--order", 1, "--json")
    (record,) = json.loads(result.stdout)
    levels = pd.read_csv(NILE, comment="#")["level"]
    expected = hs.fit(levels, kind="increments", orders=1, rng=record["seed"])
    assert {name: record[name] for name in expected} == {k: v.item() for k, v in expected.items()}
    assert "long memory" in command("fit", NILE, "--kind", "increments", "--order", 1).stdout


@pytest.mark.heavy("Chromium")
def test_the_report_in_a_browser(tmp_path):
    name = "<b>x</b> {{ 7 * 7 }}"
    spoilt = np.where(np.arange(200) == 9, -9999, STEPS[0])
    pd.DataFrame({name: spoilt}).to_csv(tmp_path / "data.csv", index=False)
    options = ["--kind", "increments", "--replicates", 200, "-o", tmp_path / "fit.html"]
    with warnings.catch_warnings(action="always"):
        assert command("fit", tmp_path / "data.csv", *options).exit_code == 0
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page()
        page.goto((tmp_path / "fit.html").as_uri())
        assert page.inner_text("h1") == f"data.csv: {name}"
        assert "-9999 at position 9" in page.locator(".caution").first.inner_text()
        assert "This is the interval to quote" in page.inner_text("#conclusions")
        assert "do not hold, and are not given" in page.inner_text("#models")
        assert page.evaluate("document.images[0].naturalWidth") > 500
