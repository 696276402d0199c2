"""Data as people have it is read rightly, or its fault is named."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar
from pandas.tseries.offsets import CustomBusinessDay

import hermsim as hs
from benchmarks.alarms import HURSTS, alarms

P = hs.simulate(hs.Hermite(1, 0.75), 4095, rng=2).values
S = pd.Series(P, pd.date_range("2020-01-01", periods=len(P), freq="h"))
H = hs.estimate(P)
Z = np.random.default_rng(0).standard_normal(2000)
K = np.arange(2000)
NILE = Path(__file__).parents[2] / "notebooks" / "data" / "nile_minima.csv"


def warned(data, words, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = hs.estimate(data, **options)
    assert words in " ".join(str(each.message) for each in caught)
    assert {each.filename for each in caught} == {__file__}
    return found


def test_the_clean_path_is_read_quietly():
    assert round(H, 3) == 0.749
    assert hs.estimate(S) == hs.estimate(S[::-1]) == H
    assert hs.estimate(S + 100) == pytest.approx(H)


def test_increments_with_no_kind_are_warned_of():
    for path in hs.simulate(hs.Hermite(1, 0.9), 500, replicates=50, rng=1).values:
        warned(np.diff(path), "kind='increments'")
    warned(np.diff(P, prepend=0), "kind='increments'")


def test_the_nile_minima_are_increments():
    levels = pd.read_csv(NILE, comment="#", index_col="year")["level"]
    assert round(warned(levels, "kind='increments'"), 2) == 0.11
    assert round(hs.estimate(levels, kind="increments"), 2) == 0.84


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"])
def test_rows_that_were_sorted_as_text_get_the_order_of_time(form):
    as_text = S.set_axis(S.index.strftime(form)).sort_index()
    assert warned(as_text, "sorted") == H
    assert warned(as_text.set_axis(pd.to_datetime(as_text.index, format=form)), "sorted") == H
    assert warned(as_text.rename("x").reset_index(), "sorted")["x"] == H
    assert warned(xr.DataArray(as_text), "sorted") == H


def test_dates_that_can_be_read_in_two_ways_are_refused():
    texts = [f"{a:02}/{b:02}/2020" for a in range(1, 13) for b in range(1, 13)]
    shuffled = pd.Series(P[:144], np.random.default_rng(1).permutation(texts))
    with pytest.raises(ValueError, match="two ways"):
        hs.estimate(shuffled)


def test_duplicates_are_named():
    twice = pd.concat([S, S[::3]]).sort_index()
    assert warned(twice, "1,366 duplicate rows were left out, at the times 2020-01-01;") == H
    warned(pd.concat([S, S[::3] + 1]).sort_index(), "duplicate times, with other values")
    warned(twice.to_numpy(), "duplicate rows")


def test_gaps_are_named():
    cut = S.drop(S.index[1000:1500])
    warned(cut, "a gap, with about 500 rows missing: 2020-02-11 15:00:00 to 2020-03-03 12:00:00")
    for freq in ("h", "D", "B", "W", "MS"):
        whole = S.set_axis(pd.date_range("1800-01-01", periods=len(S), freq=freq))
        warned(whole.sample(frac=0.7, random_state=1).sort_index(), "gaps")
        warned(whole.drop(whole.index[1000:1500]), "a gap")
    warned(pd.Series(P).drop(range(1000, 1500)), "999 to 1500")


def trading_hours():
    days = pd.bdate_range("2020-01-01", periods=600)
    return pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in days for h in range(9, 16)])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range(
            "2000", periods=4096, freq=CustomBusinessDay(calendar=USFederalHolidayCalendar())
        ),
        pd.bdate_range("2000", periods=4096, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.date_range("1800", periods=4096, freq="ME"),
        pd.period_range("1800", periods=4096, freq="M"),
        pd.date_range("1800", periods=4096, freq="MS").strftime("%d/%m/%Y"),
        pd.date_range("1960", periods=4096, freq="D").strftime("%m/%d/%y"),
        pd.date_range("2020", periods=4096, freq="h", tz="Europe/Paris"),
        pd.date_range("2020", periods=4096, freq="D", tz="Europe/Paris"),
        trading_hours()[:4096],
        pd.Index(np.round(1800 + np.arange(4096) / 12, 2)),
    ],
    ids=[
        "holidays",
        "sundays",
        "months",
        "periods",
        "text",
        "years",
        "clocks",
        "days",
        "hours",
        "decimal",
    ],
)
def test_calendars_pass_quietly(times):
    assert hs.estimate(S.set_axis(times)) == H


FILLS = {
    "linear": lambda s: s.interpolate(),
    "time": lambda s: s.interpolate("time"),
    "cubic": lambda s: s.interpolate("cubic"),
    "pchip": lambda s: s.interpolate("pchip"),
    "akima": lambda s: s.interpolate("akima"),
    "quintic": lambda s: s.interpolate("polynomial", order=5),
    "nearest": lambda s: s.interpolate("nearest"),
    "forward": lambda s: s.ffill(),
    "mean": lambda s: s.fillna(s.mean()),
    "copy": lambda s: s.fillna(s.shift(168)),
}


@pytest.mark.parametrize("digits", [15, 5, 4])
@pytest.mark.parametrize("how", FILLS)
def test_filled_stretches_are_named_however_they_were_filled(how, digits):
    holed = S.copy()
    for start in (500, 1500, 3000):
        holed.iloc[start : start + 60] = np.nan
    filled = FILLS[how](holed).round(digits)
    warned(filled, "filled in")
    warned(filled.diff(), "filled in", kind="increments")


def test_the_place_of_a_filled_stretch_is_given():
    holed = S.copy()
    holed.iloc[1000:1010] = np.nan
    warned(holed.interpolate(), "position 999 (2020-02-11 15:00:00) to position 1010")
    warned(S.mask(np.arange(4096) % 10 == 5).interpolate(), "filled in")


def test_coarse_rounding_is_named_and_fine_rounding_is_not():
    warned(P.round(2), "rounded to multiples of 0.01")
    warned((P * 400).round() / 4 + 0.1, "rounded to multiples of 0.25")
    warned(P.round(3).astype(np.float32), "rounded to multiples of 0.001")
    for fine in (P.round(4), P.round(6), P.astype(np.float32)):
        assert hs.estimate(fine) == pytest.approx(H, abs=0.002)


def test_a_code_for_a_missing_value_is_named_with_its_position():
    steps = np.diff(P) / np.diff(P).std()
    steps[1234] = -9999
    warned(steps, "-9999 at position 1234", kind="increments")
    steps[::50] = -9999
    warned(steps, "and 80 more", kind="increments")
    warned(S.mask(np.arange(4096) == 7, -99), "-99 at position 7 (2020-01-01 07:00:00).")


@pytest.mark.parametrize(
    ("added", "words", "remedy"),
    [
        (2 * np.sin(2 * np.pi * K / 12), "a cycle of about 12 steps", "Subtract the mean of each"),
        (np.sin(2 * np.pi * K / 365.25), "a cycle of about", "Subtract the mean of each"),
        (3 * K / 2000, "a trend", "Subtract a fitted line"),
        (1.5 * (K > 1000), "a shift", "near position 100"),
    ],
)
def test_cycles_trends_and_shifts_are_named_with_a_remedy(added, words, remedy):
    for part in (words, remedy):
        warned(Z + added, part, kind="increments")
    warned(np.cumsum(Z + added), words, kind="path")


def test_missing_values_at_the_ends_are_dropped():
    assert hs.estimate(S.diff(), kind="increments") == pytest.approx(H)
    ragged = pd.DataFrame({"a": S, "b": S[100:3000]})
    assert hs.estimate(ragged, kind="path").tolist() == [H, hs.estimate(P[100:3000], kind="path")]
    with pytest.raises(ValueError, match=r"first at position 9 \(2020-01-01 09:00:00\)"):
        hs.estimate(S.mask(np.arange(4096) == 9))


def test_a_path_that_blew_up_gets_no_estimate():
    with pytest.warns(hs.HermsimWarning, match="blew up"):
        paths = hs.simulate(
            hs.Hermite(1, 0.7), replicates=9, model=hs.SDE(0, lambda t, x: x**2, 2), rng=1
        )
    assert (warned(paths, "have NaN").isnull() == paths.isnull().any("time")).all()


def test_an_integer_dim_is_an_axis_and_a_wrong_one_is_named():
    paths = hs.simulate(hs.Hermite(1, 0.7), 1000, replicates=40, rng=1).values
    expected = hs.estimate(paths)
    np.testing.assert_array_equal(hs.estimate(paths.T, dim=0), expected)
    np.testing.assert_array_equal(hs.estimate(xr.DataArray(paths.T), dim=0), expected)
    np.testing.assert_array_equal(hs.estimate(pd.DataFrame(paths), dim=1), expected)
    warned(paths.T, "pass dim=0")
    warned(np.diff(paths).T, "pass dim=0", kind="increments")
    with pytest.raises(ValueError, match="pass dim=0"):
        hs.estimate(paths.T[:, :3])
    with pytest.raises(ValueError, match="dim = 2"):
        hs.estimate(paths, dim=2)


def test_a_single_column_is_one_series():
    assert hs.estimate(P[:, None]) == H


def test_dates_in_a_table_are_its_times_and_text_is_left_out():
    table = pd.DataFrame({"site": "A", "when": S.index, "x": P})
    for each in (table, table.astype({"when": str}), pl.DataFrame(table.to_dict("list"))):
        assert warned(each, "left out: 'site'").to_dict() == {"x": H}
    assert warned(table.sample(frac=1, random_state=1), "sorted")["x"] == H
    parts = {"year": 1700 + np.arange(4096) // 12, "month": np.arange(4096) % 12 + 1, "x": P}
    assert hs.estimate(pd.DataFrame(parts)).to_dict() == {"x": H}
    apart = pd.DataFrame({"day": S.index.strftime("%Y-%m-%d"), "at": S.index.time, "x": P})
    assert hs.estimate(apart).to_dict() == {"x": H}


def test_a_path_that_only_rises_is_not_taken_for_a_clock():
    found = hs.estimate(pd.DataFrame({"rising": P + np.arange(4096), "x": P}), kind="path")
    assert found.to_dict() == pytest.approx({"rising": H, "x": H})


def test_every_container_gives_the_same_estimate():
    for each in (list(P), tuple(P), pl.Series(P), S.astype("Float64"), xr.DataArray(S)):
        assert hs.estimate(each) == H
    assert hs.estimate(S.reset_index(drop=True).set_axis(np.arange(4096) % 1000)) == H
    with pytest.warns(hs.HermsimWarning, match=r"outside \(0, 1\)"):
        assert hs.estimate(P, lambda path: path[-1]) == P[-1]


def test_a_fault_in_one_of_many_series_is_found():
    paths = hs.simulate(hs.Hermite(2, 0.7), 1000, replicates=300, rng=1).values
    hs.estimate(paths)
    paths[211, 40] = -9999
    warned(paths, "The series 211 has outliers")


@pytest.mark.parametrize("order", [1, 2, 3])
def test_clean_data_seldom_sets_off_a_warning(order):
    cases = [(hurst, steps) for hurst in HURSTS[order] for steps in (100, 1000)]
    counts = [
        alarms(hs.Hermite(order, h), n, 40, seed).total() for seed, (h, n) in enumerate(cases)
    ]
    assert sum(counts) < 0.02 * 40 * len(cases)


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from([0, 1, 1e300, -1e-300, 0.5]) | st.floats(-9, 9), min_size=1, max_size=9
    ),
    st.integers(20, 300),
    st.sampled_from(["path", "increments"]),
)
def test_the_checks_survive_any_series(values, count, kind):
    series = np.random.default_rng(count).choice(values, count)
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        try:
            found = hs.estimate(series, kind=kind)
        except ValueError as error:
            found = 0.5 if "Hurst index" in str(error) else np.nan
    assert np.isfinite(found)
