"""Tables in the layouts that publishers use give the estimate of the plain series."""

import calendar
import json
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hermsim as hs
from hermsim.series.containers import read
from hermsim.series.files import reading
from tests.workflow.support import command

STEPS = np.diff(hs.simulate(hs.Hermite(1, 0.75), 480, replicates=2, rng=2).values)
X, Y = (100 * STEPS).round(3)
HX, HY = (hs.estimate(each, kind="increments") for each in (X, Y))
MONTHS = pd.date_range("1901", periods=len(X), freq="MS")
DAYS = pd.bdate_range("2021-01-04", periods=len(X))
BY_MONTH = pd.DataFrame(X.reshape(-1, 12), range(1901, 1941), calendar.month_abbr[1:])
BY_MONTH = BY_MONTH.rename_axis("Year")


@pytest.fixture
def run(tmp_path):
    """Estimate from a file with this content, and give the estimates and all that was said."""

    def run(content, *options):
        file = tmp_path / "data"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(action="always"):
            result = command("estimate", file, "--kind", "increments", "--json", *options)
        records = json.loads(result.stdout) if result.exit_code == 0 else []
        found = {each.get("group", each["column"]): each["estimate"] for each in records}
        return found, result.stderr

    return run


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


FOLDED = {
    "plain": BY_MONTH,
    "full names": BY_MONTH.set_axis([name.upper() for name in calendar.month_name[1:]], axis=1),
    "no heading for the years": BY_MONTH.rename_axis(None),
    "newest first": BY_MONTH[::-1],
    "alphabetical": BY_MONTH.sort_index(axis=1),
    "quarters": pd.DataFrame(X.reshape(-1, 4), range(1901, 2021), ["Q1", "Q2", "Q3", "Q4"]),
}


@pytest.mark.parametrize("name", FOLDED)
def test_a_row_for_each_year_is_one_series(name, run):
    found, said = run(FOLDED[name].to_csv())
    assert (list(found.values()), said) == ([HX], "")
    assert hs.estimate(FOLDED[name], kind="increments").tolist() == [HX]


def test_a_table_of_months_keeps_its_dates_and_its_single_months(run):
    assert read(BY_MONTH).times.tolist() == MONTHS.tolist()
    numbered = BY_MONTH.set_axis(pd.RangeIndex(1, 13, name="month"), axis=1)
    assert read(numbered).times.tolist() == MONTHS.tolist()
    january = hs.estimate(X[::12], kind="increments")
    assert run(BY_MONTH.to_csv(), "--column", "Jan")[0] == {"Jan": january}
    found, said = run(BY_MONTH.assign(Annual=BY_MONTH.mean(axis=1)).to_csv())
    assert found == {"Jan-Dec": HX}
    assert "left out: 'Annual'" in said
    found, said = run(BY_MONTH.set_axis(np.roll(BY_MONTH.columns, 3), axis=1).to_csv())
    assert found == {"Oct-Sep": HX}
    assert "that of its January" in said
    assert "a gap" in run(BY_MONTH.drop(1920).to_csv())[1]


def test_columns_that_may_be_months_are_warned_of(run):
    german = BY_MONTH.rename(columns={"May": "Mai", "Oct": "Okt", "Dec": "Dez"})
    for text in (BY_MONTH.to_csv(header=False), german.to_csv()):
        assert "may be one series" in run(text)[1]
    assert "no column has the years" in run(BY_MONTH.to_csv(index=False))[1]


