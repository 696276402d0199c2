"""Results say what was computed, however they are kept, joined, selected or saved."""

import functools
import json
import shutil
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hermsim as hs
from tests.workflow.support import assert_same_results, command, plain, run_here


def at(hurst, order=1, **more):
    record = {"estimators": ["whittle"], "sizes": [128, 256]}
    options = {"grid": {"steps": 256}, "record": record, "replicates": 40, "seed": 1} | more
    return hs.Study({"order": order, "hurst": hurst}, **options)


@pytest.mark.parametrize("is_replaced", [False, True])
def test_lazy_results_do_not_follow_the_folder(is_replaced, store):
    first = run_here(at(0.55), store)
    shutil.rmtree(store)
    if is_replaced:
        run_here(at(0.9), store)
    for use in (hs.summarize, lambda results: results["path"].values):
        with pytest.raises(hs.StoreError, match="deleted or replaced"):
            use(first)


def test_lazy_results_outlive_an_extension(store):
    first = run_here(at(0.55), store)
    longer = run_here(at(0.55, replicates=90), store)
    assert_same_results(first, longer.isel(replicate=slice(40)))


def test_a_chunk_that_goes_missing_is_not_read_as_nan(store):
    results = run_here(at(0.55), store)
    next((store / "estimate").glob("c.*")).unlink()
    with pytest.raises(hs.StoreError, match="missing or empty"):
        results["estimate"].load()


@pytest.mark.parametrize("dim", ["run", "hurst"])
def test_joined_results_keep_their_own_truths(dim, tmp_path):
    parts = [run_here(at(hurst), tmp_path / str(hurst)) for hurst in (0.55, 0.9)]
    assert [(part["order"].item(), part["hurst"].item()) for part in parts] == [(1, 0.55), (1, 0.9)]
    joined = xr.concat(parts, dim, data_vars="all", coords="different", compat="equals")
    for analysis in (hs.summarize, hs.describe):
        together = analysis(joined)
        for n, part in enumerate(parts):
            np.testing.assert_allclose(together["bias"].isel({dim: n}), analysis(part)["bias"])


def test_results_that_are_joined_with_xarrays_defaults_are_right(tmp_path):
    parts = [run_here(at(h, order), tmp_path / str(h)) for h, order in [(0.55, 1), (0.9, 2)]]
    found = hs.summarize(xr.concat(parts, "run"))
    np.testing.assert_allclose(found["bias"], [hs.summarize(part)["bias"] for part in parts])


@pytest.mark.parametrize("analysis", [hs.describe, hs.summarize, hs.table])
def test_replicates_that_are_joined_twice_are_warned_of(analysis):
    short, other, longer = (
        hs.run(at(0.7, seed=seed, replicates=replicates), progress=False)
        for seed, replicates in [(1, 40), (2, 40), (1, 60)]
    )
    analysis(xr.concat([short, other], "replicate", data_vars="minimal"))
    with pytest.warns(hs.HermsimWarning, match="some replicates twice"):
        analysis(xr.concat([short, other, longer], "replicate", data_vars="minimal"))


@pytest.mark.parametrize(
    "wider",
    [
        {"hurst": [0.6, 0.7, 0.8]},
        {"hurst": [0.6, 0.8], "record": {"estimators": ["whittle", "dfa"], "sizes": [192, 256]}},
    ],
)
def test_replicates_are_found_twice_where_two_studies_overlap(wider):
    def joined(seed):
        parts = [hs.run(each, progress=False) for each in (at([0.6, 0.8]), at(**wider, seed=seed))]
        return xr.concat(parts, "replicate", join="outer", data_vars="all")

    hs.summarize(joined(seed=2))
    with pytest.warns(hs.HermsimWarning, match="some replicates twice"):
        hs.summarize(joined(seed=1))


def test_a_table_of_some_sizes_says_that_its_rate_rests_on_all():
    summary = hs.summarize(hs.run(at(0.7), progress=False))
    hs.table(summary, "rate")
    with pytest.warns(hs.HermsimWarning, match="fitted to all of size = 128, 256"):
        hs.table(summary.sel(size=[256]), "rate")


def test_runs_of_a_rare_event_may_agree_without_being_the_same():
    record = {"statistics": [{"name": lambda path: float(path.max() > 100), "label": "far"}]}
    parts = [hs.run(at(0.7, seed=seed, record=record), progress=False) for seed in (1, 2)]
    pooled = hs.describe(xr.concat(parts, "replicate", data_vars="minimal"))
    assert pooled["replicates"].item() == 80


