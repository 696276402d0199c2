"""The `[process]`, `[method]` and `[model]` of a study, as the dimensions that they make.

`parts` reads one table. This module has their defaults, and the labels that several tables get.
Stores hold those labels, so the rules for them must not change.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hermsim.study.parts import Deferred, as_table, default_options, parameters_of, sweep_of_table
from hermsim.study.sweep import Sweep, each_table, joined, limit_entries
from hermsim.study.tables import HOMES, as_list, checked_label, table
from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code
from hermsim_core.methods.base import DEFAULT_METHOD
from hermsim_core.processes import GeneralizedHermite, Hermite, HermiteProcess
from hermsim_core.support.registry import Part

# A process may sweep these parameters, and no other part may.
_HERMITE_KEYS = ("order", "hurst", "h", "normalize")
# The other names in results, and the keywords of xarray's `sel`. A user's parameter cannot be swept
# under one of them.
_TAKEN = [
    "process",
    "method",
    "scheme",
    "model",
    "replicate",
    "time",
    "size",
    "estimator",
    "quantity",
    "probability",
    "path",
    "estimate",
    "statistic",
    "truth",
    "true_hurst",
    "blown_up",
    "variance_share",
    "step_variance_share",
    "done",
    "batch",
    "segment",
    "finished",
    "tolerance",
    "drop",
    "indexers",
]


def _option_text(value: Any) -> str:
    if isinstance(value, Code):
        return value.short
    if isinstance(value, Part | Deferred):
        return _default_label("model", value)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_option_text, value))}]"
    return str(value)


def _default_label(role: str, part: Any) -> str:
    """The name of a part, with the options that are not at their defaults."""
    defaults = default_options(role, part)
    shown = []
    for key, value in part.options.items():
        if key not in defaults or value != defaults[key]:
            text = str(value) if isinstance(part, HermiteProcess) else _option_text(value)
            shown.append(f"{key}={text}")
    if isinstance(part, HermiteProcess):  # its table needs no name, and nor does its label
        return ", ".join(shown)
    return f"{part.name}({', '.join(shown)})" if shown else str(part.name)


def _labelled(role: str, read: Callable[[dict[str, Any]], Sweep], entries: dict[str, Any]) -> Sweep:
    """One of several tables, whose only dimension is its share of the dimension `role`."""
    label = entries.pop("label", None)
    sweep = read(entries)
    if label is None:
        labels = [_default_label(role, part) for part in sweep.values]
        return Sweep({role: labels}, sweep.values, sweep.spec)
    labels = []
    for part in sweep.values:
        parameters = parameters_of(part)
        settings = ", ".join(f"{key}={parameters.get(key)}" for key in sweep.dims)
        labels.append(checked_label(label) + (f"({settings})" if settings else ""))
    return Sweep({role: labels}, sweep.values, {**sweep.spec, "label": label})


def _joined(role: str, read: Callable[[dict[str, Any]], Sweep], tables: list[Any]) -> Sweep:
    """Several tables, whose parts lie one after another along the dimension `role`."""
    sweeps = each_table(role, tables, lambda given: _labelled(role, read, _table(role, given)))
    return joined(role, [label for sweep in sweeps for label in sweep.dims[role]], sweeps)


def _plain_parent(process: Any) -> Any:
    """The built-in Hermite class of a process, unless a subclass changes it or adds a field."""
    for parent in (Hermite, GeneralizedHermite):
        if not isinstance(process, parent):
            continue
        ancestry = type(process).__mro__
        added = [name for kind in ancestry[: ancestry.index(parent)] for name in vars(kind)]
        own = [name for name in added if name != "name" and not name.startswith("__")]
        overrides = any(hasattr(parent, name) for name in own)
        if not overrides and process.options.keys() <= set(_HERMITE_KEYS):
            return parent
    return None


def _table(role: str, given: Any) -> dict[str, Any]:
    # Stores of earlier releases hold such a subclass as its parent.
    parent = _plain_parent(given)
    if role == "process" and parent is not None:
        return {"name": parent.name, **given.options}
    return as_table(role, given)


def _hermite_name(entries: dict[str, Any]) -> str:
    """The name that a `[process]` has if it gives none."""
    table("[process]", entries, ["name", *_HERMITE_KEYS], HOMES)
    named = [key for key in ("order", "hurst", "h") if key in entries]
    if named not in (["order", "hurst"], ["h"]):
        raise InputError(
            f"The process has {' and '.join(named) or 'no parameters'}. Give order and hurst, or h "
            "in place of both, or the name of another process."
        )
    return GeneralizedHermite.name if "h" in entries else Hermite.name


def _process_table(entries: dict[str, Any]) -> Sweep:
    if "name" not in entries:
        entries = entries | {"name": _hermite_name(entries)}
    sweep = sweep_of_table("process", entries)
    if isinstance(sweep.values[0], HermiteProcess):
        del sweep.spec["name"]  # as in the stores of earlier releases
    return sweep


def process_sweep(given: Any) -> Sweep:
    """One table, or a list of them that makes a `process` dimension."""
    tables = as_list(given)
    if tables is None:
        return _process_table(_table("process", given))
    return _joined("process", _process_table, tables)


def model_sweep(given: Any) -> Sweep:
    """No model, one table, or a list of them that makes a `model` dimension."""
    if given is None:
        return Sweep({}, [None], None)
    tables = as_list(given)
    if tables is None:
        return sweep_of_table("model", as_table("model", given))
    sweep = _joined("model", functools.partial(sweep_of_table, "model"), tables)
    limit_entries("models", len(sweep.values))
    return sweep


def _method_table(given: Any) -> Sweep:
    return sweep_of_table("method", {"name": DEFAULT_METHOD} | as_table("method", given))


def _method_label(method: Any, among: list[Any], hidden: Mapping[str, Any]) -> str:
    """The method's name, with the options that tell it from others of that name."""
    twins = [other.options for other in among if other.name == method.name]
    shown = []
    for key, value in method.options.items():
        if key not in hidden and any(twin.get(key) != value for twin in twins):
            shown.append(f"{key}={value}")
    return f"{method.name}({', '.join(shown)})" if shown else str(method.name)