HOURS = pd.date_range("2020", periods=len(X), freq="h")
DAILY = pd.date_range("2019-06", periods=len(X))
PARTS = {
    "abbreviated": (MONTHS, {"Yr": MONTHS.year, "Mo": MONTHS.month}),
    "foreign": (MONTHS, {"Monat": MONTHS.month, "Jahr": MONTHS.year}),
    "named months": (MONTHS, {"year": MONTHS.year, "month": MONTHS.strftime("%b")}),
    "with a fraction": (
        MONTHS,
        {"a": MONTHS.year, "b": MONTHS.month, "c": (1901 + (np.arange(480) + 0.5) / 12).round(3)},
    ),
    "days": (DAILY, {"YYYY": DAILY.year, "MM": DAILY.month, "DD": DAILY.day}),
    "days of the year": (DAILY, {"year": DAILY.year, "doy": DAILY.day_of_year}),
    "hours": (HOURS, {"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour}),
}


@pytest.mark.parametrize("name", PARTS)
def test_the_parts_of_a_date_are_no_series(name, run):
    times, parts = PARTS[name]
    assert run(csv(parts | {"x": X}, sep=" ")) == ({"x": HX}, "")
    assert read(pd.DataFrame(parts | {"x": X})).times.tolist() == times.tolist()
    if name != "hours":
        assert list(run(csv(parts | {"x": X}, sep=";", header=False))[0].values()) == [HX]


def test_small_counts_beside_years_are_not_months():
    counts = np.random.default_rng(1).integers(1, 13, len(X))
    table = pd.DataFrame({"year": 1500 + np.arange(len(X)), "mm": counts, "x": X})
    assert read(table).array["column"].values.tolist() == ["mm", "x"]


def stacked(name, labels, **clock):
    parts = zip(labels, (X, Y), strict=True)
    return pd.concat([pd.DataFrame({name: label, **clock, "x": x}) for label, x in parts])


STACKED = {
    "dates": stacked("symbol", ["NA", "B"], date=DAYS),
    "taking turns": stacked("symbol", ["NA", "B"], date=DAYS).sort_index(kind="stable"),
    "trials": stacked("who", ["s1", "s2"], trial=np.arange(480)),
    "numbered": stacked("subject", ["007", "010"], sample=np.arange(480)),
    "months": stacked("place", ["A", "B"], year=MONTHS.year, month=MONTHS.month),
}


@pytest.mark.parametrize("name", STACKED)
def test_stacked_series_are_refused_or_split(name, run):
    table = STACKED[name]
    group = table.columns[0]
    for options in ([], ["--column", "x"]):
        found, said = run(csv(table), *options)
        assert not found
        assert f"--by {group}." in said
    first, second = table[group].unique()
    assert run(csv(table), "--by", group) == ({first: HX, second: HY}, "")
    assert run(csv(table), "--by", f"{group}={second}") == ({second: HY}, "")
    indexed = table.set_index(list(table.columns[:-1]))
    for data in (table, table.reset_index(drop=True), indexed):
        with pytest.raises(ValueError, match="groupby"):
            hs.estimate(data, kind="increments")


def test_a_series_with_a_stacked_index_is_refused():
    with pytest.raises(ValueError, match="groupby"):
        hs.fit(STACKED["dates"].set_index(["date", "symbol"])["x"], kind="increments")


def test_groups_with_no_times_are_warned_of(run):
    for labels in (["a", "b"], [1, 2]):
        assert "--by who" in run(csv(stacked("who", labels)), "--column", "x")[1]


def test_a_label_on_the_parts_of_one_series_is_no_group(run):
    table = {"date": DAYS, "status": np.repeat(["final", "provisional"], 240), "x": X}
    assert run(csv(table), "--column", "x") == ({"x": HX}, "")
    weeks = {"year": 2000 + np.arange(480) // 52, "week": np.arange(480) % 52 + 1, "x": X}
    assert run(csv(weeks), "--column", "x") == ({"x": HX}, "")
    for levels in ([range(1901, 1941), range(1, 13)], [DAILY[:20].date, range(24)]):
        series = pd.Series(X, pd.MultiIndex.from_product(levels))
        assert hs.estimate(series, kind="increments") == HX


def test_two_columns_may_tell_the_series_apart(run):
    table = pd.concat([STACKED["trials"].assign(task=task) for task in "uv"])
    assert "--by who --by task" in run(csv(table))[1]
    assert "--by task" in run(csv(table), "--by", "who")[1]
    found, _ = run(csv(table), "--by", "who", "--by", "task")
    assert found == {"s1, u": HX, "s2, u": HY, "s1, v": HX, "s2, v": HY}


def test_stacked_tables_of_months_are_split_first(run):
    text = pd.concat({"A": BY_MONTH, "B": 2 * BY_MONTH}, names=["station"]).to_csv()
    assert "--by station" in run(text)[1]
    assert run(text, "--by", "station") == ({"A": HX, "B": HX}, "")


@pytest.mark.parametrize("blank", ["", ".", "ND", "***"])
@pytest.mark.parametrize("has_weekends", [False, True])
def test_blank_holidays_are_read_as_if_absent(blank, has_weekends, run):
    days = pd.bdate_range("2021-01-04", periods=500)
    series = pd.Series(X, days.delete(range(10, 500, 25)), name="x")
    series = series.asfreq("D") if has_weekends else series.reindex(days)
    assert run(series.to_csv(na_rep=blank, index_label="date")) == ({"x": HX}, "")
    assert hs.estimate(series, kind="increments") == HX


def test_other_blanks_are_still_refused():
    every_day = pd.Series(X, DAILY).mask(np.arange(480) == 100)
    long_closure = pd.Series(X, DAYS).mask(np.arange(480) // 20 == 5)
    for series in (every_day, long_closure):
        with pytest.raises(ValueError, match="NaN or infinite"):
            hs.estimate(series, kind="increments")


TABLE = csv({"Year": 1500 + np.arange(480), "x": X, "y": Y}, sep=" ")


def test_stars_are_a_missing_value(run):
    assert run(TABLE + "1980 *** *****\n") == ({"x": HX, "y": HY}, "")


@pytest.mark.parametrize("row", ["1499 -21******", "1499 -21.5-999.9", "1499****** 2"])
def test_values_that_run_together_are_named(row, run):
    for before, line in (("1500 ", 2), ("1600 ", 102)):
        found, said = run(TABLE.replace(f"\n{before}", f"\n{row}\n{before}"), "--column", "y")
        assert not found
        assert f"Line {line}, " in said


def test_a_faulty_first_row_does_not_become_the_headings(run):
    assert "Line 2 has 'lost'" in run(TABLE.replace("\n1500 ", "\n1499 lost\n1500 "))[1]
    labelled = csv(STACKED["trials"]).replace("s1,0,", "s1,0,about ")
    assert "Line 2 has 'about" in run(labelled, "--by", "who")[1]


def test_any_level_of_headings_chooses_a_column(run):
    def text(fields, tickers):
        columns = pd.MultiIndex.from_arrays([fields, tickers], names=["Price", "Ticker"])
        return pd.DataFrame(np.column_stack([X, Y]), DAYS.rename("Date"), columns).to_csv()

    assert run(text(["Close", "Open"], ["AAA", "AAA"])) == ({"Close": HX, "Open": HY}, "")
    one_field = text(["Close", "Close"], ["AAA", "BBB"])
    assert run(one_field, "--column", "close") == ({"AAA": HX, "BBB": HY}, "")
    assert run(text(["Close", "Open"], ["AAA", "BBB"]), "--column", "Open")[0] == {"BBB": HY}


def test_a_row_of_field_formats_is_no_heading(run):
    text = csv({"day": DAYS, "flow": X}, sep="\t").replace("flow\n", "flow\n20d\t14n\n")
    assert run(text) == ({"flow": HX}, "")


def wrapped(separator):
    return f"{separator}\n".join(f"{separator} ".join(map(str, row)) for row in X.reshape(-1, 6))


NO_TABLES = {
    "R": f"x <- c({wrapped(',')})",
    "dump": f'"x" <-\nstructure(c({wrapped(",")}), class = "ts")',
    "dput": f"structure(list(x = c({wrapped(',')})), class = 'data.frame')",
    "printed": "\n".join(f"[{6 * n + 1}] {row}" for n, row in enumerate(wrapped("").split("\n"))),
    "Python": f"import numpy\nx = numpy.array([\n{wrapped(',')},\n])",
    "JSON": json.dumps(X.tolist()),
    "records": "\n".join(json.dumps({"n": n, "x": x, "ok": True}) for n, x in enumerate(X)),
}


@pytest.mark.parametrize("name", NO_TABLES)
def test_source_code_is_refused(name, run):
    found, said = run(NO_TABLES[name])
    assert not found
    assert "not a table" in said


def test_values_that_may_run_on_from_line_to_line_are_warned_of(run):
    assert "from line to line" in run(wrapped("") + "\n1.5 2.5\n")[1]


def test_parquet_is_read(run):
    table = pd.DataFrame({"x": X, "y": Y}, DAYS)
    assert run(table[::-1].to_parquet()) == ({"x": HX, "y": HY}, "")
    indexed = STACKED["dates"].set_index(["symbol", "date"]).to_parquet()
    assert run(indexed, "--by", "symbol") == ({"NA": HX, "B": HY}, "")
    assert "not a Parquet file" in run(table.to_parquet()[:500])[1]


@pytest.fixture
def netcdf(tmp_path):
    def content(data, **options):
        data.to_netcdf(tmp_path / "made.nc", engine="netcdf4", **options)
        return (tmp_path / "made.nc").read_bytes()

    return content


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kind", ["standard", "360_day"])
def test_netcdf_is_read(form, kind, run, netcdf):
    times = xr.date_range("1901", periods=480, freq="MS", calendar=kind)
    data = xr.Dataset({"x": (("time", "depth"), X[:, None]), "crs": 0}, {"time": times})
    content = netcdf(data, format=form)
    assert run(content) == ({"x": HX}, "")
    assert run(content, "--to", "1930")[0] == {"x": hs.estimate(X[:360], kind="increments")}


def test_the_other_dimensions_of_netcdf_are_groups(run, netcdf):
    coords = {"time": MONTHS, "lat": np.float32([10.1, 20])}
    content = netcdf(xr.Dataset({"x": (("time", "lat"), np.column_stack([X, Y]))}, coords))
    assert "--by lat" in run(content)[1]
    assert run(content, "--by", "lat") == ({"10.1": HX, "20.0": HY}, "")
    assert run(content, "--by", "lat=10.1") == ({"10.1": HX}, "")
    assert "not a netCDF file" in run(content[:500])[1]


def test_a_missing_library_and_a_large_content_are_named(run, netcdf, monkeypatch):
    table = pd.DataFrame({"x": np.zeros(50_000)})
    packed = netcdf(xr.Dataset({"x": ("time", table["x"])}), encoding={"x": {"zlib": True}})
    contents = {"pyarrow.parquet": table.to_parquet(), "netCDF4": packed}
    monkeypatch.setattr(reading, "MAX_FILE_SIZE", 100_000)
    for module, content in contents.items():
        assert "Unpacked, it is larger" in run(content)[1]
        monkeypatch.setitem(sys.modules, module, None)
        assert "`formats` extra" in run(content)[1]
