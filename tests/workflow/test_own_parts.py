"""Users' own processes, models and statistics, and the one way in which a study holds a part."""

import json
import pickle
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hermsim as hs
from hermsim.store import edits
from tests.workflow.support import command, run_here

FILES = {
    "trial_process.py": """
from dataclasses import dataclass
from scipy import signal
import hermsim as hs

@dataclass(frozen=True)
class Autoregression(hs.Process):
    phi: float = 0.5
    order = 1
    hurst = 0.5

    def increments(self, noise, grid):
        return signal.lfilter([1], [1, -self.phi], noise.normals(0, grid.steps))
""",
    "trial_model.py": """
from dataclasses import dataclass
import numpy as np
import hermsim as hs

@dataclass(frozen=True)
class Drifting(hs.Model):
    slope: float = 0.0

    def paths(self, increments, setting):
        return np.pad(increments, [(0, 0), (1, 0)]).cumsum(axis=1) + self.slope * setting.times
""",
    "trial_statistic.py": """
from dataclasses import dataclass
import hermsim as hs

@dataclass(frozen=True)
class Slope(hs.Statistic):
    factor: float = 1.0

    def __call__(self, paths, setting):
        return {"value": self.factor * paths[:, -1] / setting.times[-1], "top": paths.max(axis=1)}
""",
    "study.toml": """
seed = 1
replicates = 6
[process]
name = "trial_process:Autoregression"
phi = [0.0, 0.5]
[grid]
steps = 16
t_max = 2.0
[model]
name = "trial_model:Drifting"
slope = [1.0, 3.0]
[record]
statistics = [{ name = "trial_statistic:Slope", truth = "slope", label = "slope" }]
""",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def check_trial(results, replicates):
    normals = hs.Noise.from_seed(1, range(replicates)).normals(0, 16)
    ends = signal.lfilter([1], [1, -0.5], normals).sum(axis=1)
    found = results.sel(phi=0.5, slope=3.0, quantity="slope.value", size=16)
    np.testing.assert_allclose(found["statistic"], ends / 2 + 3)
    assert (found["order"], found["hurst"], found["truth"]) == (1, 0.5, 3)
    assert results["variance_share"].isnull().all()


@pytest.mark.heavy("starts worker processes twice")
def test_own_parts_run_from_a_file_on_two_workers_and_resume(folder):
    store = folder / "results.zarr"
    options = {"chunk_replicates": 2, "workers": 2, "progress": False}
    first = hs.run(folder / "study.toml", store, shard="0/2", **options)
    assert not first.attrs["complete"]
    written = {file: file.stat().st_mtime_ns for file in store.glob("path/c*")}
    check_trial(hs.run(folder / "study.toml", store, **options), 6)
    assert written
    assert written == {file: file.stat().st_mtime_ns for file in written}


def test_a_store_is_read_without_the_code_that_it_names(folder):
    store = folder / "results.zarr"
    study = hs.Study.from_toml(folder / "study.toml")
    run_here(study, store)
    run_here(study.replace(replicates=8), store)
    for file in folder.glob("*.py"):
        file.unlink()
    for name in [name for name in sys.modules if name.startswith("trial_")]:
        del sys.modules[name]
    results = hs.open(store)
    check_trial(results, 8)
    assert hs.describe(results)["bias"].sel(quantity="slope.value").notnull().all()
    assert command("verify", store).exit_code == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "accept", "message"),
    [
        ("trial_process.py", "-self.phi", "self.phi", False, "the process .* code of increments"),
        ("trial_model.py", "+ self.slope", "- self.slope", False, "the model .* code of paths"),
        ("trial_process.py", "hurst = 0.5", "hurst = 0.6", True, "another order or hurst"),
    ],
)
def test_an_edit_is_refused(folder, file, old, new, accept, message):
    run_here(folder / "study.toml", folder / "results.zarr")
    (folder / file).write_text(FILES[file].replace(old, new))
    with pytest.raises(ValueError, match=message):
        run_here(folder / "study.toml", folder / "results.zarr", accept_edits=accept)


