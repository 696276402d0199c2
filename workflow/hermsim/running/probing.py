"""Trying the user's code on a few paths before a run.

This finds the keys that statistics give, which shape the store. It also finds code that fails.
"""

import contextlib
import copy
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from hermsim.outputs.batch import Batch, Receipt
from hermsim.outputs.functions import evaluate_entry
from hermsim.outputs.further_paths import BrownianStandIns
from hermsim.study.parts import code_in
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.grid import Grid
from hermsim_core.models.base import Model, failed_rows
from hermsim_core.models.chain import Chain
from hermsim_core.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from hermsim_core.models.sde import SDE
from hermsim_core.models.slowness import plain_equations
from hermsim_core.sampling import Source
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import settle

# A statistic is tried on the first replicates of a few points, and on more if it fails on those.
_ROUNDS = (range(2), range(2, 8), range(8, 32))
_MOST_POINTS = 4
# This many steps of an SDE that is solved in Python take about half a second.
_MOST_SOLVED_STEPS = 2**13

# Rounding may move values by this share of the largest of them, plus this amount. Processors round
# differently, and some methods work in single precision.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12

_STATE_THE_KEYS = (
    'state what the statistic gives, as in keys = ["value", "p_value"], or keys = [""] for a plain '
    "number."
)


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, evenly from the first to the last."""
    indices: list[int] = np.linspace(0, count - 1, min(most, count)).round().astype(int).tolist()
    return indices


def largest(values: Any) -> float:
    """The largest absolute value among the finite ones."""
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))


def rounding_margin(values: Any) -> float:
    """How far these values may move through rounding alone, when they are computed again."""
    return _RELATIVE_ROUNDING * largest(values) + _ABSOLUTE_ROUNDING


@contextlib.contextmanager
def keeping_random_state() -> Iterator[None]:
    """Put the global random states of NumPy and Python back as they were."""
    of_numpy = np.random.get_state(legacy=False)  # noqa: NPY002
    of_python = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)


def with_a_seed(study: Study) -> Study:
    """The study with the seed 0 if it has none, so that runs that start together find one set of
    keys.
    """
    return study.replace(seed=study.seed or 0)


def solves_an_sde(model: Model | None) -> bool:
    """Whether a model is an SDE that is solved in Python, or a chain that has one."""
    return bool(plain_equations(model))


def without_substeps(model: Model) -> Model:
    """The model with one step of noise to each step of its paths."""
    if isinstance(model, Chain):
        return Chain(*map(without_substeps, model.models))
    if isinstance(model, SDE | OrnsteinUhlenbeck):
        model = copy.copy(model)
        settle(model, substeps=1)
    return model


def is_cut_short(source: Source, most_solved: int = _MOST_SOLVED_STEPS) -> bool:
    """Whether the paths solve an SDE on so many steps that a trial solves only their start."""
    return solves_an_sde(source.model) and source.noise_grid.steps > most_solved


def trial_paths(batch: Batch, steps: int, most_solved: int = _MOST_SOLVED_STEPS) -> Floats:
    """The first `steps` steps of the batch's paths, or stand-ins if they solve a long SDE."""
    source = batch.source
    if not is_cut_short(source, most_solved):
        return batch.paths[:, : steps + 1]
    assert source.model is not None
    model = without_substeps(source.model)
    start = Grid(most_solved, most_solved * source.noise_grid.dt)
    drawn = Source(source.process, source.method, model, start).draw(batch.noise)
    batch.receipt.add_failures("the model", drawn.failures.times, drawn.failures.cause)
    solved = drawn.paths
    # The start of the solution is thinned out, or mirrored, to the length that is wanted.
    if steps <= start.steps:
        return solved[:, spread(start.steps + 1, steps + 1)]
    return np.pad(solved, [(0, 0), (0, steps - start.steps)], mode="reflect")


def largest_size(study: Study, point: int) -> int:
    """The most steps that an estimator or a statistic is given at this point."""
    return max(study.record.sizes, default=study.point(point).grid.steps)


def with_found_keys(study: Study) -> Study:
    """A copy of the study that knows which keys each of the user's statistics gives."""
    entries = [each for each in study.record.statistics if not each.is_built_in and not each.keys]
    keys: dict[str, dict[str, None]] = {entry.label: {} for entry in entries}
    causes = {}
    model_failures = Receipt()
    has_whole_path = False
    seeded = with_a_seed(study)
    points = spread(study.count, _MOST_POINTS)
    for replicates in _ROUNDS:
        unknown = [entry for entry in entries if not keys[entry.label]]
        if not unknown:
            break
        for point in points:
            size = largest_size(study, point)
            batch = Batch(seeded, point, np.array(replicates))
            if is_cut_short(batch.source):
                batch.further_paths = BrownianStandIns
            batch.paths = trial_paths(batch, size)
            model_failures.add(batch.receipt)
            has_whole_path |= not failed_rows(batch.paths).all()
            for entry in unknown:
                found = evaluate_entry(entry, size, batch)
                keys[entry.label] |= dict.fromkeys(found.columns)
                causes[entry.label] = found.cause or "it gave an empty dictionary"
    for entry in entries:
        if keys[entry.label]:
            continue
        if not has_whole_path and model_failures.failures:
            (failures,) = model_failures.failures.values()
            raise InputError(
                f"The statistic {entry.label!r} could not be tried, as the model failed on every "
                f"path: {failures.cause}. If it is meant to fail that often, {_STATE_THE_KEYS}"
            )
        reason = "If it is meant to fail that often"
        if any(is_cut_short(study.source(point)) for point in points):
            reason = "Only the start of the SDE was solved. If it needs more, or is meant to fail"
        raise InputError(
            f"The statistic {entry.label!r} failed on every path that it was tried on: "
            f"{causes[entry.label]}. Correct it. {reason}, {_STATE_THE_KEYS}"
        )
    return study.with_keys({label: list(found) for label, found in keys.items()})


def try_paths(study: Study) -> None:
    """Draw two paths at a few points that need the user's code, to refuse faulty code first."""
    seeded = with_a_seed(study)
    for point in spread(study.count, _MOST_POINTS):
        process, _, model, *_ = study.point(point)
        if isinstance(model, SDE) and model.is_compiled and not any(code_in(process)):
            # Each worker compiles the solver, and would wait while this process did so too.
            model.try_compiling(study.point(point).grid)
        elif any(code_in(process)) or any(code_in(model)):
            trial_paths(Batch(seeded, point, np.arange(2)), steps=1)
