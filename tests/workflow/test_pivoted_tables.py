"""`hs.table`: every figure is in its place, nothing is hidden, and users' text stays text."""

import csv
import html
import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from markdown_it import MarkdownIt

import hermsim as hs
from hermsim.tables.content import NumberWithError, common_places
from tests.workflow.support import command, run_here

LAYOUT = {"rows": "hurst", "columns": ["dt", "t_max"]}
LABELS = [
    "=1+1",
    r"a_b & 5% \input{x} $y$ #~^",
    "<b>x</b> | *y* [z](w)",
    "θ̂ₙ ≤ Δ², αβ ≠ Ĥ, Lévy–Itô",  # noqa: RUF001
]


def end(path):
    return path[-1]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    study = hs.Study(
        {"order": 1, "hurst": [0.6, 0.9]},
        grid={"t_max": [1, 2, 40], "dt": [0.5, 0.25]},
        method="lattice",
        record={"statistics": [{"name": end, "truth": 0}, "first_passage"]},
        replicates=40,
        seed=1,
    )
    run_here(study, store := tmp_path_factory.mktemp("swept"))
    return store


@pytest.fixture(scope="module")
def results(swept):
    return hs.open(swept).load()


@pytest.fixture(scope="module")
def figures(results):
    return hs.describe(results.sel(quantity=["end"]))


def test_each_figure_is_in_its_row_and_column(results, figures):
    table = hs.table(results, "rmse", **LAYOUT)
    ends = results["statistic"].sel(quantity="end").transpose("hurst", "dt", "t_max", ...)
    frame = table.to_pandas()
    np.testing.assert_allclose(frame, np.sqrt((ends**2).mean("replicate")).values.reshape(2, 6))
    assert frame.index.tolist() == [0.6, 0.9]
    assert frame.columns.names == ["dt", "t_max"]
    assert frame.columns.tolist() == [(dt, t) for dt in (0.5, 0.25) for t in (1, 2, 40)]
    errors = figures["rmse_error"].sel(quantity="end", dt=0.25, t_max=2)
    np.testing.assert_allclose(table.to_pandas("error")[0.25, 2], errors)
    assert "Not shown, for want of these measures: first_passage." in str(table)


def test_every_format_has_the_same_figures_with_the_same_decimals_down_a_column(figures):
    table = hs.table(figures, "rmse", **LAYOUT)
    texts = table.to_pandas("text").to_numpy()
    expected = [number for cell in texts.flat for number in cell.split(" ± ")]
    numbers = np.array(expected, float).reshape(2, 6, 2)
    assert (abs(numbers[..., 0] - table.to_pandas()) < table.to_pandas("error") / 5).all(axis=None)
    for column in texts.T:
        assert len({len(decimals) for decimals in re.findall(r"\.(\d+)", " ".join(column))}) <= 1
    plain_html = re.sub("</?span.*?>", "", table._repr_html_())
    latex = table.to_latex(errors_below=False).replace(r"\pm", "±")
    for text in (str(table), table.to_markdown(), plain_html, latex):
        assert re.findall(r"[\d.]+ ± [\d.]+", text) == texts.ravel().tolist()
    _, *rows = csv.reader(io.StringIO(table.to_csv()))
    assert [cell for row in rows for cell in row[1:]] == expected
    assert r"\multicolumn{3}{c}{dt = 0.25}" in latex
    assert r"\cmidrule(lr){2-4} \cmidrule(lr){5-7}" in latex


@pytest.mark.parametrize(
    ("numbers", "places"),
    [
        ([(1.5, 0.4), (0.012, 0.0014)], 4),
        ([(100, 40), (0.05, 0)], 2),
        ([(1, 0), (0.004, 0)], 3),
        ([(0.5, 0), (1e-17, 0), (0, 0)], 1),
        ([(2, 1e-16), (0.7, 0.05)], 2),
        ([(40, np.nan), (np.nan, np.nan), (np.inf, np.nan)], 0),
    ],
)
def test_a_column_has_the_decimals_that_hide_no_figure(numbers, places):
    assert common_places([NumberWithError(*pair) for pair in numbers]) == places