def test_the_command_draws_a_named_process(folder, monkeypatch):
    monkeypatch.chdir(folder)
    common = ["simulate", "--process", "trial_process:Autoregression", "--steps", 4, "--seed", 1]
    assert command(*common, "--set", "phi=0", "-o", "a.npy").exit_code == 0
    model = ["--model", "trial_model:Drifting", "--set", "slope=4"]
    assert command(*common, "--process-set", "phi=0", *model, "-o", "b.npy").exit_code == 0
    normals = hs.Noise.from_seed(1, [0]).normals(0, 4)[0]
    np.testing.assert_allclose(np.diff(np.load("a.npy")), normals)
    np.testing.assert_allclose(np.diff(np.load("b.npy")), normals + 1)
    assert "several values" in command(*common, "--set", "phi=[0,0.5]").output


@dataclass(frozen=True)
class White(hs.Process):
    hurst: float = 0.5
    order = 1

    def increments(self, noise, grid):
        return noise.normals(0, grid.steps)


class NoSampler(hs.Process):
    order = 2
    hurst = 0.7


class OneRow(White):
    def increments(self, noise, grid):
        return noise.normals(0, grid.steps)[0]


class Unseeded(White):
    def increments(self, noise, grid):
        return np.random.default_rng().normal(size=(len(noise), grid.steps))


class Still(hs.Process):
    order = 1
    hurst = 0.7

    def increments(self, noise, grid):
        return np.zeros((len(noise), grid.steps))


class OwnNoise(hs.Model):
    def paths(self, increments, setting):
        return setting.noise.normals(-1, increments.shape[1])


@pytest.mark.parametrize(
    ("process", "options", "message"),
    [
        (NoSampler(), {}, "does not say how it is drawn"),
        (hs.Process(), {}, "has no order"),
        (OneRow(), {}, "of shape"),
        (White(), {"method": "banded"}, "cannot draw"),
        (White(), {"model": hs.OrnsteinUhlenbeck()}, "Give a start"),
        (White(), {"model": hs.OrnsteinUhlenbeck(start=0, substeps=2)}, "substeps = 1"),
        (White(), {"model": hs.SDE(substeps=2)}, "substeps = 1"),
        (White(), {"model": hs.SDE(0, lambda t, x: x, substeps=1)}, "a number as the diffusion"),
        (White(), {"model": hs.Contaminated(noise=1)}, "variance of a step"),
    ],
)
def test_what_would_be_wrong_is_refused(process, options, message):
    with pytest.raises(ValueError, match=message):
        hs.simulate(process, 8, **options)


def test_what_holds_only_for_hermite_processes_is_not_given(store):
    with pytest.raises(ValueError, match="not a Hermite process"):
        hs.accuracy(White())
    processes = [hs.Hermite(1, 0.7), White(), Still()]
    study = hs.Study(processes, grid={"steps": 8}, record={"statistics": ["nourdin_tran"]})
    with pytest.warns(hs.HermsimWarning) as caught:
        results = run_here(study, store)
    assert any("self-similarity" in str(each.message) for each in caught)
    assert results["statistic"].isnull().squeeze().values.tolist() == [False, True, True]
    assert results["variance_share"].isnull().values.tolist() == [False, True, True]
    assert results["hurst"].values.tolist() == [0.7, 0.5, 0.7]
    assert (results["path"][2] == 0).all()


@pytest.mark.parametrize("parent", [hs.Hermite, hs.ARFIMA, hs.Subordinated])
@pytest.mark.parametrize("name", ["increments", "plan"])
def test_a_subclass_cannot_draw_other_paths_under_its_parents_laws(parent, name):
    with pytest.raises(TypeError, match=f"inherits the laws of {parent.__name__}"):
        type("Other", (parent,), {name: lambda *given: None})


def test_a_filter_leaves_an_own_process_its_grid():
    class Broken(White):
        def increments(self, noise, grid):
            return np.tile(grid.times()[1:] > 0.5, (len(noise), 1)).astype(float)

    path = hs.simulate(Broken(), 4, model=hs.Filtered(ar=(0.5,)))
    assert np.diff(path).tolist() == [0, 0, 1, 1.5]


