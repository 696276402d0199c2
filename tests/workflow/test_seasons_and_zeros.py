"""Warnings about cycles of the calendar, true zeros, strong short memory and shifts."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar
from scipy import signal

import hermsim as hs
from benchmarks.alarms import CALENDARS, seasons_found
from tests.workflow.support import command

X = np.diff(hs.simulate(hs.Hermite(1, 0.7), 2000, rng=1).values) * 2000**0.7
DAYS = pd.date_range("2001-03-07", periods=2000)
HOLIDAYS = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
TRADING_DAYS = pd.date_range("2001-03-07", periods=2000, freq=HOLIDAYS)


def warnings_of(data, kind="increments"):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hs.estimate(data, kind=kind)
    return " ".join(str(each.message) for each in caught)


def yearly_sine(dates):
    return np.sin(2 * np.pi * np.asarray(dates.day_of_year) / 365.25)


def test_a_yearly_sine_in_2000_days_is_found():
    assert seasons_found(hs.Hermite(1, 0.7), "2,000 days, yearly", 1, series=20, seed=1) == 20


@pytest.mark.heavy("it simulates 280 dated series")
@pytest.mark.parametrize("calendar", CALENDARS)
def test_cycles_of_every_calendar_are_found_and_seldom_imagined(calendar):
    assert seasons_found(hs.Hermite(2, 0.7), calendar, 1.5, series=10, seed=1) >= 8
    clean = [seasons_found(hs.Hermite(order, 0.85), calendar, 0, 10, order) for order in (1, 2, 3)]
    assert sum(clean) <= 1


@pytest.mark.parametrize(
    ("dates", "cycle", "words"),
    [
        (DAYS, yearly_sine, "yearly cycle of about 365 steps.*--season 365"),
        (TRADING_DAYS, yearly_sine, "yearly cycle of about 25. steps.*--season 365"),
        (TRADING_DAYS, lambda dates: dates.day_of_week == 0, "weekly.*--season 5 .*--sum 5"),
        (pd.date_range("1980", periods=2000, freq="W"), yearly_sine, "yearly.*--season 52"),
        (pd.date_range("1800", periods=2000, freq="ME"), yearly_sine, "--season 12 .*--sum 12"),
        (pd.date_range("2020", periods=2000, freq="h"), lambda at: at.hour > 17, "--season 24"),
    ],
    ids=["days", "holidays", "mondays", "weeks", "months", "hours"],
)
@pytest.mark.filterwarnings("always::hermsim.HermsimWarning")
def test_the_option_that_is_named_removes_the_cycle(dates, cycle, words, tmp_path):
    series = pd.Series(X + cycle(dates), dates.rename("date"), name="x")
    message = warnings_of(series)
    assert re.search(words, message)
    series.to_csv(tmp_path / "data.csv")
    arguments = ["estimate", tmp_path / "data.csv", "--kind", "increments"]
    assert "cycle" in command(*arguments).stderr
    cured = command(*arguments, *re.search(r"(--season) (\d+)", message).groups())
    assert cured.exit_code == 0
    assert "cycle" not in cured.stderr


def test_too_few_cycles_get_another_remedy():
    message = warnings_of(pd.Series(X + 2 * yearly_sine(DAYS), DAYS)[:800])
    assert "Subtract a fitted sine" in message
    assert "--season" not in message


def test_a_cycle_is_found_whatever_the_time_zone_or_the_missing_ends():
    series = pd.Series(X + yearly_sine(DAYS), DAYS)
    assert "yearly cycle" in warnings_of(series.tz_localize("Europe/Paris"))
    assert "yearly cycle" in warnings_of(series.to_period())
    assert "'late' has a yearly" in warnings_of(
        pd.DataFrame({"clean": pd.Series(X, DAYS), "late": series[200:]})
    )


@pytest.mark.parametrize(
    ("added", "words"),
    [(np.linspace(0, 5, 2000), "has a trend"), (3 * (np.arange(2000) > 900), "has a shift")],
)
def test_a_drift_is_no_season_and_its_estimator_is_named(added, words):
    message = warnings_of(pd.Series(X + added, DAYS))
    assert words in message
    assert "local_whittle_shifts" in message


def test_strong_short_memory_is_named_beside_a_path():
    white = np.random.default_rng(1).standard_normal(1000)
    message = warnings_of(50 + signal.lfilter([1, 0.5], [1, -0.95], white))
    for words in ("pass kind='path'", "strong short memory", "overall interval of `fit`"):
        assert words in message


AMOUNTS = {
    "traffic": np.where(X > -1.2, np.round(800 * np.exp(X)), 0),
    "rain": np.round(5 * np.maximum(X - 0.3, 0) ** 1.5, 1),
    "losses": np.minimum(X, 0),
}


@pytest.mark.parametrize("name", AMOUNTS)
def test_true_zeros_are_not_called_filled(name):
    assert not warnings_of(AMOUNTS[name])
    assert not warnings_of(np.cumsum(AMOUNTS[name]), kind="path")


def test_a_filled_stretch_is_still_found_among_true_zeros():
    traffic = AMOUNTS["traffic"].copy()
    traffic[1000:1060] = 1234
    assert re.search("filled in.*position 1000 to position 1059", warnings_of(traffic))


@pytest.mark.parametrize("amounts", [AMOUNTS["traffic"], np.exp(X)], ids=["idle", "never idle"])
def test_a_run_of_zeros_unlike_the_others_is_named(amounts):
    broken = amounts.copy()
    broken[999:1201] = [amounts.mean(), *np.zeros(200), amounts.mean()]
    assert re.search("idle for 200 steps.*position 1000 to position 1199", warnings_of(broken))


@pytest.mark.parametrize("level", [0, 6], ids=["among both signs", "far below the rest"])
def test_zeros_that_are_no_natural_floor_are_still_called_filled(level):
    holed = np.where(np.arange(2000) % 100 < 5, 0, X + level)
    assert "filled in" in warnings_of(holed)
