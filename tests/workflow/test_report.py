import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import hermsim as hs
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
        assert LABEL in page.locator("#estimators td").all_inner_texts()
        assert page.locator("script, b").count() == 0
        assert page.evaluate("[...document.images].map(x => x.naturalWidth > 500)") == [True] * 4
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        page.click("nav >> text=Provenance")
        assert page.evaluate("scrollY") > 1000
    assert requests == [address]


def test_the_sections_suit_the_store_and_text_stays_text(rich, tmp_path):
    page = report(rich, tmp_path)
    assert headings(page) == ["Paths", "Law", "Accuracy", "Convergence", "Estimators", "Provenance"]
    assert not re.search("<script|<b>|<img src=x", page.read_text("utf-8"))
    run_here(hs.Study(hs.Hermite(3, 0.7), grid={"steps": 1}), tmp_path / "bare")
    assert headings(report(tmp_path / "bare", tmp_path)) == ["Paths", "Accuracy", "Provenance"]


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
    # The Hermite process has a row under Law and a row under Accuracy.
    first_cells = re.findall(r"<tr><td>(order=|arfima)", page.read_text("utf-8"))
    assert first_cells == ["order="] * 2 * len(others)


def test_a_partial_store_is_reported_as_one(study, store, tmp_path):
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