def test_quantities_of_unlike_scales_neither_hide_nor_pad_each_other():
    variables = {
        "mean": ("quantity", [4321.98765, 0.00012345]),
        "mean_error": ("quantity", [50, 0.000004]),
        "largest": ("quantity", [498.2, 0.3141]),
    }
    figures = xr.Dataset(variables, {"quantity": ["time", "share"]})
    texts = hs.table(figures, ["mean", "largest"], rows="quantity").to_pandas("text")
    assert texts["mean"].tolist() == ["4320 ± 50", "0.000123 ± 0.000004"]
    assert texts["largest"].tolist() == ["498.200", "0.314"]


@pytest.mark.parametrize(
    ("layout", "rows", "columns"),
    [
        ({}, ["hurst", "t_max"], ["dt"]),
        ({"rows": "hurst"}, ["hurst"], ["t_max", "dt"]),
        ({"columns": "hurst"}, ["t_max", "dt"], ["hurst"]),
        ({"rows": "hurst", "columns": "dt"}, ["t_max", "hurst"], ["dt"]),
        ({"rows": ["order", "dt"], "columns": []}, ["hurst", "t_max", "order", "dt"], ["measure"]),
        # Two grids have 4 steps, so the steps alone do not tell them apart.
        ({"rows": "steps", "columns": "hurst"}, ["t_max", "steps"], ["hurst"]),
    ],
)
def test_a_dimension_that_is_not_named_is_never_lost(layout, rows, columns, figures):
    frame = hs.table(figures, "sd", **layout).to_pandas()
    assert (frame.index.names, frame.columns.names) == (rows, columns)
    assert sorted(frame.to_numpy().ravel()) == sorted(figures["sd"].to_numpy().ravel())


def test_a_derived_coordinate_leaves_empty_cells_and_says_what_it_stands_for(figures):
    table = hs.table(figures, "sd", "steps", "dt", select={"hurst": 0.9})
    frame = table.to_pandas()
    assert frame.index.tolist() == [2, 4, 8, 80, 160]
    assert frame.loc[4, 0.25] == figures["sd"].sel(hurst=0.9, dt=0.25, t_max=1)
    assert np.isnan(frame.loc[2, 0.25])
    assert "hurst = 0.9" in table.notes[0]
    assert "also determine t_max" in table.notes[1]


def test_labels_are_selected_in_order_and_measures_can_be_placed(results):
    select = {"t_max": [40, 1], "steps": [2, 80], "hurst": 0.6, "quantity": "first_passage"}
    table = hs.table(
        results, ["mean", "quantiles"], ["quantity", "measure"], select=select, probabilities=[0.5]
    )
    frame = table.to_pandas()
    assert frame.columns.tolist() == [40, 1]
    times = results["statistic"].sel(hurst=0.6, t_max=40, dt=0.5, quantity="first_passage.time")
    assert frame.loc[("first_passage.time", "q50"), 40] == times.median()
    assert frame.shape == (4, 2)


def test_failures_and_doubtful_errors_show_in_every_format():
    values = np.random.default_rng(1).standard_normal((4, 100))
    values[1, :7] = np.nan
    values[2, 0] = 1000
    values[3] = np.nan
    variables = {
        "statistic": (("case", "replicate"), values),
        "finished": ("replicate", np.ones(100, bool)),
    }
    with pytest.warns(hs.HermsimWarning, match="dominate .* 1 of the table's figures"):
        table = hs.table(xr.Dataset(variables, {"case": list("abcd")}), "sd")
    cells = table.to_pandas("text")["sd"]
    assert [cell.lstrip("0123456789. ±") for cell in cells] == ["", "*", "†", "n/a*"]
    assert table.to_pandas("failed")["sd"].tolist() == [0, 7, 0, 100]
    for text in (str(table), table.to_html(), table.to_markdown(), table.to_latex()):
        assert "left out: up to 100" in text
        assert "A few replicates dominate" in text
    assert r"\rlap{$^{\dagger}$}" in table.to_latex()
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    marks = [(row["sd, failed"], row["sd, dominated"]) for row in rows]
    assert marks == [("0", "False"), ("7", "False"), ("0", "True"), ("100", "False")]
    last = json.loads(table.to_json())["cells"][-1]
    assert (last["value"], last["replicates"], last["failed"]) == (None, 0, 100)
    assert "†" not in str(hs.table(xr.Dataset(variables), "quantiles"))


