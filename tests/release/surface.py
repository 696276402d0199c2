"""What a release promises, as data.

To pin a release, run `python -m tests.release.surface NAME` on it, and commit the file that this
writes. A file is never made again, and leaves out the values that earlier files hold.
"""

import base64
import contextlib
import functools
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hermsim as hs
import hermsim_core
from hermsim.cli import main

FOLDER = Path(__file__).parent
MODULES = {"hermsim": hs, "hermsim.plot": hs.plot, "hermsim_core": hermsim_core}

STUDIES = {
    "reverting": {
        "process": {"order": [1, 2], "hurst": 0.7},
        "grid": {"steps": 128, "t_max": 8.0},
        "model": {"name": "ornstein_uhlenbeck", "rate": [1.0, 2.0], "start": 0.0},
        "record": {
            "statistics": [
                "maximum",
                "bridge_supremum",
                {"name": "first_passage", "level": 0.5},
                {"name": "nourdin_tran", "truth": "rate"},
            ]
        },
    },
    "plain": {
        "process": {"order": 1, "hurst": [0.6, 0.8]},
        "grid": {"steps": 64},
        "method": "lattice",
        "record": {
            "estimators": ["whittle", "rescaled_range"],
            "statistics": ["whittle_interval", "cusum_test", "first_passage"],
        },
    },
    "contaminated": {
        "process": {"order": 2, "hurst": 0.7},
        "grid": {"steps": 128},
        "method": "lattice",
        "model": {"name": "contaminated", "noise": [0.0, 1.0], "outliers": 0.05},
        "record": {"estimators": ["whittle", "wavelet"], "sizes": [96, 128]},
    },
}


