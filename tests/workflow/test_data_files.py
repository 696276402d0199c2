"""Files as people really save them give the result of a clean one."""

import json
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import hermsim as hs
from hermsim.cli import main
from hermsim.series.files import reading
from tests.workflow.support import command

X = (900 + 900 * hs.simulate(hs.Hermite(1, 0.75), 299, rng=2).values).round(4)
DATES = pd.date_range("2020-01-01", periods=len(X))
H = hs.estimate(X, kind="path")


def lines(line="{date},{x}", date="%Y-%m-%d", number=str):
    pairs = zip(DATES.strftime(date), X.tolist(), strict=True)
    return "".join(line.format(date=d, x=number(x), n=n) + "\n" for n, (d, x) in enumerate(pairs))


def comma(x):
    return str(x).replace(".", ",")


def german(x):
    return f"{x:,.4f}".translate(str.maketrans(",.", ".,"))


CLEAN = "date,x\n" + lines()
SPELLINGS = {
    "clean": CLEAN,
    "no header": lines(),
    "one column": lines("{x}"),
    "one line": lines("{x}").replace("\n", " "),
    "one column with commas": lines("{x}", number=comma),
    "one column with a title": "Prices, daily\n\nx\n" + lines("{x}", number=comma),
    "one column with thousands": "x\n" + lines("{x}", number="{:,.4f}".format),
    "spaces": lines("  {n:4}   {x}"),
    "spaces and commas": lines("{n} {x}", number=comma),
    "numpy": "# time x\n" + lines("{n:.18e} {x}", number="{:.18e}".format),
    "tabs": "date\tx\n" + lines("{date}\t{x}", number=comma),
    "semicolons": "Datum;x\n" + lines("{date};{x}", "%d.%m.%Y", german),
    "stated separator": "sep=;\ndate;x\n" + lines("{date};{x}"),
    "quoted": '"date","x"\n' + lines('"{date}","{x}"', "%b %d, %Y", "${:,.4f}".format),
    "american": "date,x\n" + lines(date="%m/%d/%y"),
    "compact dates": "date,x\n" + lines(date="%Y%m%d"),
    "newest first": "date,x\n" + "".join(reversed(lines().splitlines(keepends=True))),
    "row names": '"date" "x"\n' + lines('"{n}" {date} {x}'),
    "pandas": ",date,x\n" + lines("{n},{date},{x}"),
    "title": "Prices for 2020,\nSource: a bank,\n,\n" + CLEAN + "\nPrinted on 2021-01-05\n",
    "units": "date,x\n-,[m]\n" + lines(),
    "comments": "# a\n% b\n" + CLEAN.replace("2020-03-01", "\n# c, d\n,\n2020-03-01"),
    "joined": CLEAN.replace("2020-03-01", "date,x\n2020-03-01"),
    "trailing commas": CLEAN.replace("\n", ",,\r\n"),
    "missing at the ends": "date,x\n2019-12-31,#DIV/0!\n" + lines() + "2020-10-27,NA\n",
}


