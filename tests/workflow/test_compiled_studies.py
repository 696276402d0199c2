"""Compiled SDEs in studies and in the command."""

import os
import sys

import numpy as np
import pytest
from scipy import special

import hermsim as hs
from hermsim.running import recomputing
from hermsim_core.kernels.runge_kutta import solve_paths
from hermsim_core.models import slowness
from tests.workflow.support import command, run_here

COUNT = 4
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
    solvers = len(solve_paths.signatures)
    compiled = hs.run("compiled.toml", "a.zarr", workers=1, chunk_replicates=2, progress=False)
    assert len(solve_paths.signatures) == solvers  # only the worker has compiled one
    np.testing.assert_allclose(compiled["path"], plain["path"], atol=1e-9)
    assert "jit" not in hs.Study.from_toml("plain.toml").to_dict()["model"]

    # Only a compiled function may treat X as one number.
    (tmp_path / "numbers_only.py").write_text("def drift(t, x):\n    return 1 if x < 9 else 0\n")
    settings = ["drift=numbers_only:drift", "diffusion=0", "jit=true"]
    options = ["--order", 1, "--hurst", 0.7, "--steps", 4, "--replicates", 2, "--model", "sde"]
    result = command("simulate", *options, *(f"--set={each}" for each in settings), "-o", "x.npy")
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(np.load("x.npy")[:, -1], 1)


@pytest.mark.heavy("it starts a worker, which compiles the solver")
def test_a_worker_compiles_once_for_a_whole_sweep(tmp_path):
    # These functions are pickled by value, as those of a notebook are.
    def drift(t, x, depth):
        return depth * (x - x**3)

    def worker(path):
        kernels = sys.modules["hermsim_core.kernels.runge_kutta"]
        return {"process": os.getpid(), "solvers": len(kernels.solve_paths.signatures)}

    model = {"name": "sde", "drift": drift, "depth": [1, 2.5], "start": [0, 0.5], "jit": True}
    study = hs.Study(
        {"order": 2, "hurst": [0.7, 0.8]},
        grid={"steps": 64},
        model=model,
        record={"statistics": [worker]},
        replicates=4,
        seed=1,
    )
    results = hs.run(study, tmp_path / "store", workers=1, chunk_replicates=2, progress=False)
    found = results["statistic"]
    assert (found.sel(quantity="worker.process") != os.getpid()).all()
    assert (found.sel(quantity="worker.solvers") == 1).all()
    last = results["path"].sel(hurst=0.8, depth=2.5, start=0.5)
    plain = hs.SDE(drift, start=0.5, depth=2.5)
    expected = hs.simulate(hs.Hermite(2, 0.8), 64, replicates=4, model=plain, rng=1)
    np.testing.assert_allclose(last, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("drift", "words"),
    [
        (lambda t, x: special.erf(x), "numba cannot compile the drift: .*erf"),
        (lambda t, x: np.random.random() - x, "it draws random numbers"),  # noqa: NPY002
        (lambda t, x: int(COUNT) ** -1 - x, "compiled drift gives 0 .* where Python gives 0.25"),
    ],
)
def test_a_function_that_is_unfit_for_numba_is_refused_before_the_run(tmp_path, drift, words):
    study = study_of(hs.SDE(drift, jit=True))
    with pytest.raises(ValueError, match=words):
        hs.run(study, tmp_path / "store", workers=1, progress=False)
    assert not (tmp_path / "store").exists()


@pytest.mark.heavy("it starts a worker, which compiles the solver")
def test_a_compiled_function_that_fails_far_from_the_start_stops_the_run(tmp_path):
    table = np.ones(2)
    study = study_of(hs.SDE(lambda t, x: 9 * table[int(x)], jit=True))
    with pytest.raises((ValueError, hs.RunError), match=r"The compiled drift failed \(IndexError"):
        hs.run(study, tmp_path / "store", workers=1, progress=False)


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
