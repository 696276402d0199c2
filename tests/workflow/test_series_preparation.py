"""The options that choose, transform and group the series of a file."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hermsim as hs
from hermsim.series.containers import from_table, read
from hermsim.series.preparation import Preparation
from hermsim.series.review import moves_in_proportion
from hermsim.series.window import Window
from tests.workflow.support import command

PATH = hs.simulate(hs.Hermite(1, 0.7), 1200, rng=2).values
X = np.diff(PATH)
MONTHS = pd.date_range("1901", periods=len(X), freq="MS")


@pytest.fixture
def run(tmp_path):
    def run(columns, options, name="estimate"):
        pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
        with warnings.catch_warnings(action="always"):
            return command(name, tmp_path / "data.csv", *options.split())

    return run


def test_the_steps_are_taken_in_the_documented_order(run):
    table = {"date": MONTHS, "x": np.exp(100 * X + np.sin(MONTHS.month))}
    options = "--kind increments --json --sum 5 --season 12 --log --to 1990 --from 1911"
    result = run(table, options)
    by_month = np.log(table["x"].to_numpy()[120:1080]).reshape(-1, 12)
    sums = (by_month - by_month.mean(axis=0)).reshape(-1, 5).sum(axis=1)
    expected = hs.estimate(sums, kind="increments")
    assert json.loads(result.stdout)[0]["estimate"] == pytest.approx(expected)
    assert result.stderr == ""


@settings(max_examples=25, derandomize=True)
@given(st.integers(2, 30), st.integers(1, 9), st.integers(100, 200), st.integers(0, 99))
def test_a_path_and_its_increments_agree_whatever_cycle_was_added(period, block, count, seed):
    cycle = np.random.default_rng(seed).normal(size=period)
    steps = X[:count] + np.resize(cycle, count)
    preparation = Preparation(season=period, block=block)

    def prepared(values, kind):
        with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
            return preparation.apply(read({"x": values}), kind).array.values[0]

    sums = prepared(steps, "increments")
    assert len(sums) == count // block
    path = prepared(np.cumsum([3, *steps]), "path")
    np.testing.assert_allclose(np.diff(path), sums, atol=1e-12)
    # Of the cycle only its mean is left.
    level = block * (steps.mean() - X[:count].mean())
    np.testing.assert_allclose(sums, prepared(X[:count], "increments") + level, atol=1e-12)


def test_blocks_keep_their_times_and_names():
    data = read(pd.DataFrame({"flow": X}, MONTHS))
    with pytest.warns(hs.HermsimWarning, match="only 3 of its 7 steps"):
        summed = Preparation(block=7).apply(data, "increments")
    assert summed.times.tolist() == MONTHS[:-3:7].tolist()
    assert summed.name((0,)) == "The column 'flow'"
    thinned = Preparation(block=11).apply(data, "path")
    assert thinned.times.tolist() == MONTHS[::11].tolist()
    np.testing.assert_array_equal(thinned.array[0], X[::11])


def test_a_season_follows_the_calendar():
    working_days = pd.bdate_range("2020", periods=500).delete(range(7, 500, 31))
    days = pd.date_range("1990", "2010")
    day_of_year = (100 * days.month + days.day).where((days.month != 2) | (days.day != 29), 228)
    for dates, cycle, period in (
        (working_days, working_days.day_of_week, 5),
        (days, day_of_year, 365),
    ):
        data = read(pd.DataFrame({"x": np.sin(cycle.to_numpy())}, dates))
        assert np.ptp(Preparation(season=period).apply(data, "increments").array.values) < 1e-12
    with pytest.raises(ValueError, match="does not keep step"):
        Preparation(season=10).apply(read(pd.DataFrame({"x": X[:484]}, working_days)), "increments")


HOURS = pd.date_range("1990-12-30", periods=100, freq="h")


@pytest.mark.parametrize(
    ("times", "start", "end", "rows"),
    [
        (HOURS, None, "1990", range(48)),
        (HOURS.tz_localize("Asia/Tokyo"), "1991", "1991-01-01", range(48, 72)),
        (HOURS, "1990-12-30 05:00", "1990-12", range(5, 48)),
        (HOURS[::-1], "1990Q4", "1990Q4", range(48)),
        (pd.Index(1989 + np.arange(100) / 12), "1990", "1990", range(12, 24)),
        (pd.Index(np.arange(100) / 4), "1", "5", range(4, 21)),
    ],
)
def test_a_window_includes_both_ends_whole(times, start, end, rows):
    table = pd.DataFrame({"x": X[:100]}, times)
    data = from_table(table, window=Window(start, end))
    assert data.times.tolist() == times.sort_values()[list(rows)].tolist()
    np.testing.assert_array_equal(data.array[0], table["x"][data.times])


DATED = pd.DataFrame({"date": MONTHS, "x": X})
WITH_A_GAP = DATED.drop(range(24, 30))


def test_a_gap_outside_the_window_does_not_matter(run):
    result = run(WITH_A_GAP, "--kind increments --from 1904 --season 12")
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (DATED.assign(x=np.arange(1200) % 7), "--log", "has 0 at position 0 (1901-01-01)"),
        (WITH_A_GAP, "--season 12", "a gap from 1902-12-01 to 1903-07-01"),
        (DATED, "--season 500", "3 whole cycles"),
        (DATED, "--season 1.5", "whole number"),
        (DATED, "--season 12 --estimator log_periodogram", "Use local_whittle"),
        (DATED, "--sum 0", "whole number"),
        (DATED, "--sum 1000", "fewer than two blocks"),
        (DATED[["x"]], "--from 5", "need times"),
        (DATED, "--from 01/02/1950", "Write the year first"),
        (DATED, "--from 1960 --to 1950", "run from 1901-01-01 to 2000-12-01"),
        (DATED, "--by site", "no column 'site'"),
        (DATED, "--by date", "1,200 groups"),
        (DATED.assign(site="A"), "--by site=B", "one of ['A']"),
        (DATED.assign(site=["A", *[""] * 1199]), "--by site", "empty at position 1"),
    ],
)
def test_what_cannot_be_done_is_explained(table, options, words, run):
    result = run(table, f"--kind increments {options}")
    assert result.exit_code == 2
    assert words in result.stderr


GROUPS = {"site": np.repeat(["A", "B", "C"], [100, 100, 5]), "x": X[:205]}
QUICK_FIT = "--kind increments --order 1 --replicates 200 --no-progress"


def test_a_group_that_fails_is_named_and_the_others_go_on(run):
    result = run(GROUPS, "--kind increments --by site --json")
    assert [each["estimate"] is None for each in json.loads(result.stdout)] == [False, False, True]
    assert "site = C has no result" in result.stderr


def test_each_group_is_fitted_as_if_it_were_alone(run):
    records = json.loads(run(GROUPS, f"{QUICK_FIT} --by site --json", "fit").stdout)
    (alone,) = json.loads(run({"x": X[100:200]}, f"{QUICK_FIT} --json", "fit").stdout)
    assert [each["group"] for each in records] == ["A", "B"]
    assert records[1] == {"group": "B"} | alone
    printed = run(GROUPS, f"{QUICK_FIT} --by site", "fit").stdout
    assert [line for line in printed.splitlines() if "site" in line] == ["site = A", "site = B"]


def test_a_report_is_of_one_group(run, tmp_path):
    options = f"{QUICK_FIT} --season 4 -o {tmp_path / 'fit.html'} --by site"
    assert "--by site=A" in run(GROUPS, options, "fit").stderr
    assert not (tmp_path / "fit.html").exists()
    assert run(GROUPS, f"{options}=B", "fit").exit_code == 0
    assert "x, site = B, season of 4 removed" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_price_gets_a_hint_until_logarithms_are_taken(run):
    prices = {"close": 20 * np.exp(2.5 * PATH / np.ptp(PATH))}
    assert run(prices, "--kind path").stderr.count("add --log") == 1
    result = run(prices, "--kind path --log --json")
    assert result.stderr == ""
    assert json.loads(result.stdout)[0]["estimate"] == pytest.approx(hs.estimate(PATH))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_path_that_is_only_positive_is_seldom_taken_for_a_price(order):
    process = hs.Hermite(order, 0.75)
    paths = hs.simulate(process, 1000, method="lattice", replicates=100, rng=1).values
    shapes = (paths - paths.min(axis=1, keepdims=True)) / np.ptp(paths, axis=1, keepdims=True)
    assert sum(map(moves_in_proportion, 1 + 2 * shapes)) <= 3
    assert sum(map(moves_in_proportion, 10**shapes)) >= 95
