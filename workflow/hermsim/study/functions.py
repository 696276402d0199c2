"""Making a study's estimators and statistics ready to run on a batch of paths."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hermsim.study.grids import GRID_KEYS, grid_number
from hermsim.study.parts import ambiguous_parameters, load, parameters_of
from hermsim.study.record import Recorded
from hermsim.study.study import Study, make_importable
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import Estimator, require_length
from hermsim_core.estimators.running import apply
from hermsim_core.functions.calls import (
    FACTS,
    FURTHER_PATHS,
    Call,
    Setting,
    kept_defaults,
    prepare,
    required_among,
    signature_of,
)
from hermsim_core.functions.evaluation import (
    PLAIN,
    Evaluated,
    evaluate,
    try_batch_then_rows,
    whole_rows,
)
from hermsim_core.grid import Grid
from hermsim_core.statistics.base import Statistic
from hermsim_core.support import registry
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import flag

Ready = Callable[[Floats, Setting], Evaluated]

# How a function learns each key of the grid.
_FROM_THE_GRID = {
    "steps": "The number of steps is len(path) - 1.",
    "t_max": "Name the argument `times`, whose last entry is t_max.",
    "dt": "Name `dt` with no default, and it is given the study's.",
}


def _run_class(part: Estimator | Statistic, paths: Floats, setting: Setting) -> Evaluated:
    found = Evaluated(len(paths))
    is_built_in = registry.is_built_in(Estimator, part) or registry.is_built_in(Statistic, part)

    def compute(rows: list[int]) -> None:
        chosen = paths if len(rows) == len(paths) else paths[rows]
        if isinstance(part, Estimator):
            found.add(rows, apply(part, chosen))
        elif is_built_in:
            with np.errstate(all="ignore"):
                found.add(rows, part(chosen, setting))
        else:
            # The user's code may work in place, and other statistics are given the same arrays.
            own = dataclasses.replace(setting, times=setting.times.copy())
            found.add(rows, part(chosen.copy(), own))

    rows = whole_rows(paths, found)
    if not is_built_in:
        try_batch_then_rows(compute, rows, batch=True, fail=found.fail)
    elif rows:
        compute(rows)  # an error here is a fault of hermsim, and must not be hidden as NaN
    return found


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def pop_batch(estimator: Callable[..., Any], options: dict[str, Any]) -> bool:
    """Take `batch` out of an estimator's options, unless it is an option of its own."""
    signature = signature_of(estimator)
    for each in signature.parameters.values() if signature else ():
        if each.name == "batch" or each.kind is inspect.Parameter.VAR_KEYWORD:
            return False
    return flag("batch", options.pop("batch", False))


def takes_batches(entry: Recorded) -> bool:
    """Whether the entry is given many paths in one call."""
    if entry.load() is not None:
        return True
    if entry.role == "estimator":
        return pop_batch(entry.code.load(entry.role), dict(entry.options))
    return entry.batch


def further_paths_of(entry: Recorded) -> list[str]:
    """Which of the arguments `driver` and `draw` an entry asks for. Only statistics may."""
    if entry.role != "statistic" or entry.is_built_in or entry.load() is not None:
        return []
    names = required_among(entry.code.load(entry.role), FURTHER_PATHS)
    return [name for name in names if name not in entry.options]


def _call_of(
    entry: Recorded, parameters: Collection[str], ambiguous: Collection[str]
) -> tuple[Call, bool]:
    """The call of an entry that is a function, and whether it is given a batch of paths."""
    function = entry.code.load(entry.role)
    options = dict(entry.options)
    is_estimator = entry.role == "estimator"
    batch = pop_batch(function, options) if is_estimator else entry.batch
    # An estimator's own default, such as `order=2` for its polynomials, must keep its meaning.
    offered = [*FACTS, *parameters, *ambiguous, *further_paths_of(entry)]
    if is_estimator:
        for name in sorted(set(required_among(function, FURTHER_PATHS)) - {*offered, *options}):
            raise InputError(
                f"{_capital(str(entry.who))} names {name}, which only a statistic is given. List "
                'it under statistics, with truth = "hurst".'
            )
    for name in sorted(set(required_among(function, GRID_KEYS)) - {*offered, *options}):
        raise InputError(
            f"{_capital(str(entry.who))} names {name}, which it is not given. "
            f"{_FROM_THE_GRID[name]}"
        )
    call = prepare(function, _capital(str(entry.who)), options, offered, keep_defaults=is_estimator)
    for name in sorted(set(call.wanted) & set(ambiguous)):
        raise InputError(
            f"{_capital(str(entry.who))} names {name}, which several models of the chain have. "
            "Rename that argument, or give its value as an option."
        )
    return call, batch


def ready(
    entry: Recorded, parameters: Collection[str] = (), ambiguous: Collection[str] = ()
) -> Ready:
    """The entry as a function of paths and their setting.

    `parameters` are the model's. It may not ask for the `ambiguous` ones.
    """
    part = entry.load()
    if part is not None:
        return functools.partial(_run_class, part)

    call, batch = _call_of(entry, parameters, ambiguous)
    return functools.partial(evaluate, call, batch=batch)


def _warn_of_grid_defaults(entry: Recorded, call: Call, grids: Collection[Grid]) -> None:
    """Warn if a function has one `t_max`, say, at every point, while the study varies it."""
    for key, default in kept_defaults(call).items():
        if key in GRID_KEYS and len({grid_number(grid, key) for grid in grids}) > 1:
            warn(
                f"{_capital(str(entry.who))} keeps its default {key} = {show(default)} at every "
                f"point, although {key} varies in this study. {_FROM_THE_GRID[key]} To keep the "
                "default without this warning, give it as an option."
            )


def estimates(found: Evaluated) -> Floats:
    """H from an estimator's results: its number, or the `value` of its dictionary."""
    if found.columns and found.columns.keys().isdisjoint([PLAIN, "value"]):
        found.fail("it gave a dictionary with no 'value'; list it under statistics")
    plain = found.column(PLAIN)
    return np.where(np.isnan(plain), found.column("value"), plain)


def check_code(study: Study) -> None:
    """Load all of the user's code in a study, and refuse whatever cannot be called."""
    if not study.code:
        return
    make_importable(study.folders)
    for part in [*study.processes.values, *study.methods.values]:
        load(part)
    models = list(map(load, study.models.values))
    for model in models:
        if model is not None:
            model.check()
    offers = {(tuple(parameters_of(model)), ambiguous_parameters(model)) for model in models}
    shortest = min(study.record.sizes or [grid.steps for grid in study.grids.values])
    for entry in study.record.entries:
        part = entry.load()
        if part is not None:
            require_length(part, shortest)
            continue
        for parameters, ambiguous in offers:
            call, _ = _call_of(entry, parameters, ambiguous)
            _warn_of_grid_defaults(entry, call, study.grids.values)
