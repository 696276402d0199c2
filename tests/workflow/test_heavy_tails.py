"""An error that a few replicates dominate is marked and warned of."""

import warnings

import numpy as np
import pytest
import xarray as xr

import hermsim as hs
from tests.workflow.support import command, run_here

STUDIES = 200
REPLICATES = 1000


def end(path):
    return path[:, -1]


def study_of(order, replicates, **record):
    statistics = [{"name": end, "label": "end", "truth": 0, "batch": True}, "maximum"]
    return hs.Study(
        {"order": order, "hurst": 0.7},
        grid={"steps": 16},
        method="lattice",
        record={"paths": False, "statistics": statistics, **record},
        replicates=replicates,
        seed=1,
    )


def repeated(order, store):
    """The description of X(1), whose true deviation is 1, in each of many studies."""
    results = run_here(study_of(order, STUDIES * REPLICATES), store).load()
    cut = results.sel(quantity=["end"]).drop_vars("replicate").coarsen(replicate=REPLICATES)
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        return hs.describe(cut.construct(replicate=("run", "replicate")))


@pytest.mark.parametrize("order", [4, 6])
def test_few_studies_miss_the_true_deviation_without_a_mark(order, store):
    table = repeated(order, store)
    misses = abs(table["sd"] - 1) > 2 * table["sd_error"]
    assert misses.mean() > 0.2
    # Two errors promise 5% of misses, and this allows three standard errors more.
    assert (misses & ~table["dominated"]).mean() < 0.05 + 3 * (0.05 * 0.95 / STUDIES) ** 0.5


def test_gaussian_studies_are_never_marked(store):
    assert not repeated(1, store)["dominated"].any()


def as_results(values):
    estimates = xr.DataArray(values[:, None], {"estimator": ["mine"]}, ["replicate", "estimator"])
    return xr.Dataset({"estimate": estimates}, {"order": 1, "hurst": 0.5})


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
@pytest.mark.parametrize("analysis", [hs.describe, hs.summarize])
def test_one_wild_replicate_is_warned_of_in_any_unit(analysis, unit):
    values = np.random.default_rng(1).normal(size=500)
    assert not analysis(as_results(unit * values))["dominated"].item()
    values[7] = 15
    with pytest.warns(hs.HermsimWarning, match="A few replicates dominate.* mine"):
        assert analysis(as_results(unit * values))["dominated"].item()


def test_a_rare_event_that_is_seen_often_enough_is_not_warned_of():
    values = np.zeros(10_000)
    values[:100] = 1
    assert not hs.describe(as_results(values))["dominated"].item()


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    run_here(study_of([1, 4], REPLICATES), store := tmp_path_factory.mktemp("heavy"))
    return store


def test_describe_and_compare_name_the_cell(heavy):
    results = hs.open(heavy)
    with pytest.warns(hs.HermsimWarning, match="2 of 4 cells, first at order = 4, end"):
        hs.describe(results)
    with pytest.warns(hs.HermsimWarning, match="1 of 2 cells, first at order = 4"):
        found = hs.compare(results, "end", "maximum")
    assert found["dominated"].values.ravel().tolist() == [False, True]


@pytest.mark.heavy("a report, with all its pictures")
@pytest.mark.filterwarnings("default::hermsim.HermsimWarning")
def test_the_table_and_the_report_say_so_where_it_matters(heavy, tmp_path):
    result = command("table", heavy, "--measure", "sd", "--quantity", "end")
    assert "A few replicates dominate" in result.stderr
    assert [line.split()[4] for line in result.stdout.splitlines()] == [
        "dominated",
        "False",
        "True",
    ]
    assert "dominate" not in command("table", heavy, "--measure", "quantiles").output
    assert command("report", heavy, "-o", tmp_path / "report.html").exit_code == 0
    assert "A few replicates dominate" in (tmp_path / "report.html").read_text("utf-8")