def test_a_method_is_selected_by_its_scheme(store):
    results = run_here(at(0.7, method=["compensated", "circulant"]), store)
    for data in (results, hs.summarize(results), hs.open(store)):
        assert data.sel(scheme="circulant")["method"].item() == "circulant"
    assert_same_results(results.sel(scheme="circulant"), results.isel(method=1))


@pytest.mark.parametrize("rng", [None, 2**31, 2**53 + 1, 2**127, np.random.default_rng(1)])
def test_a_seed_survives_netcdf(rng, tmp_path):
    path = hs.simulate(hs.Hermite(2, 0.8), 32, rng=rng)
    path.to_netcdf(tmp_path / "path.nc", engine="scipy")
    seed = xr.load_dataarray(tmp_path / "path.nc", engine="scipy").attrs["seed"]
    np.testing.assert_array_equal(hs.simulate(hs.Hermite(2, 0.8), 32, rng=seed), path)
    assert int(seed) == path.attrs["seed"]


@pytest.mark.parametrize("seed", [None, 2**53 + 1])
def test_a_seed_survives_a_reader_that_has_only_doubles(seed, store, tmp_path):
    results = run_here(at(0.7, seed=seed), store)
    root = json.loads((store / "zarr.json").read_text(), parse_int=float)
    read = int(root["attributes"]["seed"])
    assert_same_results(run_here(at(0.7, seed=read), tmp_path / "again"), results)
    results.to_netcdf(tmp_path / "results.nc", engine="scipy")
    assert int(xr.load_dataset(tmp_path / "results.nc", engine="scipy").attrs["seed"]) == read


def test_round_times_can_be_selected(store):
    grid = {"steps": 50, "t_max": 5}
    times = [n / 10 for n in range(51)]
    run_here(hs.Study(hs.Hermite(1, 0.7), grid=grid), store)
    for data in (hs.simulate(hs.Hermite(1, 0.7), **grid), hs.open(store), plain(store)):
        assert data.sel(time=times).sizes["time"] == 51


@given(st.integers(1, 10**9), st.floats(1e-6, 1e6) | st.integers(1, 999).map(lambda n: n / 10))
def test_times_are_the_nearest_doubles(steps, t_max):
    first = max(0, steps - 40)
    exact = [float(Fraction(repr(t_max)) * n / steps) for n in range(first, steps + 1)]
    assert hs.Grid(steps, t_max).times(first).tolist() == exact


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("s3://bucket/run#1.zarr", "'#'"),
        ("s3://bucket/run?1.zarr", "query"),
        ("s3://bucket/a/../b.zarr", "'..'"),
        ("file://host/data", "host"),
        ("file:///data/run#1.zarr", "'#'"),
    ],
)
def test_an_address_that_would_lose_a_part_is_refused(address, words, closed_endpoint):
    result = command("status", address)
    assert result.exit_code == 2
    assert words in result.stderr.replace(address, "")


def test_a_local_name_means_what_it_says(tmp_path):
    for name in ("run#1.zarr", "run#2.zarr", "a b?.zarr"):
        run_here(at(0.7), tmp_path / name)
        assert hs.open((tmp_path / name).as_uri())["path"].notnull().all()
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("replicates", [None, 2, [5, 3]], ids=str)
def test_changing_a_short_path_leaves_the_next_one_as_it_should_be(replicates):
    draw = functools.partial(hs.simulate, hs.Hermite(1, 0.7), 4, 2.0, replicates=replicates, rng=1)
    changed = draw()
    expected = changed.copy(deep=True)
    changed.values[:] = 7
    changed.name = "other"
    changed.attrs["note"] = changed["time"].attrs["units"] = changed.encoding["dtype"] = "f4"
    changed["time"].encoding["dtype"] = "f4"
    with pytest.raises(ValueError, match="read-only"):
        changed["time"].values[1] = 9
    changed["time"] = changed["time"] * 10
    again = draw()
    xr.testing.assert_identical(again, expected)
    assert again["time"].values.tolist() == [0, 0.5, 1, 1.5, 2]
    assert again.encoding == again["time"].encoding == {}


def test_naming_the_axes_of_one_table_leaves_those_of_other_paths():
    draw = functools.partial(hs.simulate, hs.Hermite(1, 0.7), 4, replicates=2, rng=1)
    earlier = draw()
    table = draw().to_pandas()
    table.index.name = "run"
    table.columns.name = "year"
    for paths in (earlier, draw()):
        assert paths.to_series().index.names == ["replicate", "time"]