def method_sweep(given: Any) -> Sweep:
    """One table, or a list of them that makes a `method` dimension.

    Lists that every table has alike stay dimensions. If the tables' lists differ, each of their
    combinations is an entry of `method`.
    """
    tables = as_list(given)
    if tables is None:
        return _method_table({} if given is None else given)
    sweeps = each_table("method", tables, _method_table)
    first = sweeps[0].dims
    if all(list(sweep.dims.items()) == list(first.items()) for sweep in sweeps):
        shared = first
        entries = [sweep.values[0] for sweep in sweeps]
    else:
        shared = {}
        entries = [method for sweep in sweeps for method in sweep.values]
    limit_entries("methods", len(entries))
    label = functools.partial(_method_label, among=entries, hidden=shared)
    return joined("method", list(map(label, entries)), sweeps, shared)


def check_dimension_names(
    processes: Sweep, methods: Sweep, models: Sweep, also_taken: Sequence[str]
) -> None:
    """Refuse a swept parameter whose name cannot be that of a dimension of the results.

    `also_taken` has the names that this study's results use, and those of other studies do not.
    """
    taken = [*_TAKEN, *also_taken]
    sweeps = {"process": processes, "method": methods, "model": models}
    for own, sweep in sweeps.items():
        for dim in sweep.dims:
            is_list_of_tables = dim == own and isinstance(sweep.spec, list)
            if not is_list_of_tables and (dim in taken or not dim.isidentifier()):
                raise InputError(
                    f"{dim!r} of the {own} cannot be swept, as it cannot name a dimension of "
                    "the results. Rename that parameter."
                )
        taken.extend([*sweep.dims, *_HERMITE_KEYS])
