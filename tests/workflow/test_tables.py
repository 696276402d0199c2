import csv
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import hermsim as hs
from hermsim.tables.content import NumberWithError
from tests.workflow.support import command, run_here

LABELS = ["=1+1", "1-2", r"a_b & 5% \input{x} $y$", "<b>x</b> | *y* [z](w)"]


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    entries = [{"name": "maximum", "label": label} for label in LABELS]
    record = {"statistics": [*entries, "whittle_interval", "cusum_test"]}
    process = {"order": [1, 2], "hurst": 0.7}
    study = hs.Study(process, grid={"steps": 32}, record=record, replicates=200, seed=1)
    run_here(study, store := tmp_path_factory.mktemp("labelled"))
    return store


def table(store, style, *options):
    result = command("table", store, "--format", style, *options)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.123456, 0.0042, "0.123 ± 0.004"),
        (0.123456, 0.0014, "0.1235 ± 0.0014"),
        (-0.00001, 0.05, "0.00 ± 0.05"),
        (12345.6, 420, "12300 ± 400"),
        (1.23456e-12, 5e-15, "1.235e-12 ± 5e-15"),
        (1.0, 0.0, "1 ± 0"),
        (math.nan, math.nan, ""),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, error, text):
    assert str(NumberWithError(value, error)) == text


@given(st.floats(-1e6, 1e6), st.floats(1e-5, 1e9))
def test_rounding_costs_a_small_part_of_the_error(value, error):
    rounded = [float(text) for text in NumberWithError(value, error).rounded()]
    assert rounded == pytest.approx([value, error], abs=error / 5.9)


def test_a_spreadsheet_gets_numbers_and_text(labelled):
    rows = list(csv.DictReader(io.StringIO(table(labelled, "csv"))))
    assert [row["quantity"] for row in rows[:4]] == ["'=1+1", "'1-2", *LABELS[2:]]
    exact = hs.describe(hs.open(labelled))["mean"].values.ravel()
    for row, mean in zip(rows, exact, strict=True):
        assert float(row["mean"]) == pytest.approx(mean, abs=float(row["mean_error"]) / 5)


def test_labels_stay_text_in_markdown(labelled):
    tokens = MarkdownIt().enable("table").parse(table(labelled, "markdown"))
    parts = [part for token in tokens for part in token.children or ()]
    assert {part.type for part in parts} == {"text"}
    assert set(LABELS) <= {part.content for part in parts}


def test_labels_stay_text_in_latex(labelled):
    text = table(labelled, "latex")
    assert r"a\_b \& 5\% \textbackslash{}input\{x\} \$y\$" in text
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert len({line.count(" & ") for line in rows}) == 1


def test_a_table_can_be_narrowed(labelled):
    options = ["--quantity", "whittle_interval", "--measure", "coverage"]
    lines = table(labelled, "text", *options).splitlines()
    assert lines[0].split() == ["order", "quantity", "size", "replicates", "coverage"]
    assert len(lines) == 3


@pytest.mark.heavy("a report, with all its pictures")
def test_the_report_shows_distributions_coverage_and_power(labelled, tmp_path):
    assert command("report", labelled, "-o", tmp_path / "report.html").exit_code == 0
    text = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"<h2>{title}</h2>" in text for title in ("Statistics", "Coverage", "Power"))
    assert "<b>x" not in text
