import json

import numpy as np
import pytest

import hermsim as hs
from hermsim.store.schema import FORMAT_VERSION
from hermsim_core.gaussian import noise
from tests.workflow.support import (
    SMALL,
    assert_same_results,
    command,
    files,
    plain,
    run_at_once,
    run_here,
)


def written(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("*/c.*")}


def test_a_partial_store_says_so_and_only_the_rest_is_done(study, store, clean):
    run_here(study, store, shard="1/2", chunk_replicates=4)
    status = command("status", store, "--json")
    assert status.exit_code == 1
    counts = {"tasks": 6, "tasks_done": 3, "paths": 20, "paths_done": 10}
    assert json.loads(status.stdout) == {"complete": False, "seed": 7, **counts}
    with pytest.warns(hs.HermsimWarning, match="partial: 10 of 20"):
        partial = hs.open(store).load()
    assert partial.attrs["complete"] == 0
    assert partial["finished"].equals(partial["path"].notnull().all("time").rename("finished"))
    assert partial["path"].where(~partial["finished"]).isnull().all()
    before = written(store)
    assert_same_results(run_here(study, store), clean.isel(replicate=slice(10)))
    assert before.items() < written(store).items()
    assert command("status", store).exit_code == 0
    before = written(store)
    hs.run(study, store, progress=False)
    assert written(store) == before


def test_more_replicates_extend_a_store(study, store, clean):
    for count in (10, 11, 30):
        found = run_here(study.replace(replicates=count), store, chunk_replicates=4)
        assert_same_results(found, clean.isel(replicate=slice(count)))
        assert_same_results(plain(store), found)
    assert command("verify", store).exit_code == 0


@pytest.mark.filterwarnings("ignore:.*cannot be reproduced")
def test_an_extension_keeps_values_that_would_come_out_otherwise_now(store):
    def unseeded(path):
        return np.random.default_rng().random()

    study = hs.Study(hs.Hermite(1, 0.7), record={"estimators": [unseeded]}, replicates=3)
    before = run_here(study, store, chunk_replicates=4)["estimate"].load()
    found = run_here(study.replace(replicates=6), store)["estimate"]
    assert found.notnull().all()
    assert found.isel(replicate=slice(3)).equals(before)


def test_a_study_with_no_seed_resumes_with_the_stored_one(store):
    study = hs.Study(hs.Hermite(2, 0.7), grid={"steps": 8}, replicates=4)
    seed = run_here(study, store, shard="0/2", chunk_replicates=2).attrs["seed"]
    expected = hs.simulate(hs.Hermite(2, 0.7), 8, replicates=4, rng=seed)
    np.testing.assert_array_equal(run_here(study, store)["path"], expected)


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("0.7", "0.8", "process.hurst: 0.7 in the store, 0.8 in this study"),
        ("seed = 7", "seed = 8", "seed: 7 in the store, 8"),
        ("replicates = 10", "replicates = 9", "replicates: 10 in the store, 9"),
        ("[32, 64]", "[64]", "record.sizes"),
        ("[record]", "[method]\noversample = 8\n[record]", "method.oversample: 16"),
    ],
)
def test_another_study_is_refused_with_the_difference(old, new, difference, small_file, store):
    run_here(small_file, store)
    before = files(store)
    small_file.write_text(SMALL.replace(old, new))
    result = command("run", small_file, "--store", store)
    assert result.exit_code == 2
    assert difference in result.stderr
    assert files(store) == before


@pytest.mark.parametrize("kind", ["format", "stream"])
def test_a_newer_version_is_refused(kind, small_file, store):
    run_here(small_file, store, shard="0/2")
    root = json.loads((store / "zarr.json").read_text())
    latest = FORMAT_VERSION if kind == "format" else root["attributes"]["stream_version"]
    root["attributes"][f"{kind}_version"] = latest + 1
    (store / "zarr.json").write_text(json.dumps(root))
    before, result = files(store), command("run", small_file, "--store", store)
    assert result.exit_code == 2
    assert f"{kind} version {root['attributes'][f'{kind}_version']}" in result.stderr
    assert files(store) == before


def test_a_store_of_an_older_stream_still_opens(study, store, monkeypatch):
    expected = run_here(study, store).load()
    monkeypatch.setattr(noise, "STREAM_VERSION", 2)
    assert_same_results(hs.open(store), expected)


@pytest.mark.heavy("it starts several processes")
def test_shards_with_no_seed_may_all_start_at_once(many_file, store, tmp_path):
    many_file.write_text(many_file.read_text().replace("seed = 7", ""))
    run_at_once(store, *((many_file, f"{n}/3") for n in range(3)))
    found = hs.open(store)
    study = hs.Study.from_toml(many_file).replace(seed=found.attrs["seed"])
    assert_same_results(found, run_here(study, tmp_path / "again"))


@pytest.mark.heavy("it starts several processes")
def test_two_runs_on_one_store_do_no_harm(many_file, store, clean):
    run_at_once(store, (many_file, "0/1"), (many_file, "0/1"))
    assert_same_results(plain(store), clean)
    assert command("verify", store).exit_code == 0
