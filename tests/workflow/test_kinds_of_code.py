"""Unedited code resumes in a new process, and edited code is refused there."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from tests.workflow.kinds_of_code import KINDS
from tests.workflow.support import ROOT, command, files, plain, run_here

STUDY = """
seed = 1
process = { order = 1, hurst = 0.7 }
grid = { steps = 8 }
record = { paths = false, statistics = ["mine.main:f"] }
"""
# It runs the study in each folder, and prints the refusals.
SCRIPT = """
import json, pathlib, sys
import hermsim as hs

refusals = {}
for folder in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    study = hs.Study.from_toml(folder / "study.toml").replace(replicates=int(sys.argv[2]))
    try:
        results = hs.run(study, folder / "results.zarr", shard="0/1", progress=False)
        assert int(results["statistic"].count()) == study.replicates
    except ValueError as error:
        refusals[folder.name] = str(error)
print(json.dumps(refusals))
"""


def write_kinds(parent, names, number):
    for name in names:
        for path, text in (KINDS[name].files(number) | {"study.toml": STUDY}).items():
            file = parent / name / path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)


def refusals_in_a_new_process(parent, replicates):
    arguments = [sys.executable, "-c", SCRIPT, parent, str(replicates)]
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=parent)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.heavy("it runs 150 studies")
def test_unedited_code_resumes_and_edited_code_is_refused(tmp_path):
    names = list(KINDS)
    first, moved = tmp_path / "first", tmp_path / "moved"
    write_kinds(first, names, number=2)
    assert refusals_in_a_new_process(first, replicates=2) == {}
    first.rename(moved)
    assert refusals_in_a_new_process(moved, replicates=3) == {}

    write_kinds(moved, names, number=3)
    refusals = refusals_in_a_new_process(moved, replicates=4)
    assert set(refusals) == {name for name in names if KINDS[name].is_seen}
    assert all("was computed with other code:" in text for text in refusals.values())


def test_the_manual_lists_each_unseen_kind():
    manual = (ROOT / "docs" / "extending.md").read_text()
    unseen = manual.partition("cannot see")[2]
    assert [name for name, kind in KINDS.items() if not kind.is_seen and name not in unseen] == []


@pytest.fixture
def older(tmp_path):
    """A study with its module, and the store that hermsim 0.1.0 made of it on Python 3.11."""
    return shutil.copytree(Path(__file__).with_name("own_code_2"), tmp_path / "older")


def test_a_store_with_the_first_fingerprints_resumes_and_is_reused(older, store, capsys):
    before = plain(older / "results.zarr")["statistic"]
    study = hs.Study.from_toml(older / "study.toml")
    run_here(study, store, reuse=older / "results.zarr", progress=True)
    assert "Not reused" not in capsys.readouterr().err
    assert plain(store)["statistic"].equals(before)

    found = run_here(study.replace(replicates=6), older / "results.zarr")
    assert found["statistic"].notnull().all()
    assert found["estimate"].notnull().all()
    assert command("verify", older / "results.zarr").exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [("LIMIT = 1e9", "LIMIT = 2e9", "LIMIT"), ("2.5]", "3.5]", "WEIGHTS"), ("7 *", "8 *", "rare")],
)
def test_a_store_with_the_first_fingerprints_refuses_an_edit(old, new, part, older):
    module = older / "first_release.py"
    module.write_text(module.read_text().replace(old, new))
    before = files(older)
    with pytest.raises(ValueError, match=f"other code:\n.*{part}"):
        run_here(hs.Study.from_toml(older / "study.toml"), older / "results.zarr")
    assert files(older) == before


@pytest.mark.filterwarnings("ignore:.*failed [0-9]+ times")
def test_masked_results_that_a_release_stored_as_numbers_go_no_further(older, store, capsys):
    is_false = plain(older / "masking.zarr")["statistic"] == 0
    assert is_false.any()
    assert not is_false[:3].any()  # those that are always computed again
    study = hs.Study.from_toml(older / "masking.toml")
    with pytest.raises(ValueError, match=r"gives nan where the store has 0\. .* hermsim 0\.1\.0"):
        run_here(study.replace(replicates=61), older / "masking.zarr")
    found = run_here(study, store, reuse=older / "masking.zarr")
    assert "stored masked results" in capsys.readouterr().err
    np.testing.assert_array_equal(found["statistic"].isnull(), is_false)