def test_an_sde_takes_one_substep_of_a_sequence():
    found = hs.simulate(White(), 4, model=hs.SDE(), rng=1)
    np.testing.assert_allclose(found, hs.simulate(White(), 4, rng=1))


def test_a_method_may_take_over_a_process():
    class Ones(hs.Method):
        def supports(self, process):
            return isinstance(process, White)

        def plan(self, process, grid):
            return self

        def increments(self, noise, start, stop, out):
            out[:] = 1

    assert hs.simulate(White(), 2, method=Ones()).values.tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="cannot draw"):
        hs.simulate(hs.Hermite(1, 0.5), 2, method=Ones())


def test_a_models_noise_is_not_that_of_the_process():
    of_process = np.diff(hs.simulate(White(), 8, rng=1))
    assert not np.isclose(hs.simulate(White(), 8, rng=1, model=OwnNoise())[1:], of_process).any()


def test_a_process_with_randomness_of_its_own_is_warned_of(store):
    with pytest.warns(hs.HermsimWarning, match="the process 'Unseeded' cannot be reproduced"):
        run_here(hs.Study(Unseeded(), grid={"steps": 8}), store)


@pytest.mark.parametrize(
    ("tables", "dims"),
    [
        ({"process": {"name": White, "hurst": [0.5, 0.6]}}, {"hurst": [0.5, 0.6]}),
        ({"process": {"name": "arfima", "d": 0.3, "ar": [0.5, 0.2], "ma": []}}, {}),
        ({"process": {"name": "arfima", "d": 0.3, "ar": [[], [0.5]]}}, {"ar": ["none", "0.5"]}),
        (
            {
                "process": {
                    "name": "subordinated",
                    "function": ["a:f", "a:g"],
                    "gaussian_hurst": 0.9,
                }
            },
            {"function": ["a:f", "a:g"]},
        ),
        (
            {"process": [hs.Hermite(2, 0.7), hs.ARFIMA(0.3, ar=(0.5,))], "model": [OwnNoise()]},
            {"process": ["order=2, hurst=0.7", "arfima(d=0.3, ar=[0.5])"], "model": ["OwnNoise"]},
        ),
        (
            {
                "process": hs.Hermite(2, 0.7),
                "model": {
                    "name": "chain",
                    "models": [{"name": "ornstein_uhlenbeck", "rate": [1, 2]}, "numpy:exp"],
                },
            },
            {"rate": [1.0, 2.0]},
        ),
    ],
)
def test_a_study_is_made_again_from_its_tables(tables, dims):
    study = hs.Study(**tables)
    assert study.dims == dims
    for again in (hs.Study.from_dict(study.to_dict()), pickle.loads(pickle.dumps(study))):
        assert (again, again.dims, again.code.keys()) == (study, dims, study.code.keys())


def test_rewording_a_message_does_not_make_a_store_look_edited(folder, monkeypatch):
    results = run_here(folder / "study.toml", folder / "results.zarr")
    (stored,) = json.loads(results.attrs["code"])
    assert not any(" " in key for parts in [stored, *stored.values()] for key in parts)
    old = shutil.copytree(Path(__file__).with_name("own_code_2"), folder / "old")
    monkeypatch.setattr(edits.CodeName, "__str__", lambda who: f"your {who.role}")
    monkeypatch.setattr(edits, "_WORDS", {})
    run_here(folder / "study.toml", folder / "results.zarr")
    run_here(old / "study.toml", old / "results.zarr")


def test_a_statistic_cannot_ask_for_a_parameter_that_two_models_of_a_chain_have(store):
    model = hs.Chain(hs.OrnsteinUhlenbeck(rate=2.0), hs.OrnsteinUhlenbeck(rate=3.0))
    record = {"statistics": [lambda path, rate=1.0: rate]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 8}, model=model, record=record)
    with pytest.raises(ValueError, match="names rate, which several models of the chain have"):
        run_here(study, store)