def test_coverage_counts_its_own_failures():
    ends = [[0, -1, 1], [0, np.nan, 1], [2, 1, 3]]
    variables = {"statistic": (("replicate", "quantity"), ends), "truth": ("quantity", [0] * 3)}
    results = xr.Dataset(variables, {"quantity": ["x.value", "x.low", "x.high"]})
    table = hs.table(results, ["mean", "coverage"], select={"quantity": "x.value"})
    assert table.to_pandas("failed").to_numpy().tolist() == [[0, 1]]
    assert table.to_pandas("replicates").to_numpy().tolist() == [[3, 2]]


@pytest.fixture(scope="module")
def labelled():
    """A table with awkward text in its rows, its grouped headings, its caption and its notes."""
    coords = {LABELS[1]: LABELS, "model": LABELS, "x": [-1.0, 1e-7], "quantity": LABELS[2]}
    values = xr.DataArray(np.full((4, 4, 2), -1.5e-12), coords, [LABELS[1], "model", "x"])
    figures = xr.Dataset({"mean": values, "mean_error": -values / 7, "dominated": values < 0})
    return hs.table(figures, "mean", LABELS[1], ["model", "x"], caption=" ".join(LABELS))


def test_text_stays_text(labelled):
    page = labelled.to_html()
    assert "<b>" not in page
    assert set(LABELS) <= set(map(html.unescape, re.findall(">([^<>]+)<", page)))
    tokens = MarkdownIt().enable("table").parse(labelled.to_markdown())
    parts = [part for token in tokens for part in token.children or ()]
    assert {part.type for part in parts} == {"text"}
    assert {*LABELS, f"Table: {labelled.caption}"} <= {part.content for part in parts}
    headings, *rows = csv.reader(io.StringIO(labelled.to_csv()))
    assert headings[:2] == [LABELS[1], "'=1+1, x = -1"]
    assert [row[0] for row in rows] == ["'=1+1", *LABELS[1:]]


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="it needs pdflatex and pdftotext",
)
def test_pdflatex_compiles_the_table_and_prints_its_labels(labelled, figures, tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    wide = hs.table(figures, "rmse", **LAYOUT, caption=" ".join(greek))
    with pytest.warns(hs.HermsimWarning, match="cannot set '水'"):
        odd = hs.table(figures, "rmse", headings={"hurst": "水"}).to_latex()
    parts = [wide.to_latex(label="tab:a"), odd, labelled.to_latex()]
    lines = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *parts]
    (tmp_path / "paper.tex").write_text("\n".join([*lines, r"\end{document}"]), "utf-8")
    arguments = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
    assert done.stdout.count("Overfull") == 1  # only the table of long labels is too wide
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    for words in (r"5% \input{x}", "<b>x</b> | *y* [z](w)", "αβ", "[U+6C34]"):
        assert words.replace(" ", "") in "".join(text.split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measures": "rsme"}, "Did you mean 'rmse'"),
        ({"measures": "coverage"}, "No statistic here has coverage"),
        ({"rows": "hurts"}, "Did you mean 'hurst'"),
        ({"rows": "dt", "columns": "dt"}, "repeats 'dt'"),
        ({"select": {"hurst": 0.7}}, "no label 0.7"),
        ({"select": {"t_max": 1, "steps": 80}}, "leaves no"),
        ({"headings": {"H": "hurst"}}, "headings has 'H'"),
        ({"alpha": 0.1}, "already computed"),
    ],
)
def test_bad_input_is_explained(options, words, figures):
    with pytest.raises(ValueError, match=words):
        hs.table(figures, **options)


def test_figures_with_the_same_labels_are_refused(figures):
    with pytest.raises(ValueError, match="same labels"):
        hs.table(figures.isel(hurst=[0, 0]))


def test_the_command_has_the_same_choices(swept, figures, tmp_path):
    options = ["--measure", "rmse", "--rows", "hurst", "--columns", "dt,t_max", "--decimals", 1]
    options += ["--select", "t_max=2,1", "--quantity", "end", "--heading", "dt=Δ", "--caption", "A"]
    assert command("table", swept, *options, "-o", tmp_path / "table.tex").exit_code == 0
    choices = {"select": {"t_max": [2, 1]}, "headings": {"dt": "Δ"}, "caption": "A", "decimals": 1}
    expected = hs.table(figures, "rmse", **LAYOUT, **choices)
    assert (tmp_path / "table.tex").read_text("utf-8") == expected.to_latex()
    cells = json.loads(command("table", swept, "--measure", "rmse", "--json").stdout)["cells"]
    assert sorted(cell["value"] for cell in cells) == sorted(figures["rmse"].values.ravel())