@functools.cache
def results(name):
    study = hs.Study(**STUDIES[name], replicates=12, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        return hs.run(study, f"{folder}/results.zarr", shard="0/1", progress=False).load()


@functools.cache
def fitted(order, estimator):
    path = hs.simulate(hs.Hermite(order, 0.75), 200, method="lattice", rng=3)
    return hs.fit(path, kind="path", estimator=estimator, replicates=200, rng=1, progress=False)


SCOPE = {"hs": hs, "np": np, "sample": hermsim_core.sample, "results": results, "fitted": fitted}

OBJECTS = [
    "hs.Hermite(3, 0.7)",
    "hs.GeneralizedHermite((0.8, 0.9), normalize=False)",
    "hs.Compensated(4)",
    "hs.Projection(7)",
    "hs.Banded(9, 0.6, 0.3, False)",
    "hs.Circulant(2)",
    "hs.Accuracy(0.9, 0.95, 0.1, None, 1.5, 1.6, None, 4.0)",
    "hs.Study(hs.Hermite(2, 0.7))",
    "hs.Study({'h': [[0.8, 0.9], [0.9, 0.95]]}, method=['compensated', hs.Banded(8)], seed=3)",
    "hs.Study({'order': [1, 2], 'hurst': 0.7}, grid={'steps': 64, 't_max': 2.0}, replicates=3,"
    " seed=2**100, title='A title', record={'paths': False, 'sizes': [32, 64], 'estimators':"
    " ['whittle', {'name': 'local_whittle', 'bandwidth': 9}, 'numpy:mean', np.std]})",
    "hs.RunError('text')",
    "hs.StoreError('text')",
    "hs.HermsimWarning('text')",
    "hs.AccuracyWarning('text')",
    "hs.Lattice(8)",
    "hs.Grid(16, 2.0)",
    "hs.Demand(1.0, 2, True)",
    "hs.OrnsteinUhlenbeck(2.0, 1.0, 0.5, 0.25, 4)",
    "hs.Contaminated(1, 1, 0.5, 0.3, 1)",
    "hs.SDE(drift='numpy:add', diffusion=2.0, start=1.0)",
    "hs.Study(hs.Hermite(2, 0.7), method='lattice', model=[hs.OrnsteinUhlenbeck(2), 'numpy:tanh'],"
    " record={'statistics': ['maximum', {'name': np.median, 'truth': 0.0}, 'numpy:ptp']})",
]
EQUAL = ["hs.Hermite(1, 0.2)", "hs.Hermite(1, 0.8)", "hs.Hermite(2, 0.6)", "hs.Hermite(3, 0.7)"]
EQUAL += ["hs.Hermite(6, 0.9, normalize=False)"]
UNEQUAL = ["hs.GeneralizedHermite((0.7, 0.9))", "hs.GeneralizedHermite((0.8, 0.85, 0.9))"]
METHODS = ["None", "hs.Compensated(3)", "hs.Projection(7)", "hs.Banded(9)", "hs.Circulant()"]
METHODS += ["hs.Banded(8, 0.6, 1e-4, False)", "hs.Banded(8, epsilon=0.7)"]
ESTIMATORS = [
    "whittle",
    "local_whittle",
    "log_periodogram",
    "quadratic_variation",
    "wavelet",
    "dfa",
    "rescaled_range",
]


def calls():
    """Expressions whose values must stay the same."""
    for process in EQUAL + UNEQUAL:
        for method in METHODS:
            if process in UNEQUAL and "Circulant" in method:
                continue
            yield f"hs.simulate({process}, 12, 1.7, method={method}, replicates=[5], rng=1)"
        yield f"hs.simulate({process}, 70_000, rng=2)[::10_000]"
        yield f"[{process}.variance(2), {process}.skewness(), {process}.excess_kurtosis()]"
    for method in METHODS[:6]:
        for process in EQUAL[2:4]:
            yield f"list(vars(hs.accuracy({process}, {method}, 64)).values())[:8]"
    for rng in ("2**100", "[1, 2]", "np.random.default_rng(1)", "np.random.SeedSequence(1)"):
        yield f"sample(hs.Hermite(2, 0.7), 4, replicates=2, rng={rng})"
    for wavelet in (None, "db4"):
        yield f"hs.farima(0.3, 8, rng=1, wavelet={wavelet!r})"
    for name in ESTIMATORS:
        yield f"hs.estimate(sample(hs.Hermite(2, 0.7), 1000, replicates=3, rng=1), {name!r})"
    yield "hs.Hermite(2, 0.7).ppf([0.01, 0.5, 0.99])"
    yield from lattice_calls()
    yield from model_calls()
    yield from study_calls()
    yield from fit_calls()


def lattice_calls():
    for process in [*EQUAL, "hs.Hermite(4, 0.6)"]:
        for method in ("'lattice'", "hs.Lattice(16)"):
            yield f"hs.simulate({process}, 12, 1.7, method={method}, replicates=[5], rng=1)"
        yield f"hs.simulate({process}, 70_000, method='lattice', rng=2)[::10_000]"
    models = ["OrnsteinUhlenbeck(2)", "SDE(lambda t, x: -x**3)", "Contaminated(1, 1, 0.5, 0.3, 1)"]
    for model in models:
        yield f"hs.simulate(hs.Hermite(2, 0.7), 8, method='lattice', model=hs.{model}, rng=1)"


def model_calls():
    models = [
        "hs.OrnsteinUhlenbeck(0.5, 3.0, 2.0)",
        "hs.OrnsteinUhlenbeck(40.0, start=1.0)",
        "hs.SDE(lambda t, x: x - x**3, 0.5, start=1.0)",
        "hs.SDE(lambda t, x, pull: -pull * x, lambda t, x: 1 + np.sin(x) / 2, pull=2.0)",
        "hs.SDE(lambda t, x: np.cos(t) - x, substeps=4)",
        "hs.SDE(0.1, lambda t, x: 0.3 * x, start=1.0)",
        "hs.Contaminated(trend=1, shift=2, outliers=0.2, noise=0.5)",
        "lambda path, times, rng: np.exp(path) + times + rng.normal()",
    ]
    for model in models:
        for order in (1, 3):
            process = f"hs.Hermite({order}, 0.7)"
            yield f"hs.simulate({process}, 64, 2.0, model={model}, replicates=[2], rng=1)[:, ::8]"
    yield "hs.OrnsteinUhlenbeck(2.0).covariance(hs.Hermite(2, 0.7), [0, 0.5, 3])"
    yield "hs.Noise.from_seed(1, [0, 7]).normals(3, 9)"
    yield "hs.Grid(10, 0.7).times()"


def study_calls():
    yield "results('reverting')['statistic'][:, :, :3]"
    yield "results('plain')['statistic'][:, :3]"
    yield "results('contaminated')['estimate'][:, :3]"
    for measure in ("mean", "mean_error", "sd", "sd_error", "bias", "rmse", "rmse_error"):
        yield f"hs.describe(results('reverting'))['{measure}']"
    for measure in ("coverage", "width", "rejection_rate"):
        yield f"hs.describe(results('plain'))['{measure}']"
    for measure in ("bias", "rmse"):
        yield f"hs.summarize(results('contaminated'))['{measure}']"
    yield "hs.compare(results('contaminated'), 'whittle', 'wavelet')['rmse_difference']"


def fit_calls():
    names = ["estimate", "hurst", "low", "high", "mean", "mean_low", "mean_high", "p_value"]
    for order, estimator in [(1, "whittle"), (2, "whittle"), (2, "quadratic_variation")]:
        yield f"fitted({order}, {estimator!r})[{names}].to_dataarray()"


def value_of(call):
    # Warnings are not pinned: a later release may have more to say about the same numbers.
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        return np.asarray(eval(call, SCOPE), dtype=float)


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    return [[each.name, each.kind.name, repr(each.default)] for each in listed]


def names():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{prefix}.{name}"] = parameters(value) if callable(value) else []
            if not inspect.isclass(value) or issubclass(value, BaseException):
                continue
            for key, member in inspect.getmembers(value):
                if not key.startswith("_"):
                    found[f"{prefix}.{name}.{key}"] = parameters(member) if callable(member) else []
    return found


def options():
    """Every option and argument of every command."""
    found = {}
    for name, command in main.commands.items():
        for option in command.params:
            details = option.to_info_dict()
            kept = {key: repr(details.get(key)) for key in ("required", "is_flag", "default")}
            for flag in option.opts + option.secondary_opts:
                found[f"{name} {flag}"] = kept
    return found


def pickled(expression):
    with contextlib.chdir("/"):  # a study remembers the working folder
        return base64.b64encode(pickle.dumps(eval(expression, SCOPE))).decode()


def pinned(part):
    """The keys and values of one part, from the files of all releases."""
    lines = [
        line for file in sorted(FOLDER.glob("*.jsonl")) for line in file.read_text().splitlines()
    ]
    return [(key, value) for kind, key, value in map(json.loads, lines) if kind == part]


def record(name):
    known = dict(pinned("values"))
    new_calls = [call for call in calls() if call not in known]
    parts = {
        "names": names(),
        "options": options(),
        "pickles": {expression: pickled(expression) for expression in OBJECTS},
        "values": {call: value_of(call).ravel().tolist() for call in new_calls},
    }
    with (FOLDER / f"{name}.jsonl").open("x") as file:
        for part, entries in parts.items():
            for key, value in entries.items():
                print(json.dumps([part, key, value]), file=file)


if __name__ == "__main__":
    record(sys.argv[1])
