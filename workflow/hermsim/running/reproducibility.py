"""Finding the user's code whose results the study's seed does not determine.

Each function is called twice with the same arguments, and then on parts of the batch. It is at
fault if it draws from a global random state, if the two calls disagree, or if one replicate's
result depends on the others. A fault gives a warning, and does not stop the run.
"""

import contextlib
import copy
import functools
import itertools
import math
import pickle
import random
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hermsim.outputs.batch import Batch
from hermsim.outputs.functions import evaluate_entry
from hermsim.outputs.further_paths import BrownianStandIns, brownian_paths
from hermsim.running.probing import (
    is_cut_short,
    keeping_random_state,
    largest,
    largest_size,
    rounding_margin,
    solves_an_sde,
    spread,
    trial_paths,
    with_a_seed,
    without_substeps,
)
from hermsim.study.functions import takes_batches
from hermsim.study.parts import CodeName, code_in
from hermsim.study.record import Recorded
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.models.base import Model, failed_rows
from hermsim_core.models.sde import SDE
from hermsim_core.models.transform import Transform
from hermsim_core.sampling import Source
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.values import settle

# Code is tried at no more than this many points of the sweep.
_MOST_POINTS = 4
# Code is run twice on a few replicates. If it is quick, it is then tried on more, and elsewhere.
_REPEATED_ROUNDS = (range(3), range(3, 16))
_SECONDS_A_FUNCTION = 1.0
_MOST_REPEATED_STEPS = 2**16
# Code is given the study's own paths within these three limits, and stand-ins beyond them.
_MOST_SECONDS_A_PATH = 0.05
_MOST_DRAWN_STEPS = 2**20
_MOST_SOLVED_FOR_REPEATS = 2**9
# An SDE's own functions are tried on this many steps, in the first unit of time.
_SDE_TRIAL_STEPS = 64
# A user's process is drawn a dozen times, and its cost may grow faster than its length.
_PROCESS_TRIAL_STEPS = 1024
# A batch of another size may be summed in another order, and perhaps in single precision. That may
# move a result by a multiple of what rounding the paths to single precision does to it.
_SINGLE_PRECISION = 2.0**-23
_ROUNDINGS = 30

_USE_RNG = "Add an argument named rng to it, and draw only from that generator."
_USE_NOISE = "Take all of its randomness from noise.normals."
_NO_RANDOMNESS = "Remove the randomness, so that the same arguments give the same result."


Results = dict[str, Floats]  # by key, and over (replicate, ...)


class _Trial(NamedTuple):
    """Some of the user's code, and the paths or increments of a few replicates to try it on."""

    compute: Callable[[Floats, Ints], Results]  # from rows of the inputs, and their replicates
    inputs: Floats
    replicates: Ints
    takes_batches: bool

    def results(self, rows: slice = slice(None)) -> Results:
        return self.compute(self.inputs[rows].copy(), self.replicates[rows])


def _rounding(results: Results) -> dict[str, float]:
    """How far each key's values may move through rounding alone."""
    return {key: rounding_margin(values) for key, values in results.items()}


def _differ(first: Results, second: Results, margins: dict[str, float]) -> bool:
    """Whether two results differ at some key by more than that key's margin."""
    for key in first.keys() | second.keys():
        one = first.get(key, np.nan)
        other = second.get(key, np.nan)
        if not np.allclose(one, other, rtol=0, atol=margins.get(key, 0), equal_nan=True):
            return True
    return False


