import json
import subprocess
import sys

import numpy as np
import pytest

import hermsim as hs
from tests.workflow.support import command, files, plain

PATH = ["--order", 3, "--hurst", 0.7, "--steps", 32, "--seed", 1]
READERS = {
    ".csv": lambda file: np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:].T,
    ".npy": np.load,
    ".zarr": lambda file: plain(file)["path"],
}


@pytest.mark.parametrize("suffix", READERS)
def test_simulate_writes_every_digit(suffix, tmp_path):
    result = command("simulate", *PATH, "--replicates", 3, "-o", tmp_path / f"paths{suffix}")
    assert (result.exit_code, result.stdout) == (0, "")
    expected = hs.simulate(hs.Hermite(3, 0.7), 32, replicates=3, rng=1)
    np.testing.assert_array_equal(READERS[suffix](tmp_path / f"paths{suffix}"), expected)


def test_simulate_prints_its_path_and_the_seed_that_gives_it_again():
    first = command("simulate", "--h", "0.8,0.9", "--steps", 4)
    seed = first.stderr.split()[-1].rstrip(".")
    assert first.stdout.startswith("time,path\n0.0,0.0\n0.25,")
    assert (
        command("simulate", "--h", "0.8,0.9", "--steps", 4, "--seed", seed).stdout == first.stdout
    )


def test_a_file_is_replaced_only_when_forced(tmp_path):
    (picture := tmp_path / "paths.png").write_text("mine")
    assert command("simulate", *PATH, "-o", picture).exit_code == 2
    assert picture.read_text() == "mine"
    assert command("simulate", *PATH, "-o", picture, "--force").exit_code == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert list(tmp_path.iterdir()) == [picture]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--hurst", "0,7"], "decimal comma"),
        (["--hurst", "nan"], "finite"),
        (["--level", 12], "level = 12 is not a key of the method compensated"),
        (["--h", "0.8,0.9"], "in place of both"),
        (["--steps", 2**36, "--replicates", 1000], "memory"),
        (["-o", "paths.xlsx"], "unknown ending"),
        (["-o", "absent/paths.csv"], "cannot be written"),
    ],
)
def test_simulate_explains_bad_input(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = command("simulate", *PATH, *arguments)
    assert result.exit_code == 2
    assert words in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_a_place_that_holds_something_else_is_left_alone(kind, small_file, store, tmp_path):
    if kind == "file":
        store.write_text("thesis")
    else:
        store.mkdir()
        (store / {"folder": "thesis.tex", "zarr": "zarr.json"}[kind]).write_text(
            '{"attributes":{}}'
        )
    before = files(tmp_path)
    for arguments in (["run", small_file, "--store"], ["status"], ["verify", "--repair"]):
        result = command(*arguments, store)
        assert result.exit_code == 2
        assert "something other than a hermsim store" in result.stderr
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--shard", "4/4"], "from 0 to 3"),
        (["--shard", "first"], "not I/N"),
        (["--workers", 0], "workers = 0"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "Give only one"),
        (["--cluster", "absent.toml"], "Cannot read absent.toml"),
        (["--chunk-times", 8], "need them whole"),
    ],
)
def test_run_explains_bad_options(options, words, small_file, store):
    result = command("run", small_file, "--store", store, *options)
    assert result.exit_code == 2
    assert words in result.stderr
    assert not store.exists()


def test_accuracy_gives_the_overshoot_of_the_papers_settings():
    options = ["--order", 3, "--hurst", 0.6, "--method", "banded", "--epsilon", 1e-4]
    found = json.loads(command("accuracy", *options, "--json").stdout)
    assert found["variance_share"] == pytest.approx(1.51, abs=0.005)
    assert found["step_excess_kurtosis"] is None
    assert "not known" in command("accuracy", *options).stdout


@pytest.mark.heavy("hermsim validate")
def test_validate_passes_and_draws(tmp_path):
    result = command("validate", "--replicates", 20_000, "-o", tmp_path / "checks.png")
    assert result.exit_code == 0
    assert "must differ" in result.stdout
    assert (tmp_path / "checks.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import hermsim.cli", {"numpy", "numba", "dask", "xarray"}),
        (
            "from hermsim_core import Estimator, Hermite, sample;"
            "from hermsim_core.support import registry;"
            "sample(Hermite(2, 0.7), 4); registry.members(Estimator)",
            {"dask", "zarr", "xarray", "hermsim"},
        ),
        ("import hermsim as h; h.simulate(h.Hermite(2, 0.7), 4)", {"distributed", "matplotlib"}),
        # The command's run, and with it all that a worker needs for a task.
        ("import hermsim.running.execution", {"pandas", "xarray", "scipy.optimize"}),
    ],
)
def test_only_what_is_needed_is_imported(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    assert not absent & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )
