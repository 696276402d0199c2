"""Studies that sweep their grid, and those whose points have noise of their own."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from hermsim.store.layout import Layout
from hermsim.study.functions import check_code
from tests.workflow.support import assert_same_results, command, files, plain, run_here

FIXTURE = Path(__file__).with_name("format_3.zarr")
GRID = {"t_max": [3, 6.0], "dt": [0.1, 0.05]}


def facts(path, times, dt):
    return {"end": path[-1], "points": len(path), "last": times[-1], "dt": dt}


def study_on(grid, **changes):
    settings = {
        "process": {"order": 2, "hurst": 0.7},
        "grid": grid,
        "method": "lattice",
        "model": {"name": "ornstein_uhlenbeck", "rate": [2.0]},
        "record": {"estimators": ["whittle"], "statistics": [facts, "nourdin_tran"]},
        "replicates": 3,
        "seed": 1,
    }
    return hs.Study(**settings | changes)


@pytest.mark.parametrize(
    ("given", "steps", "t_max"),
    [
        ({"t_max": 0.3, "dt": 0.1}, 3, 0.3),
        ({"steps": 3, "dt": 0.1}, 3, 0.3),
        ({"steps": 3, "dt": 1 / 3}, 3, 1.0),
        ({"t_max": 2, "dt": 1 / 252}, 504, 2.0),
        ({"steps": 1024, "dt": 0.5}, 1024, 512.0),
        ({"dt": 0.125}, 8, 1.0),
        ({"t_max": 2}, 1024, 2.0),
    ],
)
def test_any_two_numbers_give_the_grid(given, steps, t_max):
    study = hs.Study(hs.Hermite(1, 0.7), grid=given)
    assert study.grid == hs.Grid(steps, t_max)
    assert study.to_dict()["grid"] == {"steps": steps, "t_max": t_max}
    path = hs.simulate(hs.Hermite(1, 0.7), method="lattice", rng=1, **given)
    assert path.identical(hs.simulate(hs.Hermite(1, 0.7), steps, t_max, method="lattice", rng=1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"t_max": [1, 3], "dt": 0.3}}, r"3\.333+ steps, which is not a whole.* = 0\.9,"),
        ({"grid": {"t_max": 1, "dt": 0.100000001}}, "not a whole number"),
        ({"grid": {"t_max": 1, "dt": 5}}, "not a whole number"),
        ({"grid": {"t_max": 1e90, "dt": 1e-90}}, "the limit is"),
        ({"grid": {"steps": 10, "t_max": 1, "dt": 0.1}}, "Give two"),
        ({"grid": {"dt": [0.1, 0.1 + 1e-16]}}, "differ only by rounding"),
        ({"grid": {"t_max": [1, 1.0]}}, "repeats"),
        ({"grid": {"dt": [0, 1, 0, 2]}}, "decimal comma"),
        ({"grid": {"steps": [64, 2]}}, "2 steps is too short"),
        ({"record": {"estimators": "whittle", "paths": True}}, "sweeps its grid"),
        ({"record": {"estimators": "whittle", "sizes": [20]}}, "sweeps its grid"),
        ({"record": None}, "needs estimators or statistics"),
        ({"model": {"name": "mine:f", "steps": [1, 2]}}, "'steps' of the model cannot be swept"),
        ({"independent": "yes"}, "not true or false"),
    ],
)
def test_a_bad_design_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        study_on(**{"grid": GRID} | changes)


def test_simulate_refuses_three_numbers_even_at_their_defaults():
    with pytest.raises(ValueError, match="Give two"):
        hs.simulate(hs.Hermite(1, 0.7), 1024, 1.0, dt=0.5)


def test_a_parameter_keeps_the_name_of_a_key_of_an_unswept_grid():
    study = study_on({"steps": 32}, model={"name": "mine:f", "dt": [1, 2]})
    assert study.dims == {"dt": [1, 2]}


@pytest.mark.parametrize("independent", [False, True])
def test_each_point_has_the_values_of_a_study_of_that_point(independent, tmp_path):
    study = study_on(GRID, independent=independent)
    assert not hasattr(study, "grid")
    assert pickle.loads(pickle.dumps(study)) == study
    swept = run_here(study, tmp_path / "swept").load()
    assert swept["statistic"].dims == ("t_max", "dt", "rate", "replicate", "quantity")
    assert swept["steps"].to_numpy().tolist() == [[30, 60], [60, 120]]
    assert swept.attrs["independent"] == independent
    assert "path" not in swept
    seen = swept["statistic"]
    assert (seen.sel(quantity="facts.points") == swept["steps"] + 1).all()
    assert (seen.sel(quantity="facts.last") == swept["t_max"]).all()
    assert (abs(seen.sel(quantity="facts.dt") - swept["dt"]) < 1e-15).all()

    one_grid = study_on({"steps": 60, "t_max": 3}, independent=independent)
    alone = run_here(one_grid, tmp_path / "alone").sel(size=60)
    for name in ("estimate", "statistic", "variance_share", "step_variance_share", "truth"):
        np.testing.assert_array_equal(swept.sel(t_max=3, dt=0.05)[name], alone[name])
    rmse = hs.describe(swept)["rmse"].sel(t_max=3, dt=0.05)
    np.testing.assert_allclose(rmse, hs.describe(alone)["rmse"])


def test_the_slowest_grid_sets_the_size_of_a_task():
    def layout(grid):
        record = {"estimators": "whittle", "paths": False}
        return Layout.choose(study_on(grid, record=record, replicates=10**6))

    assert layout({"t_max": [10, 2000], "dt": 0.01}) == layout({"t_max": 2000, "dt": 0.01})


def test_a_store_of_format_3_opens_extends_and_is_mended(store, tmp_path):
    stored = hs.open(FIXTURE)
    assert stored.attrs["format_version"] == 3
    assert set(plain(FIXTURE).coords) >= {"steps", "t_max", "dt"}
    assert stored["dt"].to_numpy().tolist() == [0.1, 0.05]
    assert command("verify", FIXTURE).exit_code == 0

    study = hs.Study.from_dict(json.loads(stored.attrs["study"]))
    shutil.copytree(FIXTURE, store)
    (store / "zarr.json").write_text("{")
    (store / "dt" / "c.0").unlink()
    assert command("verify", store, "--repair").exit_code == 0
    assert files(store)[Path("dt/c.0")] == files(FIXTURE)[Path("dt/c.0")]
    extended = run_here(study.replace(replicates=6), store)
    fresh = run_here(study.replace(replicates=6), tmp_path / "fresh")
    np.testing.assert_array_equal(stored["point_seed"], fresh["point_seed"])
    for name in ("estimate", "statistic", "truth"):
        np.testing.assert_allclose(extended[name], fresh[name], atol=1e-5)


@pytest.mark.parametrize("independent", [False, True])
def test_values_are_reused_from_the_same_grid_only(independent, tmp_path, capsys):
    record = {"statistics": ["maximum"]}
    options = {"record": record, "independent": independent}
    run_here(study_on({"t_max": 6, "dt": 0.1}, **options), tmp_path / "old")
    wider = study_on({"t_max": [3, 6], "steps": 60}, **options)
    reused = run_here(wider, tmp_path / "new", reuse=tmp_path / "old", progress=True)
    assert "3 values were copied" in capsys.readouterr().err
    assert_same_results(reused, run_here(wider, tmp_path / "fresh"))

    other = study_on({"t_max": 6, "dt": 0.1}, record=record, independent=not independent)
    assert other.point(0).key != wider.point(1).key
    with pytest.raises(ValueError, match="independent"):
        run_here(other, tmp_path / "other", reuse=tmp_path / "old")


def test_a_replicate_of_an_independent_point_is_drawn_again_from_its_seed(store):
    process = {"order": 2, "hurst": [0.7, 0.71]}
    study = hs.Study(
        process, grid={"steps": 8}, method="lattice", replicates=2000, seed=1, independent=True
    )
    results = run_here(study, store)
    point = results.sel(hurst=0.71)
    seed = int(point["point_seed"])
    again = hs.simulate(hs.Hermite(2, 0.71), 8, method="lattice", replicates=[17], rng=seed)
    np.testing.assert_array_equal(again[0], point["path"].sel(replicate=17))
    # Shared noise would give almost 1.
    correlation = np.corrcoef(results["path"].isel(time=-1))[0, 1]
    assert abs(correlation) < 4 / np.sqrt(2000)


def seeds(**tables):
    study = hs.Study(
        **{"process": hs.Hermite(2, 0.7)} | tables,
        record={"statistics": "maximum"},
        independent=True,
    )
    return [study.point(index).seed(1) for index in range(study.count)]


def test_the_seed_of_a_point_depends_on_all_that_it_is_and_not_on_its_place():
    every = seeds(
        process={"order": [1, 2], "hurst": [0.6, 0.7]},
        grid={"steps": [8, 16], "t_max": [1, 2]},
        method=["lattice", "compensated"],
        model={"name": "ornstein_uhlenbeck", "rate": [1, 2]},
    )
    assert len(set(every)) == 64
    assert seeds(grid={"dt": 0.125, "t_max": 2}, model=hs.OrnsteinUhlenbeck(2.0)) == every[-1:]
    assert seeds(model={"name": "mine:f", "a": [1, 2]})[1:] == seeds(
        model={"name": "mine:f", "a": 2.0}
    )


def test_points_that_differ_only_in_their_labels_are_independent_too():
    first = {"name": lambda path: path, "label": "first"}
    second = {"name": lambda path: -path, "label": "second"}
    assert len(set(seeds(model=[first, second]))) == 2
    assert seeds(model=[first, second]) == seeds(model=[second, first])[::-1]
    tables = [{"order": 2, "hurst": 0.7, "label": label} for label in "ab"]
    assert len(set(seeds(process=tables))) == 2


@pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
def test_independent_levels_have_no_rate_of_convergence(store):
    method = {"name": "projection", "level": [3, 4, 5]}
    study = hs.Study(hs.Hermite(1, 0.9), grid={"steps": 4}, method=method, independent=True)
    with pytest.raises(ValueError, match="its levels share no path"):
        hs.convergence(run_here(study, store))


@pytest.mark.parametrize(
    ("role", "function", "key"),
    [
        ("statistics", lambda path, t_max=3: path[-1] / t_max, "t_max"),
        ("statistics", lambda path, steps=30: path.sum() / steps, "steps"),
        ("estimators", lambda path, dt=0.1: 0.5 + dt, "dt"),
    ],
)
def test_a_default_that_hides_a_swept_key_is_warned_of(role, function, key):
    entry = {"name": function, "label": "own"}
    with pytest.warns(hs.HermsimWarning, match=f"keeps its default {key} = "):
        check_code(study_on(GRID, record={role: [entry]}))
    # Any other warning is an error.
    check_code(study_on(GRID, record={role: [entry | {key: 1}]}))
    check_code(study_on({"t_max": 3, "dt": 0.1}, record={role: [entry]}))


def test_a_function_that_names_t_max_is_told_where_to_find_it():
    entry = {"name": lambda path, t_max: path[-1] / t_max, "label": "own"}
    with pytest.raises(ValueError, match="Name the argument `times`"):
        hs.run(study_on(GRID, record={"statistics": [entry]}), progress=False)
