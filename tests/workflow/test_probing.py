"""Probing names code that cannot be reproduced, leaves no trace, and does little work."""

# ruff: noqa: NPY002

import itertools
import random

import numpy as np
import pytest

import hermsim as hs
from hermsim.running.preparation import Options, PreparedRun
from tests.workflow.support import command, run_here, write_toml

NUMPYS = "NumPy's global random state"
PYTHONS = "Python's global random state"
NOT_REPEATED = "other results when it was called again"
MIXED = "depends on the other replicates"


def study_of(hurst=0.7, **options):
    options = {"grid": {"steps": 32}, "replicates": 4, "seed": 1} | options
    return hs.Study({"order": 1, "hurst": hurst}, **options)


def using(role, draw):
    """A study in which the function of this role adds what `draw` gives to its result."""

    def mine(path):
        return path[-1] + draw()

    def shifted(path):
        return path + draw()

    def shaken(t, x):
        return 1 + draw() / 1000

    def steady(t, x):
        return 1 + 0 * x

    class Shaky(hs.Estimator):
        def __call__(self, increments):
            return increments[:, 0] + draw()

    options, who = {
        "statistic": ({"record": {"statistics": ["maximum", mine]}}, "statistic 'mine'"),
        "keys": ({"record": {"statistics": [{"name": mine, "keys": [""]}]}}, "statistic 'mine'"),
        "estimator": ({"record": {"estimators": [mine]}}, "estimator 'mine'"),
        "class": ({"record": {"estimators": [Shaky]}}, "estimator 'Shaky'"),
        "transform": (
            {"model": shifted, "record": {"statistics": [np.max]}},
            "transform 'shifted'",
        ),
        "drift": ({"model": hs.SDE(shaken, steady, substeps=1)}, "drift 'shaken'"),
        "diffusion": ({"model": hs.SDE(steady, shaken, substeps=1)}, "diffusion 'shaken'"),
    }[role]
    return study_of(**options), who


def the_warning(study, store):
    """The one warning of a run, which must still finish."""
    with pytest.warns(hs.HermsimWarning) as caught:
        assert run_here(study, store).attrs["complete"]
    # A random drift also looks stiff to the solver, which has a warning of its own.
    (warning,) = [each for each in caught if each.category is not hs.AccuracyWarning]
    return str(warning.message)


@pytest.mark.parametrize(
    "role", ["statistic", "keys", "estimator", "class", "transform", "drift", "diffusion"]
)
def test_the_function_that_draws_from_numpys_global_state_is_named(role, store):
    study, who = using(role, lambda: np.random.normal())
    message = the_warning(study, store)
    assert f"{who} cannot be reproduced" in message
    assert NUMPYS in message
    assert ("rng" in message) == (role not in ("drift", "diffusion"))


def counter():
    calls = itertools.count()
    return lambda: next(calls) % 7


def kept_generator():
    generator = np.random.default_rng(1)
    return lambda: generator.normal()


@pytest.mark.parametrize("role", ["statistic", "transform", "drift"])
@pytest.mark.parametrize(
    ("make_draw", "words"),
    [
        (lambda: lambda: random.random(), PYTHONS),
        (lambda: lambda: np.random.default_rng().normal(), NOT_REPEATED),
        (kept_generator, NOT_REPEATED),
        (counter, NOT_REPEATED),
    ],
    ids=["random", "no seed", "a kept generator", "a counter"],
)
def test_other_randomness_and_state_are_found(make_draw, words, role, store):
    study, who = using(role, make_draw())
    message = the_warning(study, store)
    assert who in message
    assert words in message


def test_a_draw_is_found_even_if_it_seldom_changes_the_result(store):
    study, _ = using("statistic", lambda: np.random.random() < 1e-9)
    assert NUMPYS in the_warning(study, store)


def test_a_fault_at_one_point_of_a_sweep_is_found_and_again_on_resuming(store):
    def mine(path, hurst):
        return np.random.default_rng().normal() if hurst < 0.65 else 0.0

    study = study_of(hurst=[0.6, 0.7], record={"statistics": [mine]})
    assert NOT_REPEATED in the_warning(study, store)
    assert NOT_REPEATED in the_warning(study.replace(replicates=6), store)


def batch_statistic(function):
    return {"record": {"statistics": [{"name": function, "batch": True}]}}


class Pooled(hs.Estimator):
    def __call__(self, increments):
        return increments.std(axis=1) / increments.std()