def _mixes_rows(trial: _Trial, together: Results) -> bool:
    """Whether a replicate's results depend on the other replicates of its batch."""
    # Nothing is learnt from code that fails throughout, and a solution may be slow to fail.
    if all(failed_rows(values.reshape(len(values), -1)).all() for values in together.values()):
        return False
    signs = np.random.default_rng(0).choice([-1, 1], trial.inputs.shape)
    rounded = trial.compute(trial.inputs * (1 + _SINGLE_PRECISION * signs), trial.replicates)
    margins = _rounding(together)
    for key in together.keys() & rounded.keys():
        margins[key] += _ROUNDINGS * largest(together[key] - rounded[key])

    count = len(trial.replicates)
    for rows in (slice(0, 1), slice(1, None), slice(0, count // 2 + 1), slice(count - 1, None)):
        apart = trial.results(rows)
        # Code that fails on a lone row, as after `squeeze`, gives no wrong number.
        is_lone = len(trial.replicates[rows]) == 1
        if is_lone and all(np.isnan(values).all() for values in apart.values()):
            continue
        if _differ({key: values[rows] for key, values in together.items()}, apart, margins):
            return True
    return False


def _numpys_state() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def _fault(trial: _Trial, remedy: str) -> str | None:
    """What keeps the code from being reproduced, and the remedy, as the end of a sentence."""
    first = trial.results()
    # The states are read between the runs, as a first call may import a library that draws. Code
    # that sets its own seed leaves the same state each time, and can be reproduced.
    numpys_state = _numpys_state()
    pythons_state = random.getstate()
    second = trial.results()

    # A p-value or a decision may come out the same twice, so the state itself is the evidence.
    if _numpys_state() != numpys_state:
        return f"it draws from NumPy's global random state (np.random). {remedy}"
    is_repeated = not _differ(first, second, _rounding(first))
    if is_repeated and trial.takes_batches and _mixes_rows(trial, first):
        # State that goes round in a cycle may have repeated by chance, and only looks like mixing.
        is_repeated = not _differ(first, trial.results(), _rounding(first))
        if is_repeated:
            return (
                "its result for a replicate depends on the other replicates in the batch, and so "
                "on the size of a chunk. Compute each replicate's result from its own values alone."
            )
    if not is_repeated:
        # Python's state is no evidence by itself, as Dask's threads draw from it too.
        if random.getstate() != pythons_state:
            return f"it draws from Python's global random state (the module random). {remedy}"
        return (
            "it gave other results when it was called again with the same arguments. If it keeps "
            "a generator or other state between calls, make it start afresh in each call. If it "
            f"makes a generator with no seed: {remedy[0].lower()}{remedy[1:]}"
        )
    return None


def _first_fault(trials: Iterable[_Trial], remedy: str) -> str | None:
    """The fault in the first trial that shows one, of as many trials as there is time for."""
    seconds = 0.0
    # Failures and warnings are left to the run itself, as these may not be the study's own paths.
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        for trial in trials:
            started = time.perf_counter()
            with np.errstate(all="ignore"):
                fault = _fault(trial, remedy)
            seconds += time.perf_counter() - started
            if fault or seconds > _SECONDS_A_FUNCTION:
                return fault
    return None


def _rounds(points: list[int]) -> Iterator[tuple[int, range]]:
    """The points and the replicates to try, in turn."""
    # A sweep tends to start with the value that turns a part of the code off.
    for point in reversed(points):
        for replicates in _REPEATED_ROUNDS:
            yield point, replicates


def _brownian_increments(study: Study, replicates: range, grid: Grid) -> Floats:
    assert study.seed is not None
    normals = Noise.from_seed(study.seed, replicates).normals(0, grid.steps)
    return math.sqrt(grid.dt) * normals


def _is_quick_to_draw(source: Source) -> bool:
    is_small = source.grid.steps <= _MOST_DRAWN_STEPS
    return is_small and source.demand().seconds <= _MOST_SECONDS_A_PATH


def _paths_for_entries(study: Study, point: int, replicates: range) -> Floats:
    """The study's own paths if they are quick to draw, and otherwise Brownian ones."""
    batch = Batch(study, point, np.array(replicates))
    steps = min(largest_size(study, point), _MOST_REPEATED_STEPS)
    if _is_quick_to_draw(batch.source) or is_cut_short(batch.source, _MOST_SOLVED_FOR_REPEATS):
        return trial_paths(batch, steps, _MOST_SOLVED_FOR_REPEATS)
    return brownian_paths(batch.noise, steps, batch.source.grid.dt)


def _entry_results(
    study: Study, point: int, entry: Recorded, paths: Floats, replicates: Ints
) -> Results:
    size = paths.shape[1] - 1
    batch = Batch(study, point, replicates)
    batch.paths = paths
    batch.times = batch.source.grid.times(0, size + 1)
    if not _is_quick_to_draw(batch.source):
        batch.further_paths = BrownianStandIns
    return evaluate_entry(entry, size, batch).columns


def _faults_of_entries(study: Study, entries: Iterable[Recorded]) -> Iterator[tuple[CodeName, str]]:
    """Each of these estimators or statistics that cannot be reproduced, with its fault."""
    paths = functools.cache(functools.partial(_paths_for_entries, study))

    def trials(entry: Recorded) -> Iterator[_Trial]:
        for point, replicates in _rounds(spread(study.count, _MOST_POINTS)):
            compute = functools.partial(_entry_results, study, point, entry)
            inputs = paths(point, replicates)
            yield _Trial(compute, inputs, np.array(replicates), takes_batches(entry))

    for entry in entries:
        if entry.is_built_in:
            continue
        remedy = _USE_RNG
        if entry.role == "estimator":
            remedy = "Make it a function with an argument rng that has no default, and use that."
        if fault := _first_fault(trials(entry), remedy):
            yield entry.who, fault


def _model_results(
    study: Study, point: int, model: Model, grid: Grid, increments: Floats, replicates: Ints
) -> Results:
    paths = np.empty((len(replicates), grid.steps + 1))
    batch = Batch(study, point, replicates)
    model.drive(increments, batch.source.process, grid, batch.noise, paths)
    # The level of a solution says nothing of how much its functions move it.
    return {"path": paths - model.start if isinstance(model, SDE) else paths}


def _first_steps(grid: Grid, most: int) -> Grid:
    return grid if grid.steps <= most else Grid(most, most * grid.dt)


def _model_trials(study: Study, points: list[int], role: str) -> Iterator[_Trial]:
    """Trials of the function that has this role in the models of these points."""
    for point, replicates in _rounds(points):
        source = study.source(point)
        model = source.model
        assert model is not None
        if isinstance(model, SDE) and model.is_compiled:
            # Its functions see one replicate, keep no state, and do not compile if they are random.
            continue
        if isinstance(model, SDE):
            grid = Grid(_SDE_TRIAL_STEPS, min(source.grid.t_max, 1.0))
            # The other function makes way for a number, so that the right one is blamed.
            model = copy.copy(model)
            others = {"drift": {"diffusion": 1.0}, "diffusion": {"drift": 0.0}}
            settle(model, **others.get(role, {}))
            fine = grid
        else:
            grid = _first_steps(source.grid, _MOST_REPEATED_STEPS)
            if solves_an_sde(model):  # it lies within a chain, and is slow to solve
                step = source.noise_grid.dt
                grid = Grid(_SDE_TRIAL_STEPS, _SDE_TRIAL_STEPS * step)
                model = without_substeps(model)
            fine = model.noise_grid(source.process, grid)
        compute = functools.partial(_model_results, study, point, model, grid)
        increments = _brownian_increments(study, replicates, fine)
        is_one_by_one = isinstance(model, Transform) and not model.batch
        yield _Trial(compute, increments, np.array(replicates), not is_one_by_one)


def _faults_of_models(study: Study) -> Iterator[tuple[CodeName, str]]:
    """Each model, drift and diffusion that cannot be reproduced, with its fault."""
    # The first points of a study have each of its models.
    for who, points in _points_by_code(study.models.values, stride=1):
        model = study.source(points[0]).model
        remedy = _NO_RANDOMNESS
        if who.role == "model":
            is_class = isinstance(study.loaded(who)[0], type | Model)
            remedy = _USE_NOISE if is_class else _USE_RNG
        if fault := _first_fault(_model_trials(study, points, who.role), remedy):
            blamed = who._replace(role="transform") if isinstance(model, Transform) else who
            yield blamed, fault


def _points_by_code(parts: list[Any], stride: int) -> Iterator[tuple[CodeName, list[int]]]:
    """Each piece of code in these parts, with a few points of the sweep that use it.

    `stride` is the number of consecutive points that share one part.
    """
    # Two functions may share a name.
    points_of: dict[tuple[CodeName, int], list[int]] = {}
    for index, part in enumerate(parts):
        for who, code in code_in(part):
            points_of.setdefault((who, id(code.value)), []).append(index * stride)
    for (who, _), points in points_of.items():
        yield who, [points[index] for index in spread(len(points), _MOST_POINTS)]


def _process_results(study: Study, point: int, unused: Floats, replicates: Ints) -> Results:
    batch = Batch(study, point, replicates)
    grid = _first_steps(batch.source.grid, _PROCESS_TRIAL_STEPS)
    return {"path": batch.source._replace(model=None, grid=grid).draw(batch.noise).paths}


def _process_trials(study: Study, points: list[int]) -> Iterator[_Trial]:
    for point, replicates in _rounds(points):
        compute = functools.partial(_process_results, study, point)
        # A process has no input but its noise.
        yield _Trial(compute, np.zeros((len(replicates), 1)), np.array(replicates), True)


def _faults_of_processes(study: Study) -> Iterator[tuple[CodeName, str]]:
    """Each process, or function within one, that cannot be reproduced, with its fault."""
    stride = study.count // len(study.processes.values)
    for who, points in _points_by_code(study.processes.values, stride):
        remedy = _USE_NOISE if who.role == "process" else _NO_RANDOMNESS
        if fault := _first_fault(_process_trials(study, points), remedy):
            yield who, fault


def _messages(faults: Iterable[tuple[CodeName, str]]) -> dict[str, str]:
    """The warning for each fault, by the name of the code that has it."""
    with keeping_random_state():
        return {
            str(who): f"The results of {who} cannot be reproduced: {why}" for who, why in faults
        }


def irreproducible_estimators(study: Study) -> dict[str, str]:
    """A warning for each estimator whose results the study's seed does not determine."""
    return _messages(_faults_of_entries(with_a_seed(study), study.record.estimators))


def irreproducible_others(study: Study) -> dict[str, str]:
    """A warning for each statistic, model and process whose results the seed does not determine."""
    seeded = with_a_seed(study)
    statistics = _faults_of_entries(seeded, study.record.statistics)
    return _messages(
        itertools.chain(_faults_of_processes(seeded), _faults_of_models(seeded), statistics)
    )
