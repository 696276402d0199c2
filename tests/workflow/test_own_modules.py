"""A study runs the functions that lie beside it, with the arguments that they mean."""

import functools
import pickle
import statistics

import numpy as np
import pytest
from scipy import stats

import hermsim as hs
from tests.workflow.support import run_here, write_toml


def study_in(folder, name, files, **tables):
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    content = {"process": {"order": 1, "hurst": 0.7}, "grid": {"steps": 8}, "seed": 1}
    content |= {"record": {"statistics": [name]}} | tables
    folder.mkdir(exist_ok=True)
    return hs.Study.from_toml(write_toml(folder / "study.toml", content))


LAYOUTS = {
    "module": ("mystats:f", {"mystats.py": "def f(path): return @"}),
    "helper": (
        "uses:f",
        {"uses.py": "import os, aid\ndef f(path): return aid.C", "aid.py": "C = @"},
    ),
    "late import": (
        "late:f",
        {"late.py": "def f(path):\n from lent import C\n return C", "lent.py": "C = @"},
    ),
    "package": (
        "kit.a:f",
        {
            "kit/__init__.py": "",
            "kit/a.py": "import kit.b\nfrom .b import C\ndef f(path): return (C + kit.b.C) / 2",
            "kit/b.py": "C = @",
        },
    ),
    "folder": ("loose.a:f", {"loose/a.py": "def f(path): return @"}),
    "standard name": (
        "statistics:mean",
        {"statistics.py": "import statistics\ndef mean(path): return statistics.mean([@])"},
    ),
}


def numbered(folder, layout, number):
    name, files = LAYOUTS[layout]
    return study_in(folder, name, {path: text.replace("@", number) for path, text in files.items()})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_study_runs_the_module_in_its_own_folder(layout, tmp_path):
    studies = {number: numbered(tmp_path / number, layout, number) for number in "12"}
    for turn, number in enumerate("121"):
        study = pickle.loads(pickle.dumps(studies[number]))
        assert run_here(study, tmp_path / f"{turn}.zarr")["statistic"].values.item() == int(number)
    assert __import__("statistics") is statistics


def test_workers_keep_the_modules_of_two_studies_apart(client, tmp_path):
    for number in "12":
        study = numbered(tmp_path / number, "helper", number).replace(replicates=4)
        found = hs.run(study, tmp_path / f"{number}.zarr", client, chunk_replicates=1)
        assert (found["statistic"] == int(number)).all()


def test_an_edit_is_taken_up_by_the_client_and_the_workers(client, tmp_path):
    for number in "12":
        study = numbered(tmp_path, "helper", number).replace(replicates=4)
        found = hs.run(study, tmp_path / f"{number}.zarr", client, chunk_replicates=1)
        assert (found["statistic"] == int(number)).all()
    with pytest.raises(ValueError, match=r"the constant aid\.C"):
        run_here(study, tmp_path / "1.zarr")


def test_a_model_is_taken_from_its_own_folder(tmp_path):
    for number in (1, 2):
        files = {"forces.py": f"def pull(t, x): return {number} + 0 * x"}
        model = {"name": "sde", "drift": "forces:pull", "diffusion": 0}
        study = study_in(tmp_path / str(number), "maximum", files, model=model)
        found = run_here(study, tmp_path / f"{number}.zarr")
        assert found["statistic"].values.item() == pytest.approx(number)


def test_a_module_beside_another_study_is_not_borrowed(tmp_path, store):
    run_here(numbered(tmp_path / "first", "module", "1"), tmp_path / "first.zarr")
    with pytest.raises(ValueError, match="belongs to another study"):
        run_here(study_in(tmp_path / "second", "mystats:f", {}), store)


def test_a_folder_of_data_does_not_hide_a_library(tmp_path, store):
    found = run_here(study_in(tmp_path, "numpy:max", {"numpy/table.csv": ""}), store)
    assert found["statistic"].values.item() == found["path"].max()


def under_a_model(statistic, store):
    study = hs.Study(
        hs.Hermite(2, 0.7),
        grid={"steps": 32},
        model=hs.OrnsteinUhlenbeck(rate=2.0, mean=5.0, scale=3.0),
        record={"statistics": [statistic]},
        seed=1,
    )
    found = run_here(study, store)
    return found["statistic"].values.item(), found["path"].to_numpy()[0]


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        ("numpy:var", np.var),
        (functools.partial(np.std, ddof=1), lambda path: path.std(ddof=1)),
        ("scipy.stats:iqr", stats.iqr),  # it has a `scale` and an `rng` of its own
        (stats.moment, stats.moment),
    ],
)
def test_a_library_function_keeps_its_defaults(statistic, expected, store):
    value, path = under_a_model(statistic, store)
    assert value == pytest.approx(expected(path))


def centre(path, mean=0.0):
    return mean


def decorated(function):
    return functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))


class Centre:
    def __call__(self, path, mean=0.0):
        return mean


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        (centre, 5),
        (Centre(), 5),
        (functools.partial(centre), 5),
        (functools.partial(centre, mean=1.0), 1),
        (decorated(centre), 5),
        (decorated(functools.partial(centre, mean=1.0)), 1),
    ],
)
def test_an_own_function_gets_what_it_names_unless_that_is_set(statistic, expected, store):
    assert under_a_model(statistic, store)[0] == expected


def test_an_installed_package_keeps_its_defaults_and_says_so(tmp_path, monkeypatch, store):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "published.py").write_text("def centre(path, mean=0.0): return mean")
    monkeypatch.syspath_prepend(folder)
    with pytest.warns(hs.HermsimWarning, match="keeps its own default for mean"):
        assert under_a_model("published:centre", store)[0] == 0


@pytest.mark.parametrize("function", [np.exp, np.abs, np.sort, np.cumsum])
def test_a_library_function_is_a_transform(function):
    path = hs.simulate(hs.Hermite(2, 0.7), 16, rng=1).to_numpy()
    np.testing.assert_allclose(
        hs.simulate(hs.Hermite(2, 0.7), 16, model=function, rng=1), function(path)
    )
