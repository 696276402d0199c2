import re
import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy import stats

import hermsim as hs
from hermsim.reports import page as pages
from tests.workflow.support import command, run_here

pytestmark = pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
TITLE = '</title><script>document.title = "run"</script> & <b>{{ 7 * 7 }}</b>'
LABEL = r"_<img src=x onerror=alert(1)> $\frac$"
QUIET = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    study = hs.Study(
        {"order": 2, "hurst": 0.7},
        grid={"steps": 32},
        method={"name": "projection", "level": [6, 7, 8]},
        record={"estimators": [{"name": "whittle", "label": LABEL}], "sizes": [16, 32]},
        replicates=60,
        seed=1,
        title=TITLE,
    )
    run_here(study, store := tmp_path_factory.mktemp("rich"))
    return store


def report(store, folder):
    page = folder / "report.html"
    assert command("report", store, "-o", page).exit_code == 0
    return page


def headings(page):
    return re.findall("<h2>(.*)</h2>", page.read_text("utf-8"))


@pytest.mark.heavy("Chromium")
def test_the_report_in_a_browser(rich, tmp_path):
    address, requests = report(rich, tmp_path).as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[f"--disable-{x}" for x in QUIET]
        )
        page = browser.new_page(viewport={"width": 420, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.title() == page.inner_text("h1") == TITLE
        assert LABEL in page.locator("#estimators").inner_text()
        assert page.locator("script, b").count() == 0
        assert page.evaluate("[...document.images].map(x => x.naturalWidth > 500)") == [True] * 4
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        page.click("nav >> text=Provenance")
        assert page.evaluate("scrollY") > 1000
    assert requests == [address]


@pytest.fixture
def no_pictures(monkeypatch):
    """Pictures are made, but not rendered, which is most of a report's time."""
    monkeypatch.setattr(pages, "picture", lambda figure: "")


def sections(results):
    return {section.title: section for section in hs.report(results).sections}


def test_the_sections_suit_the_store_and_text_stays_text(rich, tmp_path, no_pictures):
    page = report(rich, tmp_path)
    answers = ["Design", "Estimators", "Convergence"]
    assert headings(page) == [*answers, "Law", "Paths", "Provenance", "Accuracy"]
    assert not re.search("<script|<b>|<img src=x", page.read_text("utf-8"))
    run_here(hs.Study(hs.Hermite(3, 0.7), grid={"steps": 1}), tmp_path / "bare")
    assert list(sections(tmp_path / "bare")) == ["Design", "Paths", "Provenance", "Accuracy"]


def end(path):
    return path[-1]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Results of a swept grid, whose store has been deleted."""
    study = hs.Study(
        {"order": [1, 2], "hurst": [0.6, 0.8]},
        grid={"t_max": [1, 4], "dt": 0.25},
        method="lattice",
        model={"name": "contaminated", "shift": [0.0, 1.0]},
        record={"statistics": [{"name": end, "truth": 0}]},
        replicates=10,
        seed=1,
    )
    results = run_here(study, store := tmp_path_factory.mktemp("swept")).load()
    shutil.rmtree(store)
    return results


def test_a_report_opens_with_the_design_and_the_answer_and_ends_with_the_accuracy(
    swept, tmp_path, no_pictures
):
    found = hs.report(swept)
    design, main, *_, last = found.sections
    assert "10 replicates at each of 16 points" in design.text
    assert not design.cautions
    table = hs.table(swept, ["bias", "rmse"], columns="t_max")
    assert str(main.main_tables[0]) == str(table)
    assert str(table) in str(found)
    # Neither the model nor the grid changes a figure, and at order 1 neither does H.
    (rows,) = last.tables
    assert [tuple(row.values())[:2] for row in rows] == [
        ("1", "0.6, 0.8"),
        ("2", "0.6"),
        ("2", "0.8"),
    ]
    assert list(dict(last.meanings)) == list(rows[0])[2:]
    assert rows[2]["true skewness"] == f"{hs.Hermite(2, 0.8).skewness():.4g}"
    assert "n/a" not in str(found)

    assert not re.search("<body|<title|body {", found._repr_html_())
    for _ in range(2):
        found.save(tmp_path / "page.html")
    assert headings(tmp_path / "page.html")[:2] == ["Design", "Estimators"]
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(ValueError, match="is not a report"):
        found.save(tmp_path / "mine.html")


def test_a_report_on_a_selection_says_so_and_uses_it_alone(swept, no_pictures):
    part = swept.sel(order=2, hurst=[0.8], shift=0.0, quantity="end", replicate=slice(0, 4))
    found = sections(part)
    (caution,) = found["Design"].cautions
    assert "order = 2; hurst = 0.8; shift = 0; 5 of the 10 replicates" in caution
    shown = found["Estimators"].main_tables[0].to_pandas().xs("bias", axis=1, level="measure")
    np.testing.assert_allclose(shown.squeeze(), part["statistic"].mean("replicate").squeeze())
    (row,) = found["Accuracy"].tables[0]
    assert row["true skewness"] == f"{hs.Hermite(2, 0.8).skewness():.4g}"


def test_a_report_on_joined_results_claims_no_design(swept, no_pictures):
    part = swept.sel(order=1, hurst=0.6, shift=0.0)
    found = sections(xr.concat([part, part], "replicate", data_vars="minimal"))
    assert list(found) == ["Design", "Estimators", "Statistics"]
    assert "joined" in found["Design"].cautions[0]


@pytest.mark.heavy("a report for each of many selections")
@pytest.mark.parametrize(
    ("cut", "words"),
    [
        (lambda all: all.sel(size=16), "size = 16"),
        (lambda all: all.sel(estimator=LABEL, level=7), "level = 7"),
        (lambda all: all.sel(level=7, drop=True), "1 of the values of level, without labels"),
        (lambda all: all.isel(replicate=0), "1 of the 60 replicates"),
        (lambda all: all.sel(time=slice(0, 0.5)), "17 of the 33 times"),
        (lambda all: all.sel(time=0.5), "1 of the 33 times"),
        (lambda all: all[["estimate"]], "no paths"),
        (lambda all: all[["path"]], "no estimates"),
        (lambda all: all.drop_attrs(), "design is not known"),
    ],
)
def test_any_selection_has_a_report(cut, words, rich):
    part = cut(hs.open(rich).load())
    found = sections(part)
    assert words in found["Design"].cautions[0]
    if "Law" in found:
        assert found["Law"].text.startswith(f"X({part['time'].max().item():g})")


@pytest.mark.heavy("a fit, and its report")
def test_a_fit_has_a_report():
    series = hs.simulate(hs.Hermite(1, 0.7), 200, rng=1).rename("<b>flow")
    fit = hs.fit(series, kind="path", orders=1, replicates=200, rng=1)
    found = hs.report(fit)
    assert f"H is about {float(fit['overall_hurst']):.2f}" in str(found)
    assert "<h1>Fit of &lt;b&gt;flow</h1>" in found._repr_html_()
    of_one_order = str(hs.report(fit.sel(order=1)))
    assert "One order was selected" in of_one_order
    assert f"H is about {float(fit['overall_hurst']):.2f}" in of_one_order


def test_what_has_no_report_is_explained(swept):
    with pytest.raises(ValueError, match=r"use hs\.table"):
        hs.report(hs.describe(swept))
    with pytest.raises(ValueError, match="left no hurst"):
        hs.report(swept.sel(hurst=slice(0.9, 1)))


def test_only_a_hermite_process_is_drawn_with_a_true_density():
    for process, curves in ((hs.Hermite(1, 0.7), 1), (hs.ARFIMA(d=0.2), 0)):
        paths = hs.simulate(process, 4, replicates=20, rng=1)
        assert len(hs.plot.law(paths, process, Figure().add_subplot()).lines) == curves


@pytest.mark.heavy("a report, with all its pictures")
@pytest.mark.parametrize("others", [[], [{"order": 2, "hurst": 0.7}]], ids=["alone", "mixed"])
def test_only_hermite_processes_get_exact_moments_and_errors(others, store, tmp_path):
    processes = [{"name": "arfima", "d": 0.2}, *others]
    run_here(hs.Study(processes, grid={"steps": 8}, replicates=50, seed=1), store)
    page = report(store, tmp_path)
    assert ("Accuracy" in headings(page)) == bool(others)
    found = sections(store)
    rows = [row for name in ("Law", "Accuracy") if name in found for row in found[name].tables[0]]
    assert [row["process"][:6] for row in rows] == ["order="] * 2 * len(others)


def test_a_partial_store_is_reported_as_one(study, store, tmp_path, no_pictures):
    run_here(study.replace(replicates=60), store, shard="1/2")
    assert "partial: 60 of 120" in report(store, tmp_path).read_text("utf-8")


def test_another_page_is_not_written_over(rich, tmp_path):
    (page := tmp_path / "index.html").write_text("mine")
    assert command("report", rich, "-o", page).exit_code == 2
    assert page.read_text() == "mine"


@pytest.mark.parametrize("name", ["paths", "convergence", "estimators"])
def test_plots_draw_the_data_on_labelled_axes(name, rich):
    results, ax = hs.open(rich), Figure().add_subplot()
    expected = {
        "paths": lambda: results["path"][0, 0],
        "convergence": lambda: hs.convergence(results)["sup_distance"],
        "estimators": lambda: hs.summarize(results)["rmse"][0, 0],
    }
    assert getattr(hs.plot, name)(results, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected[name]())
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.parametrize("ratio", [1.05, 1.6, 6, 7, 30, 40, 1e3, 1e6])
def test_a_logarithmic_axis_has_enough_ticks_however_little_it_spans(ratio):
    errors = xr.DataArray([0.033 * ratio, 0.033], {"size": [16, 32]})
    ax = hs.plot.estimators(xr.Dataset({"rmse": errors, "rmse_error": 0 * errors}), Figure().gca())
    low, high = ax.get_ylim()
    labels = [x.get_text() for x in ax.get_yticklabels() if low <= x.get_position()[1] <= high]
    assert 4 <= len(set(labels)) == len(labels) <= 12


def test_a_quantile_plot_has_the_standardised_sample_and_counts_failures(swept):
    one = swept.sel(order=2, hurst=0.8, shift=0.0, t_max=4).copy(deep=True)
    one["statistic"][0] = np.nan
    values = np.sort(one["statistic"].to_numpy().ravel()[1:])
    shares = (np.arange(9) + 0.5) / 9
    line = hs.plot.qq(one, ax=Figure().gca()).lines[0]
    np.testing.assert_allclose(
        line.get_data(), [stats.norm.ppf(shares), stats.zscore(values, ddof=1)]
    )
    assert line.get_label() == "1 of 10 left out"
    line = hs.plot.qq(one, "end", Figure().gca(), against=stats.uniform()).lines[0]
    np.testing.assert_allclose(line.get_data(), [shares, values])
