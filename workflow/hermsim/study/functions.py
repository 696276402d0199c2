"""Making a study's estimators and statistics ready to run on a batch of paths."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hermsim.study.record import Recorded
from hermsim.study.study import Study, make_importable
from hermsim_core.estimators.base import Estimator, instantiated, require_length
from hermsim_core.estimators.running import apply
from hermsim_core.functions.calls import FACTS, Setting, prepare, signature_of
from hermsim_core.functions.evaluation import PLAIN, Evaluated, evaluate, whole_rows
from hermsim_core.statistics.base import Statistic
from hermsim_core.support import registry
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import explain
from hermsim_core.support.values import flag

Ready = Callable[[Floats, Setting], Evaluated]


def _run_estimator(estimator: Estimator, paths: Floats, setting: Setting) -> Evaluated:
    found = Evaluated(len(paths))
    whole_rows(paths, found)

    def attempt(rows: list[int]) -> bool:
        try:
            found.add(rows, apply(estimator, paths if len(rows) == len(paths) else paths[rows]))
        except Exception as error:
            if registry.is_built_in(Estimator, estimator):
                raise
            found.fail(explain(error))
            return False
        return True

    # A batch that fails is taken apart, so that no result depends on the size of a chunk.
    if not attempt(list(range(len(paths)))):
        for row in range(len(paths)):
            attempt([row])
    return found


def _run_statistic(statistic: Statistic, paths: Floats, setting: Setting) -> Evaluated:
    found = Evaluated(len(paths))
    rows = whole_rows(paths, found)
    if rows:
        with np.errstate(all="ignore"):
            found.add(rows, statistic(paths if len(rows) == len(paths) else paths[rows], setting))
    return found


def _as_estimator(entry: Recorded) -> Estimator | None:
    """The entry as a subclass of `Estimator`, unless it is a plain function."""
    found = entry.built() if entry.is_built_in else entry.code.load(entry.role)
    found = instantiated(found, _capital(entry.who), entry.options)
    return found if isinstance(found, Estimator) else None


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
    if entry.is_built_in or _as_estimator(entry) is not None:
        return True
    if entry.role == "estimator":
        return pop_batch(entry.code.load(entry.role), dict(entry.options))
    return entry.batch


def ready(entry: Recorded, parameters: Collection[str] = ()) -> Ready:
    """The entry as a function of paths and their setting. `parameters` are the model's."""
    estimator = _as_estimator(entry)
    if estimator is not None:
        return functools.partial(_run_estimator, estimator)
    if entry.is_built_in:
        return functools.partial(_run_statistic, entry.built())

    function = entry.code.load(entry.role)
    options = dict(entry.options)
    is_estimator = entry.role == "estimator"
    batch = pop_batch(function, options) if is_estimator else entry.batch
    # An estimator's own default, such as `order=2` for its polynomials, must keep its meaning.
    offered = [*FACTS, *parameters]
    call = prepare(function, _capital(entry.who), options, offered, keep_defaults=is_estimator)
    return functools.partial(evaluate, call, batch=batch)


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
    for model in study.models.values:
        if model is not None:
            model.check()
    offers = {() if model is None else tuple(model.options) for model in study.models.values}
    for entry in study.record.entries:
        for parameters in offers:
            ready(entry, parameters)
        estimator = _as_estimator(entry)
        if estimator is not None:
            require_length(estimator, min(study.record.sizes))
