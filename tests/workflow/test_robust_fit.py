"""The intervals and tests of `fit` that allow for short memory, and its verdict."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hermsim as hs
from benchmarks.robust import covered_cases, figures, filtered
from hermsim.analysis.conclusions import conclusions, narrow_is_usable, rows
from tests.workflow.support import command

QUICK = {"kind": "increments", "replicates": 200, "rng": 1, "progress": False}


def series_of(case, steps, count=1):
    return case.draw(steps + 300, count, 1)[:, 300:].squeeze()


def quiet_fit(data, **options):
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        return hs.fit(data, **QUICK | options)


def error_of_share(share, count):
    return np.sqrt(share * (1 - share) / count)


@pytest.mark.heavy("it fits 1,000 series")
def test_the_overall_intervals_cover_under_short_memory():
    cases = [filtered(order, 0.7, ar=(0.3,)) for order in (1, 2, 3)]
    cases += [filtered(1, 0.5, ar=(0.9,)), filtered(1, 0.5, ar=(0.25,))]
    found = figures(cases, steps=400, count=200)
    least = 0.95 - 3 * error_of_share(0.95, 200)
    assert (found["hurst"] >= least).all()
    assert (found["mean"] >= least).all()
    assert found["width"][1] < 1.5
    assert (found["long_memory"][-2:] <= 0.07).all()
    assert (found["not_gaussian"][1:3] > 0.9).all()


@pytest.mark.heavy("it fits 600 series")
def test_the_interval_is_narrow_enough_to_find_long_memory():
    # `make bench BENCH=robust` goes through all the cases.
    found = figures(list(covered_cases())[:2], steps=2000, count=300)
    assert (found[["hurst", "mean"]].to_dataarray() >= 0.9).all()
    plain = found.isel(case=0)
    assert plain["width"] <= 0.28
    assert plain["long_memory"] >= 0.85
    assert plain["short_memory"] <= 0.05 + 3 * error_of_share(0.05, 300)
    assert plain["not_gaussian"] <= 0.05 + 3 * error_of_share(0.05, 300)


@functools.cache
def autoregressive_fit():
    """Gaussian noise with H = 0.7, whose filter makes it look like order 3 to the exact models."""
    return quiet_fit(series_of(filtered(1, 0.7, ar=(0.3,)), 2000, count=20))


def test_short_memory_is_never_taken_for_a_higher_order():
    found = autoregressive_fit()
    assert (found["p_value"].sel(order=3) > 0.05).sum() >= 5
    assert (found["short_memory_p_value"] <= 0.05).all()
    assert not narrow_is_usable(found).any()
    # Even where the test of short memory has missed it, a failure of scaling speaks for no order.
    missed = found.assign(short_memory_p_value=1.0, gaussian_p_value=1.0)
    by_scaling = (found["misfit"] == "scaling").sel(order=1, drop=True)
    assert by_scaling.any()
    assert not (narrow_is_usable(missed) & by_scaling).sel(order=[2, 3]).any()


def test_the_verdict_leads_with_the_overall_interval_and_leaves_out_contradicted_ones():
    one = autoregressive_fit().isel(dim_0=0)
    first, _, assumptions, narrow = conclusions(one)
    assert f"{float(one['overall_low']):.2f} to {float(one['overall_high']):.2f}" in first
    for remedy in ("local_whittle_noise", "local_whittle_shifts", "--season"):
        assert remedy in assumptions
    assert "has short memory" in narrow
    assert rows(one) == []


def test_python_warns_only_where_the_narrow_intervals_are_contradicted():
    with pytest.warns(hs.HermsimWarning, match="`low` and `high` should not be used"):
        hs.fit(series_of(filtered(1, 0.7, ar=(-0.5,)), 500), orders=1, **QUICK)
    exact = hs.fit(series_of(filtered(1, 0.7), 500), **QUICK)
    assert "no short memory at all" in conclusions(exact)[-1]
    gaussian = exact.assign(gaussian_p_value=1.0, p_value=xr.ones_like(exact["p_value"]))
    assert [bool(row["H"]) for row in rows(gaussian)] == [True, False, False]


@pytest.mark.parametrize("sums", [1, 2])
def test_a_series_above_the_range_of_every_model_gets_an_interval(sums):
    increments = series_of(filtered(1, 0.7), 2000, count=20)
    for _ in range(sums):
        increments = increments.cumsum(axis=1)
    found = quiet_fit(increments, orders=(1, 2))
    truth = 0.7 + sums
    assert ((found["overall_low"] < truth) & (truth < found["overall_high"])).sum() >= 16
    assert found["low"].isnull().all()
    one = found.isel(dim_0=int(found["overall_low"].argmax("dim_0")))
    assert one["overall_mean_high"] == np.inf
    assert "not stationary" in conclusions(one)[0]
    assert hs.plot.fit(one, Figure()).axes


def test_a_strong_autoregression_with_a_moving_average_is_not_called_long_memory():
    found = quiet_fit(series_of(filtered(1, 0.5, ar=(0.95,), ma=(0.6,)), 2000, 30), orders=1)
    assert found["has_long_memory"].sum() <= 3


def test_the_overall_answer_does_not_depend_on_the_estimator_or_the_units():
    series = series_of(filtered(2, 0.7, ar=(0.3,)), 300)
    plain = quiet_fit(series, orders=2)
    other = quiet_fit(-1e150 * (series + 7), orders=(1, 2), estimator="dfa")
    for name in ("overall_hurst", "overall_low", "overall_high", "gaussian_p_value"):
        assert float(other[name]) == pytest.approx(float(plain[name]), abs=1e-6)
    assert -other["overall_mean_low"] / 1e150 - 7 == pytest.approx(
        float(plain["overall_mean_high"])
    )


@pytest.mark.parametrize("kind", ["increments", "path"])
def test_the_plot_keeps_the_dates_and_the_name(kind, tmp_path):
    days = pd.date_range("1890-03-01", periods=200, tz="Asia/Tokyo")
    values = series_of(filtered(1, 0.7), 200)
    values = values.cumsum() if kind == "path" else values
    values[:5] = np.nan
    found = quiet_fit(pd.Series(values, days, name="flow in $"), kind=kind, orders=1)
    found.to_netcdf(tmp_path / "fit.nc", engine="scipy")
    figure = hs.plot.fit(xr.load_dataset(tmp_path / "fit.nc", engine="scipy"), Figure())
    assert figure.axes[0].get_title() == "flow in $"
    expected = days.tz_localize(None)[5 + (kind == "path") :]
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), expected)
    assert figure.axes[-1].get_xlabel() == "short-memory terms"


def test_a_fit_that_the_last_release_saved_is_still_drawn():
    found = quiet_fit(series_of(filtered(1, 0.7), 100), orders=1)
    released = ["estimate", "hurst", "low", "high", "mean", "mean_low", "mean_high", "p_value"]
    assert hs.plot.fit(found[[*released, "at_end", "misfit"]], Figure()).axes


def test_the_command_makes_no_claim_of_long_memory_for_an_autoregression(tmp_path):
    np.savetxt(tmp_path / "series.txt", series_of(filtered(1, 0.5, ar=(0.25,)), 400))
    result = command("fit", tmp_path / "series.txt", "--kind", "increments", "--replicates", 200)
    text = " ".join(result.stdout.split())
    assert text.startswith("From 400 steps: H is about")
    assert "no clear sign of long memory" in text
    assert "has long memory" not in text


def test_an_estimator_that_allows_for_noise_does_not_lend_that_to_the_intervals():
    series = series_of(filtered(1, 0.8), 300)
    with pytest.warns(hs.HermsimWarning) as caught:
        hs.fit(series, estimator="local_whittle_noise", orders=1, **QUICK)
    assert any("no interval of a fit does" in str(each.message) for each in caught)


@pytest.mark.parametrize("filters", [{"ar": (0.95,), "ma": (-0.85,)}, {"ma": (-0.9,)}])
def test_an_arma_model_that_the_interval_misses_is_named(filters):
    with pytest.warns(hs.HermsimWarning) as caught:
        found = hs.fit(series_of(filtered(1, 0.5, **filters), 1000, 30), orders=1, **QUICK)
    assert any("ARMA(1, 1)" in str(each.message) for each in caught)
    is_missed = (found["overall_low"] > 0.5) | (found["overall_high"] < 0.5)
    assert is_missed.sum() >= 10
    assert (is_missed & ~found["arma_fits_as_well"]).sum() <= 3
    named = found.isel(dim_0=int((is_missed & found["arma_fits_as_well"]).argmax("dim_0")))
    assert "does not show that H differs from 1/2" in conclusions(named)[0]


def test_a_series_that_is_not_gaussian_is_offered_no_gaussian_interval():
    found = quiet_fit(series_of(filtered(1, 0.7), 500)).assign(gaussian_p_value=0.001)
    assert found["p_value"].sel(order=1) > 0.05
    assert not narrow_is_usable(found).sel(order=1)
