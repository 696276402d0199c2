"""A store never mixes the results of two versions of a user's function."""

import functools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from tests.workflow.support import HERMSIM, command, files, run_here

MODULE = """
import numpy as np
import my_helpers

OFFSET = 0.25
WEIGHTS = np.array([1.0, 2.0])


def helper(x):
    return 2 * x


def mine(path, power=1):
    '''A docstring.'''
    if path[1] > 1e9:  # never, so no value shows an edit here
        return helper(OFFSET) + WEIGHTS[1] + my_helpers.SCALE + my_helpers.far() + power
    return path[-1]
"""
HELPERS = "SCALE = 3\n\n\ndef far():\n    return 5\n"
STUDY = """
seed = 1
replicates = {}
process = {{ order = 1, hurst = 0.7 }}
grid = {{ steps = 16 }}
record = {{ estimators = ["my_module:mine"] }}
"""


def with_estimator(function, replicates):
    record = {"estimators": [function]}
    return hs.Study(
        hs.Hermite(1, 0.7), grid={"steps": 16}, record=record, replicates=replicates, seed=1
    )


def closure(c):
    return lambda path: c


def default(c):
    return lambda path, c=c: c


def partial(c):
    return functools.partial(lambda path, c: c, c=c)


def in_an_array(c):
    values = np.full(10_000, c)
    return lambda path: values[5000]


class Holder:
    def __init__(self, c):
        self.c = c

    def __call__(self, path):
        return self.c


@pytest.mark.parametrize(
    "make", [closure, default, partial, in_an_array, Holder, lambda c: Holder(c).__call__]
)
def test_a_changed_value_is_refused_and_the_same_one_resumes(make, store):
    run_here(with_estimator(make(0.25), 3), store)
    before = files(store)
    with pytest.raises(ValueError, match="other code"):
        run_here(with_estimator(make(0.75), 5), store)
    assert files(store) == before
    found = run_here(with_estimator(make(0.25), 5), store)
    assert found["estimate"].values.ravel().tolist() == [0.25] * 5


def test_what_no_fingerprint_sees_is_found_by_computing_again(store, tmp_path):
    file = str(tmp_path / "constant.txt")

    def from_a_file(path):
        return float(Path(file).read_text())

    Path(file).write_text("0.25")
    run_here(with_estimator(from_a_file, 3), store)
    Path(file).write_text("0.75")
    for options in ({}, {"accept_edits": True}):
        with pytest.raises(ValueError, match=r"gives 0\.75 where the store has 0\.25"):
            run_here(with_estimator(from_a_file, 5), store, **options)


def test_a_function_that_keeps_count_of_its_calls_resumes(store):
    calls = []

    def counting(path):
        calls.append(1)
        return path[-1]

    run_here(with_estimator(counting, 3), store)
    assert run_here(with_estimator(counting, 5), store)["estimate"].notnull().all()


def run_in_a_new_process(folder, replicates, *options):
    (folder / "study.toml").write_text(STUDY.format(replicates))
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    arguments = ["run", "study.toml", "--store", "results.zarr", "--shard", "0/1", *options]
    return subprocess.run([*HERMSIM, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.heavy("it starts five processes")
def test_edits_to_a_module_are_named_and_can_be_accepted(tmp_path):
    module, helpers = tmp_path / "my_module.py", tmp_path / "my_helpers.py"
    module.write_text(MODULE)
    helpers.write_text(HELPERS)
    assert run_in_a_new_process(tmp_path, 3).returncode == 0
    module.write_text("# A comment.\n" + MODULE.replace("A docstring", "Other words") + "NEW = 1\n")
    assert run_in_a_new_process(tmp_path, 4).returncode == 0

    module.write_text(MODULE.replace("0.25", "0.5").replace("2 * x", "3 * x"))
    helpers.write_text(HELPERS.replace("5", "6"))
    refused = run_in_a_new_process(tmp_path, 5)
    assert refused.returncode == 2
    for words in ("OFFSET", "helper", "far", "--accept-edits"):
        assert words in refused.stderr
    assert run_in_a_new_process(tmp_path, 5, "--accept-edits").returncode == 0
    assert run_in_a_new_process(tmp_path, 6).returncode == 0


def mine(path, bandwidth=3):
    return 0.5


def test_a_misspelt_option_is_refused_before_any_work(store):
    study = with_estimator({"name": mine, "bandwith": 4}, 3)
    with pytest.raises(ValueError, match="bandwith"):
        run_here(study, store)
    assert not store.exists()


def test_the_command_refuses_a_misspelt_option(store, small_file):
    entry = '{ name = "numpy:median", axsi = 0 }'
    small_file.write_text(STUDY.format(2).replace('"my_module:mine"', entry))
    result = command("run", small_file, "--store", store, "--shard", "0/1")
    assert (result.exit_code, "axsi" in result.stderr, store.exists()) == (2, True, False)