MIXERS = {
    "centred": batch_statistic(lambda x: x[:, -1] - x[:, -1].mean()),
    "standardised": batch_statistic(lambda x: x[:, -1] / x.std()),
    "about a large level": batch_statistic(lambda x: 1e4 + x[:, -1] - x.mean()),
    "ranked": batch_statistic(lambda x: {"end": x[:, -1], "top": x[:, -1] == x[:, -1].max()}),
    "one generator for all": batch_statistic(lambda x, rng: rng[0].normal(size=len(x))),
    "an estimator": {"record": {"estimators": [{"name": lambda x: x[::-1, -1], "batch": True}]}},
    "a class": {"record": {"estimators": [Pooled]}},
    "a transform": {"model": {"name": lambda x: x.cumsum(axis=0), "batch": True}},
    "a mean field": {"model": hs.SDE(lambda t, x: x.mean() - x, start=1e4)},
}


@pytest.mark.parametrize("name", MIXERS)
def test_a_batch_function_that_mixes_its_rows_is_found(name, store):
    assert MIXED in the_warning(study_of(**MIXERS[name]), store)


def reseeding(path):
    np.random.seed(1)
    random.seed(1)
    return path[-1] + np.random.normal() + random.random()


def rounded_by_batch_size(paths):
    """It stands for a library whose order of summation depends on the size of the batch."""
    terms = np.roll(paths, len(paths), axis=1).astype(np.float32)
    return terms.cumsum(axis=1)[:, -1]


def residue(paths):
    """Zero but for rounding, which differs with the size of the batch."""
    centred = 1e9 * (paths - paths.mean(axis=1, keepdims=True))
    return np.roll(centred, len(paths), axis=1).cumsum(axis=1)[:, -1]


SOUND = {
    "rng": {"record": {"statistics": [lambda path, rng: rng.normal()]}},
    "rng in a batch": batch_statistic(lambda x, rng: [each.normal() for each in rng]),
    "rng in a transform": {"model": lambda path, rng: path + rng.normal()},
    "a seed of its own": {"record": {"statistics": [reseeding]}},
    "work in place": batch_statistic(lambda x: np.square(x, out=x).sum(axis=1)),
    "a product of matrices": batch_statistic(lambda x: x @ np.linspace(-1, 1, x.shape[1])),
    "single precision": batch_statistic(rounded_by_batch_size),
    "cancellation": batch_statistic(residue),
    "squeezed": batch_statistic(lambda x: x[:, -1:].squeeze()),
    "an open interval": {"record": {"statistics": [lambda x: {"low": x[-1], "high": np.inf}]}},
    "an SDE": {"model": hs.SDE(lambda t, x: x - x**3, lambda t, x: np.cos(x))},
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_code_sets_off_no_warning(name, store):
    assert run_here(study_of(**SOUND[name]), store).attrs["complete"]


def noisy(path):
    return np.random.normal() + random.random()


def dry_run(tmp_path, **tables):
    file = write_toml(tmp_path / "study.toml", {"process": {"order": 1, "hurst": 0.7}} | tables)
    return command("run", file, "--store", tmp_path / "results.zarr", "--dry-run")


@pytest.mark.filterwarnings("default::hermsim.HermsimWarning")
@pytest.mark.parametrize("steps", [32, 2**26])
def test_a_dry_run_warns_and_leaves_the_global_random_states_alone(steps, tmp_path):
    def next_draws(action):
        np.random.seed(5)
        random.seed(5)
        return action(), np.random.normal(), random.random()

    entry = {"name": f"{__name__}:noisy"} | ({} if steps == 32 else {"keys": [""]})
    record = {"statistics": [entry], "sizes": [32]}
    result, *draws = next_draws(lambda: dry_run(tmp_path, grid={"steps": steps}, record=record))
    assert draws == list(next_draws(lambda: None)[1:])
    assert NUMPYS in result.stderr
    assert result.exit_code == 0


def early_drift(t, x):
    if t > 1000:
        raise OverflowError("the probe has gone too far")
    return -x


def ends(path, times):
    assert len(path) == len(times)
    return {"end": path[-1], f"to {times[-1]:g} in {len(path) - 1}": 1}


@pytest.mark.parametrize("steps", [1024, 2**14])
def test_only_the_start_of_a_long_sde_is_solved(steps, tmp_path):
    study = study_of(
        grid={"steps": steps, "t_max": 2e4},
        model=hs.SDE(early_drift),
        record={"statistics": [ends]},
    )
    prepared = PreparedRun(study, tmp_path / "results.zarr", Options(shard="0/1"))
    assert prepared.study.found_keys == {"ends": ["end", f"to 20000 in {steps}"]}


def test_a_statistic_is_not_blamed_for_a_model_that_always_fails(store):
    study = study_of(model=lambda path: path + np.inf, record={"statistics": [ends]})
    with pytest.raises(ValueError, match="the model failed on every path: the transform gave"):
        run_here(study, store)


def test_a_worker_tries_the_estimators_of_a_new_store(client, store):
    record = {"estimators": [lambda path: np.random.default_rng().random()]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 16}, record=record)
    with pytest.warns(hs.HermsimWarning, match="the estimator '<lambda>' cannot be reproduced"):
        hs.run(study, store, client, progress=False)
