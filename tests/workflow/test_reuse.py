"""Sweeps as people grow them: reuse, lists of processes, and new estimators on stored paths."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from hermsim.outputs.batch import Batch
from tests.workflow.support import assert_same_results, command, run_here, write_toml


def last(path, rng):
    return {"value": path[-1], "random": rng.normal()}


def study_of(hurst=(0.6, 0.8), sizes=(32,), statistics=(last,), paths=False, **options):
    record = {"estimators": ["whittle"], "statistics": list(statistics), "sizes": list(sizes)}
    options = {"replicates": 7, "seed": 1, "model": hs.Contaminated(noise=0.5)} | options
    process = {"order": 2, "hurst": list(hurst)}
    return hs.Study(process, grid={"steps": 64}, record=record | {"paths": paths}, **options)


@pytest.fixture
def drawn(monkeypatch):
    """The index and the replicate of each path that is drawn."""
    found = set()
    draw = Batch.draw

    def counted(batch):
        found.update((batch.source.process.hurst, int(n)) for n in batch.replicates)
        return draw(batch)

    monkeypatch.setattr(Batch, "draw", counted)
    return found


@pytest.mark.parametrize("paths", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"hurst": [0.8, 0.7, 0.6]},
        {"sizes": [64, 32]},
        {"statistics": ["maximum", last]},
        {"replicates": 12},
        {"model": {"name": "contaminated", "noise": [0.0, 0.5]}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_reuse_gives_what_a_fresh_run_does(change, paths, store, tmp_path, capsys):
    run_here(study_of(paths=paths), tmp_path / "old", chunk_replicates=3)
    grown = study_of(paths=paths, **change)
    found = run_here(grown, store, reuse=[tmp_path / "old"], chunk_replicates=5, progress=True)
    assert f"\n{2 * 7 * (3 + 65 * paths):,} values were copied" in capsys.readouterr().err
    assert_same_results(found, run_here(grown, tmp_path / "fresh"))


def test_only_the_rest_is_drawn(store, tmp_path, drawn):
    run_here(study_of(statistics=["maximum"]), tmp_path / "old")
    drawn.clear()
    run_here(
        study_of([0.6, 0.7], statistics=["maximum"], replicates=8), store, reuse=tmp_path / "old"
    )
    assert drawn == {(0.6, 7), *((0.7, n) for n in range(8))}


def test_what_an_edited_function_gave_is_not_copied(store, tmp_path):
    def constant(c):
        return study_of(statistics=[lambda path: c])

    run_here(constant(0.25), tmp_path / "old")
    assert (run_here(constant(0.75), store, reuse=[tmp_path / "old"])["statistic"] == 0.75).all()


def test_a_store_with_another_seed_is_refused(store, tmp_path):
    run_here(study_of(seed=2), tmp_path / "old")
    with pytest.raises(ValueError, match="has seed 2"):
        run_here(study_of(), store, reuse=[tmp_path / "old"])


def test_the_command_reuses_a_store_of_format_1(small_file, store, clean):
    small_file.write_text(small_file.read_text().replace("[1, 3]", "[1, 2, 3]"))
    old = Path(__file__).with_name("format_1.zarr")
    result = command("run", small_file, "--store", store, "--reuse", old, "--workers", 1)
    assert f"{2 * 10 * (65 + 4):,} values were copied" in result.stdout
    found = hs.open(store)["estimate"].sel(order=[1, 3])
    np.testing.assert_allclose(found, clean["estimate"].isel(replicate=slice(10)), atol=1e-8)


def test_a_list_of_processes_need_not_be_a_rectangle(store, tmp_path):
    content = {
        "process": [{"order": 1, "hurst": [0.1, 0.6]}, {"order": 2, "hurst": 0.6}],
        "record": {"estimators": ["whittle"]},
        "replicates": 5,
        "seed": 1,
    }
    results = run_here(write_toml(tmp_path / "study.toml", content), store)
    assert results["order"].values.tolist() == [1, 1, 2]
    assert results["hurst"].values.tolist() == [0.1, 0.6, 0.6]
    for analysis in (hs.summarize, hs.describe):
        truths = (
            results["estimate"].mean("replicate").squeeze() - analysis(results)["bias"].squeeze()
        )
        np.testing.assert_allclose(truths, [0.1, 0.6, 0.6])
    alone = hs.simulate(hs.Hermite(2, 0.6), replicates=5, rng=1)
    np.testing.assert_array_equal(results["path"].isel(process=2), alone)
    for name, ending in (("report", "html"), ("table", "md")):
        assert command(name, store, "-o", tmp_path / f"out.{ending}").exit_code == 0


def test_a_new_estimator_runs_lazily_on_the_workers(store, client):
    results = run_here(study_of(paths=True), store, chunk_replicates=2)
    found = hs.estimate(results, lambda path, hurst, dt: path[-1] + hurst + dt)
    assert found.chunks
    np.testing.assert_allclose(found, results["path"].sel(time=1) + results["hurst"] + 1 / 64)
    where = hs.estimate(results, lambda path: os.getpid()).compute(scheduler=client)
    assert set(np.unique(where)) <= set(client.run(os.getpid).values())


def edited(c):
    def constant(path):
        return c

    return {"statistics": [constant]}


@pytest.mark.parametrize(
    ("old", "options", "new", "note"),
    [
        (
            edited(1),
            {},
            edited(2),
            "constant at size 32, as the statistic 'constant' has been edit",
        ),
        ({}, {}, {"hurst": [0.6, 0.7]}, "the points hurst = 0.7, as it has no point with"),
        ({}, {}, {"method": "lattice"}, "everything, as it has no point with"),
        ({}, {}, {"sizes": [32, 64]}, "whittle at size 64, last.value and last.random at size 64"),
        ({}, {}, {"replicates": 9}, "the replicates from 7 on"),
        ({}, {"shard": "0/2"}, {}, "7 of its paths, as they are not finished"),
        (
            {"model": lambda path: path},
            {},
            {"model": lambda path: 2 * path},
            "everything, as the model '<lambda>' has been edited",
        ),
    ],
)
def test_reuse_says_what_it_leaves_and_why(old, options, new, note, store, tmp_path, capsys):
    with warnings.catch_warnings(action="ignore"):  # a shard leaves its store partial
        run_here(study_of(**old), tmp_path / "old", **options)
    run_here(study_of(**new), store, reuse=tmp_path / "old")
    assert f"Not reused from {tmp_path / 'old'}:\n  {note}" in capsys.readouterr().err


def test_reuse_names_paths_that_are_cut_or_damaged(tmp_path, capsys):
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 64}, seed=1)
    run_here(study, tmp_path / "cut", chunk_times=16)
    run_here(study, tmp_path / "whole", reuse=tmp_path / "cut")
    assert "everything, as its paths are cut in time" in capsys.readouterr().err
    run_here(study, tmp_path / "copy", reuse=tmp_path / "whole")
    assert capsys.readouterr().err == ""
    (tmp_path / "whole" / "path" / "c.0.0").write_bytes(b"damaged")
    run_here(study, tmp_path / "other", reuse=tmp_path / "whole")
    assert "chunks that are damaged" in capsys.readouterr().err


def test_a_lazy_estimate_keeps_the_variables_of_its_call(store):
    results = run_here(study_of(paths=True), store)
    found = {}
    for factor in (1, 2):
        found[factor] = hs.estimate(results, lambda path: factor * path[-1])  # noqa: B023
    np.testing.assert_allclose(found[1], results["path"].sel(time=1))
    np.testing.assert_allclose(found[2], 2 * found[1])
