"""Compiled SDEs in studies and in the command."""

import numpy as np
import pytest

import hermsim as hs
from hermsim.running import recomputing
from hermsim_core.models import slowness
from tests.workflow.support import command, run_here

MODULE = "def drift(t, x, depth):\n    return depth * (x - x**3)\n"
STUDY = """
seed = 1
replicates = 6
method = "lattice"
process = {order = 2, hurst = 0.7}
grid = {steps = 64}

[model]
name = "sde"
drift = "wells:drift"
depth = [1, 2.5]
substeps = 1
"""


def study_of(model, steps=64):
    process = {"order": 2, "hurst": [0.7, 0.8]}
    return hs.Study(process, grid={"steps": steps}, model=model, replicates=4, seed=1)


@pytest.mark.heavy("it starts workers, and each compiles the solver")
def test_a_study_file_and_the_command_take_jit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wells.py").write_text(MODULE)
    (tmp_path / "plain.toml").write_text(STUDY)
    (tmp_path / "compiled.toml").write_text(f"{STUDY}jit = true\n")
    plain = run_here("plain.toml", "plain.zarr")
    compiled = hs.run("compiled.toml", "a.zarr", workers=1, chunk_replicates=2, progress=False)
    np.testing.assert_allclose(compiled["path"], plain["path"], atol=1e-9)
    assert "jit" not in hs.Study.from_toml("plain.toml").to_dict()["model"]

    # Only a compiled function may treat X as one number.
    (tmp_path / "numbers_only.py").write_text("def drift(t, x):\n    return 1 if x < 9 else 0\n")
    settings = ["drift=numbers_only:drift", "diffusion=0", "jit=true"]
    options = ["--order", 1, "--hurst", 0.7, "--steps", 4, "--replicates", 2, "--model", "sde"]
    result = command("simulate", *options, *(f"--set={each}" for each in settings), "-o", "x.npy")
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(np.load("x.npy")[:, -1], 1)


def test_a_study_knows_that_a_compiled_sde_is_cheap():
    plain = study_of(hs.SDE(lambda t, x: -x), steps=2**18)
    compiled = study_of(hs.Chain(hs.SDE(lambda t, x: -x, jit=True)), steps=2**18)
    assert compiled.demand.seconds < plain.demand.seconds - 1e-7 * 2**18
    assert recomputing.is_quick(compiled)
    assert not recomputing.is_quick(plain)


def test_a_slow_study_suggests_jit_once_in_a_run(tmp_path, monkeypatch, capsys):
    # One task is quicker than this, and the eight together are slower.
    monkeypatch.setattr(slowness, "_SLOW_SECONDS", 100 * slowness.SECONDS_A_PLAIN_STEP)
    study = study_of(hs.SDE(lambda t, x: -x, substeps=1), steps=16)
    run_here(study, tmp_path / "store", chunk_replicates=1)
    assert capsys.readouterr().err.count("jit=True") == 1
    run_here(study, tmp_path / "store")
    assert "jit" not in capsys.readouterr().err
