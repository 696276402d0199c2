"""The stores beside this file hold what each format's first release wrote. Never remake them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from hermsim.store.schema import digest
from tests.workflow.support import SMALL, command, files, plain, run_here

FIXTURE = Path(__file__).with_name("format_1.zarr")


def test_a_store_of_format_1_opens_whole():
    before, found = files(FIXTURE), hs.open(FIXTURE)
    assert found["path"].sizes == {"order": 2, "replicate": 10, "time": 65}
    assert found["estimator"].to_numpy().tolist() == ["whittle", "quadratic_variation"]
    assert found["path"].reset_coords(drop=True).equals(plain(FIXTURE)["path"])
    assert (hs.summarize(found)["replicates"] == 10).all()
    assert command("verify", FIXTURE).exit_code == 0
    assert files(FIXTURE) == before


def test_a_store_of_format_1_is_extended(small_file, store, clean):
    shutil.copytree(FIXTURE, store)
    small_file.write_text(SMALL.replace("replicates = 10", "replicates = 20"))
    found = run_here(small_file, store)
    for name in ("path", "estimate"):
        assert found[name].variable.isel(replicate=slice(10)).equals(plain(FIXTURE)[name].variable)
        # Another processor rounds otherwise. More than that needs a new stream version.
        np.testing.assert_allclose(found[name], clean[name].isel(replicate=slice(20)), atol=1e-8)


@pytest.mark.parametrize("version", [1, 2])
def test_a_release_that_describes_studies_otherwise_keeps_stores_sound(version, store, monkeypatch):
    shutil.copytree(FIXTURE.with_name(f"format_{version}.zarr"), store)
    study = hs.Study.from_dict(json.loads(plain(store).attrs["study"]))
    to_dict = hs.Study.to_dict
    monkeypatch.setattr(hs.Study, "to_dict", lambda study: to_dict(study) | {"added": 1})
    assert run_here(study.replace(replicates=20), store).sizes["replicate"] == 20
    assert command("verify", store).exit_code == 0
    monkeypatch.undo()
    assert hs.open(store).sizes["replicate"] == 20


def test_a_store_of_format_1_keeps_its_time_labels(store):
    shutil.copytree(FIXTURE.with_name("labels_1.zarr"), store)
    before = plain(store)["time"].values
    assert 0.7 not in before
    study = hs.Study.from_dict(json.loads(plain(store).attrs["study"]))
    np.testing.assert_array_equal(run_here(study.replace(replicates=3), store)["time"], before)
    assert command("verify", store).exit_code == 0


def test_a_store_of_format_2_opens_and_has_the_values_of_a_new_run(store):
    fixture = FIXTURE.with_name("format_2.zarr")
    stored = hs.open(fixture)
    assert command("verify", fixture).exit_code == 0
    fresh = run_here(hs.Study.from_dict(json.loads(stored.attrs["study"])), store)
    assert set(stored.variables) == set(fresh.variables)
    for name in ("path", "estimate", "statistic", "truth"):
        np.testing.assert_allclose(stored[name], fresh[name], atol=1e-6)


@pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
def test_stream_1_gives_the_same_paths_with_every_method():
    stored = plain(FIXTURE.with_name("stream_1.zarr"))
    methods = [hs.Compensated(), hs.Banded(8), hs.Projection(6), hs.Circulant()]
    for method, path in zip(methods, stored["path"], strict=True):
        found = hs.simulate(hs.Hermite(4, 0.7), 10, 2.5, replicates=1, method=method, rng=1)
        np.testing.assert_allclose(found, path, atol=1e-9)


def as_a_later_release(store, study=None, outputs=()):
    """Give a store the attributes that a release with further parts would write."""
    shutil.copytree(FIXTURE.with_name("format_2.zarr"), store)
    root = json.loads((store / "zarr.json").read_text())
    attrs = root["attributes"]
    attrs["study"] = json.dumps(json.loads(attrs["study"]) | (study or {}))
    attrs["outputs"] = json.dumps([*json.loads(attrs["outputs"]), *outputs])
    attrs["digest"] = digest(attrs)
    (store / "zarr.json").write_text(json.dumps(root))
    done = json.loads((store / "done" / "zarr.json").read_text())
    done["attributes"]["root_attributes"] = json.dumps(attrs)
    (store / "done" / "zarr.json").write_text(json.dumps(done))


@pytest.mark.parametrize("is_root_damaged", [False, True])
@pytest.mark.parametrize(
    "later",
    [
        {"study": {"method": {"name": "later"}}},
        {"study": {"method": {"name": "lattice", "later": 1}}},
        {"study": {"model": {"name": "later"}}},
        {"study": {"record": {"estimators": ["later"]}}},
        {"study": {"later": True}},
        {"outputs": ["later"]},
    ],
    ids=str,
)
def test_a_store_of_a_later_release_is_left_alone(later, is_root_damaged, store, small_file):
    as_a_later_release(store, **later)
    if is_root_damaged:
        (store / "zarr.json").write_text("{")
    before = files(store)
    with pytest.raises(ValueError, match=r"needs a newer hermsim: .*later"):
        hs.open(store)
    for arguments in (["status"], ["verify", "--repair"], ["run", small_file, "--store"]):
        result = command(*arguments, store)
        assert (result.exit_code, "needs a newer hermsim" in result.stderr) == (2, True)
    assert files(store) == before


def test_values_that_a_release_got_wrong_are_neither_continued_nor_copied(store, tmp_path, capsys):
    shutil.copytree(FIXTURE.with_name("corrected_2.zarr"), store)
    study = hs.Study.from_dict(json.loads(plain(store).attrs["study"]))
    with pytest.raises(ValueError, match=r"0\.1\.0, whose first_passage has since been corrected"):
        run_here(study.replace(replicates=9), store)
    reused = run_here(study, tmp_path / "reused", reuse=store)
    assert "hermsim 0.1.0 had a fault there" in capsys.readouterr().err
    fresh = run_here(study, tmp_path / "fresh")
    np.testing.assert_allclose(reused["statistic"], fresh["statistic"], atol=1e-8)
    assert not np.allclose(plain(store)["statistic"], fresh["statistic"])
