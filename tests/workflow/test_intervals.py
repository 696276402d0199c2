"""Coverage, width and shares say what they rest on, and what they leave out."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import hermsim as hs
from tests.workflow.support import command, run_here

pytestmark = pytest.mark.filterwarnings("ignore:.*failed [0-9]+ times")


def study_of(*statistics, hurst=0.5, replicates=400, **options):
    return hs.Study(
        {"order": 1, "hurst": hurst},
        grid={"steps": 4},
        method="lattice",
        record={"statistics": list(statistics)},
        replicates=replicates,
        seed=1,
        **options,
    )


def ends_of(results):
    return results["path"].isel(time=-1).to_numpy()


def printed_rows(store, *options):
    result = command("table", store, "--format", "csv", *options)
    assert result.exit_code == 0
    return {row["quantity"]: row for row in csv.DictReader(io.StringIO(result.stdout))}


def fails_when_it_would_miss(path):
    margin = 1.0 if abs(path[-1]) <= 1 else np.nan
    return {"value": path[-1], "low": path[-1] - margin, "high": path[-1] + margin}


@pytest.fixture(scope="module")
def failing(tmp_path_factory):
    """A store, and the number of its intervals that failed."""
    store = tmp_path_factory.mktemp("failing")
    entry = {"name": fails_when_it_would_miss, "label": "t", "truth": 0}
    with pytest.warns(hs.HermsimWarning, match="failed"):
        results = run_here(study_of(entry), store)
    return store, int(np.sum(abs(ends_of(results)) > 1))


def test_intervals_with_a_nan_end_are_counted(failing):
    store, failed = failing
    found = hs.describe(hs.open(store)).sel(quantity="t.value").squeeze()
    assert failed > 100
    assert (found["intervals_used"], found["intervals_failed"]) == (400 - failed, failed)
    assert (found["replicates"], found["failed"]) == (400, 0)


def test_a_table_of_coverage_counts_intervals_and_not_values(failing):
    store, failed = failing
    row = printed_rows(store, "--measure", "coverage")["t.value"]
    assert (int(row["replicates"]), int(row["failed"])) == (400 - failed, failed)
    assert float(row["coverage_error"]) > 0
    row = printed_rows(store)["t.value"]
    assert (int(row["replicates"]), int(row["intervals_failed"])) == (400, failed)


@pytest.mark.heavy("a report, with all its pictures")
def test_the_plot_and_the_report_tell_of_failed_intervals(failing, tmp_path):
    store, failed = failing
    words = f"{failed} of 400 intervals failed"
    with pytest.warns(hs.HermsimWarning, match=words):
        hs.plot.coverage(hs.open(store), Figure().add_subplot())
    assert command("report", store, "-o", tmp_path / "report.html").exit_code == 0
    assert words in (tmp_path / "report.html").read_text("utf-8")


def test_unfinished_intervals_have_not_failed(store):
    study = study_of({"name": ends_only, "label": "t", "truth": 0})
    results = run_here(study, store, shard="0/2", chunk_replicates=200)
    found = hs.describe(results).sel(quantity="t.low").squeeze()
    assert (found["intervals_used"], found["intervals_failed"]) == (200, 0)


def sometimes_open(path):
    high = np.inf if path[-1] < -1 else path[-1] + 1
    return {"value": path[-1], "low": path[-1] - 1, "high": high}


def test_an_infinite_interval_makes_the_mean_width_infinite(store):
    results = run_here(study_of({"name": sometimes_open, "label": "t", "truth": 0}), store)
    ends = ends_of(results)
    table = hs.describe(results).squeeze()
    found = table.sel(quantity="t.value")
    assert found["width"] == np.inf
    assert found["coverage"] == pytest.approx(np.mean(ends <= 1))
    assert found["intervals_infinite"] == np.sum(ends < -1)
    assert table["infinite_ends"].values.tolist() == [0, 0, np.sum(ends < -1)]
    row = printed_rows(store, "--measure", "width")["t.value"]
    assert (row["width"], int(row["intervals_infinite"])) == ("inf", np.sum(ends < -1))


def ends_only(path):
    return {"low": path[-1] - 1, "high": path[-1] + 1}


def moved(path, drift, factor=1.0):
    return factor * path + drift


@pytest.mark.parametrize(
    ("truth", "values", "as_tables"),
    [
        (0.25, 0.25, False),
        ("hurst", [[[0.5]], [[0.9]]], False),
        ("drift", [[0.0], [2.0]], False),
        ("drift", [[0.0], [2.0]], True),
    ],
)
def test_an_interval_with_no_value_has_a_coverage(truth, values, as_tables, store):
    model = {"name": moved, "drift": [0.0, 2.0], "factor": 1.5}
    entry = {"name": ends_only, "label": "t", "truth": truth}
    study = study_of(entry, hurst=[0.5, 0.9], replicates=40, model=[model] if as_tables else model)
    results = run_here(study, store).load()
    expected = np.mean(abs(ends_of(results) - values) <= 1, axis=-1)
    found = hs.describe(results).sel(quantity="t.low", size=4)
    np.testing.assert_allclose(found["coverage"], expected)
    assert found["bias"].isnull().all()  # an end is no estimate
    part = results.isel({"model" if as_tables else "drift": 1})
    found = hs.describe(part).sel(quantity="t.low", size=4)
    np.testing.assert_allclose(found["coverage"], expected[:, 1])


@pytest.mark.parametrize("dim", ["run", "replicate"])
def test_joined_intervals_are_not_judged_by_the_truth_of_the_first_part(dim, tmp_path):
    entries = [{"name": ends_only, "label": "t", "truth": truth} for truth in (0, 5)]
    studies = [study_of(entry, replicates=20).replace(seed=n) for n, entry in enumerate(entries)]
    parts = [run_here(study, tmp_path / str(n)) for n, study in enumerate(studies)]
    with pytest.warns(hs.HermsimWarning, match="coverage of 't' is left out"):
        found = hs.describe(xr.concat(parts, dim, data_vars="all"))
    assert found["coverage"].isnull().all()


def test_a_released_store_gains_its_coverage_and_still_verifies_and_resumes(store):
    shutil.copytree(Path(__file__).with_name("ends_only_2.zarr"), store)
    assert command("verify", store).exit_code == 0
    entry = {"name": "tests.workflow.ends_only:interval", "label": "ends", "truth": 0.25}
    for results in (hs.open(store).load(), run_here(study_of(entry, replicates=30), store)):
        coverage = hs.describe(results)["coverage"].sel(quantity="ends.low").item()
        assert coverage == pytest.approx(np.mean(abs(ends_of(results) - 0.25) <= 1))
    assert results.sizes["replicate"] == 30
    assert command("verify", store).exit_code == 0


def certain(path):
    return {"value": path[-1], "low": -100.0, "high": 100.0, "p_value": 0.5}


def test_two_errors_of_a_share_of_0_or_1_reach_the_exact_limit(store):
    never = {"name": "first_passage", "level": 100.0, "label": "far"}
    results = run_here(study_of({"name": certain, "label": "t", "truth": 0}, never), store)
    table = hs.describe(results).squeeze()
    limit = stats.binomtest(0, 400, alternative="less").proportion_ci(0.95).high
    for measure, label, share in [
        ("coverage", "t.value", 1),
        ("rejection_rate", "t.p_value", 0),
        ("mean", "far.reached", 0),
    ]:
        found = table.sel(quantity=label)
        assert found[measure] == share
        assert 2 * found[f"{measure}_error"].item() == pytest.approx(limit)
    assert table["mean_error"].sel(quantity="t.p_value") == 0  # a constant, and no share


def test_pooled_replicates_with_no_truth_keep_their_spread(store):
    results = run_here(study_of("maximum", replicates=40), store)
    halves = [results.isel(replicate=slice(start, start + 20)) for start in (0, 20)]
    pooled = hs.describe(xr.concat(halves, "replicate", data_vars="all"))
    assert pooled["sd"].item() == pytest.approx(np.std(results["statistic"].values, ddof=1))


@pytest.mark.parametrize(
    ("result", "words"),
    [({"low": 1.0, "high": -1.0}, "`low` above `high`"), ({"p_value": 50.0}, "outside")],
)
def test_results_that_cannot_be_what_their_keys_say_get_a_warning(result, words, store):
    results = run_here(study_of(lambda path: result, replicates=3), store)
    with pytest.warns(hs.HermsimWarning, match=words):
        hs.describe(results)