def estimates(file, *options):
    result = command("estimate", file, "--kind", "path", "--json", *options)
    assert result.exit_code == 0, result.stderr
    return {record["column"]: record["estimate"] for record in json.loads(result.stdout)}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_estimate(name, tmp_path):
    (file := tmp_path / "data.csv").write_text(SPELLINGS[name])
    ((column, found),) = estimates(file).items()
    assert found == H
    assert column == "x" or "x" not in SPELLINGS[name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_each_encoding_gives_the_same_estimate(encoding, tmp_path):
    (file := tmp_path / "data.csv").write_text(CLEAN.replace("x", "Höhe"), encoding)
    assert estimates(file) == {"Höhe": H}


def test_standard_input_and_the_form_of_the_output():
    arguments = [
        "estimate",
        "-",
        "--kind",
        "path",
        "--estimator",
        "local_whittle",
        "--bandwidth",
        "30",
    ]
    printed = CliRunner().invoke(main, [*arguments, "--json"], input=CLEAN).stdout
    expected = hs.estimate(X, "local_whittle", kind="path", bandwidth=30)
    assert json.loads(printed) == [
        {"column": "x", "estimator": "local_whittle", "estimate": expected}
    ]
    assert f"{expected:.4f}" in CliRunner().invoke(main, arguments, input=CLEAN).stdout


def test_columns_are_chosen_by_name(tmp_path):
    (file := tmp_path / "data.csv").write_text("date,site,x,y\n" + lines("{date},A,{x},{x}"))
    assert estimates(file, "--column", "Y", "--column", "x") == {"y": H, "x": H}
    result = command("fit", file, "--kind", "path", "--column", "x", "--column", "y")
    assert (result.exit_code, "--column" in result.stderr) == (2, True)


@pytest.mark.parametrize("array", [X, X[None], X[:, None], np.column_stack([np.arange(300), X])])
def test_an_array_is_read_along_its_longer_axis(array, tmp_path):
    np.save(tmp_path / "data.npy", array)
    assert list(estimates(tmp_path / "data.npy").values()) == [H]


def test_a_workbook_is_read(tmp_path, monkeypatch):
    book, file = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Notes"])
    rows = [["A title"], [], ["date", "x"], *zip(DATES.to_pydatetime(), X, strict=True)]
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append([None, *row])
    book.save(file)
    assert estimates(file) == {"x": H}
    book.copy_worksheet(sheet)
    book.save(file)
    assert "--sheet" in command("estimate", file, "--kind", "path").stderr
    assert estimates(file, "--sheet", "Data") == {"x": H}
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "`excel` extra" in command("estimate", file, "--kind", "path").stderr


PAIRS = "".join(f"{int(x)},{10 + n % 89}\n" for n, x in enumerate(X))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no data"),
        ("date,x\n", "No column of numbers"),
        (CLEAN.replace(str(X[50]), "12O.5"), "Line 52 has '12O.5' in the column 'x'"),
        (CLEAN.replace(str(X[0]), "about 900"), "Line 2 has 'about 900'"),
        (CLEAN.replace(str(X[50]), "1,5"), "Line 52 has 3 cells"),
        (lines("{x},a").replace(f"{X[99]},a", f'{X[99]},"a'), "opens on line 100"),
        (PAIRS, "--separator ,"),
        ("x\n" + "999\n" * 50 + '"1,001"\n', "--decimal"),
        ("\x1f\udc8b", "compressed"),
    ],
)
def test_what_cannot_be_read_is_explained(content, words, tmp_path):
    (file := tmp_path / "data.csv").write_text(content, errors="surrogateescape")
    result = command("estimate", file, "--kind", "path")
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "data.npy", np.array([1, None]))
    assert (
        "not an array of numbers" in command("fit", tmp_path / "data.npy", "--kind", "path").stderr
    )


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100 * reading.MAX_FILE_SIZE)
    assert "limit of 200 MB" in command("estimate", file.name, "--kind", "path").stderr


PIECES = ["1", "2.5", "-3,5", ",", ";", "\t", " ", "\n", "\n", '"', "x", "#", "2020-01-02", "NA"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=12), st.integers(1, 40))
def test_no_text_ends_in_a_traceback(pieces, copies):
    arguments = ["estimate", "-", "--kind", "increments"]
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        result = CliRunner().invoke(
            main, arguments, "".join(pieces) * copies, catch_exceptions=False
        )
    assert result.exit_code in (0, 2)


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_file_of_very_many_columns_is_refused_for_that(separator, tmp_path):
    np.savetxt(file := tmp_path / "wide.csv", np.resize(X, (3, 30_000)), "%.4f", separator)
    result = command("estimate", file, "--kind", "path")
    assert result.exit_code == 2
    assert "has 30,000 columns" in result.stderr
    assert "transpose" in result.stderr


def test_one_long_series_may_lie_along_a_line(tmp_path):
    path = hs.simulate(hs.Hermite(1, 0.75), 29_999, rng=2).values
    np.savetxt(file := tmp_path / "wide.csv", path[None], delimiter=",")
    assert list(estimates(file).values()) == [hs.estimate(path)]


def test_a_table_that_seems_transposed_is_refused_for_that(tmp_path):
    np.savetxt(file := tmp_path / "wide.csv", X.reshape(3, 100), delimiter=",")
    assert "100 columns and 3 rows" in command("estimate", file, "--kind", "path").stderr
