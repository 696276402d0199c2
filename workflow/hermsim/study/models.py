"""The `[model]` table of a study, or several of them."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from hermsim.study.sweep import Sweep, each_table, expand, joined, limit_entries, swept
from hermsim.study.tables import HOMES, as_list, checked_label, storable, table
from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code, is_code
from hermsim_core.models.base import Model
from hermsim_core.models.transform import Transform
from hermsim_core.support import registry
from hermsim_core.support.messages import show, suggest


def model_name(model: Model) -> str:
    """What `name` is in its table."""
    return model.function if isinstance(model, Transform) else model.name


def _options(model: Model) -> dict[str, Any]:
    return {
        key: value if isinstance(value, Code) else storable(key, value)
        for key, value in model.options.items()
    }


def _as_table(given: Any) -> Mapping[str, Any]:
    if isinstance(given, Model):
        if not isinstance(given, Transform) and not registry.is_built_in(Model, given):
            raise InputError(
                f"The model {type(given).__name__} is a subclass, which a store cannot record. "
                "Give a built-in model, or a function from a path to a path."
            )
        return {**_options(given), "name": model_name(given)}
    if isinstance(given, str) or callable(given):
        return {"name": given}
    if not isinstance(given, Mapping):
        raise InputError(f"model = {show(given)} is not a table. Give one with a name.")
    return given


def _one_table(given: Any) -> Sweep:
    options = dict(_as_table(given))
    name = options.pop("name", None)
    if as_list(name) is not None:
        raise InputError(f"name = {show(name)} is a list. Give a [[model]] table for each.")
    if name is None:
        known = [*registry.members(Model), '"module:function"']
        raise InputError(f"[model] has no name. {suggest('', known)}")
    if isinstance(name, type) and name in registry.members(Model).values():
        name = name.name  # type: ignore[attr-defined]

    kind = Transform if is_code(name) else registry.lookup(Model, name)
    make = functools.partial(Transform, name) if kind is Transform else kind
    fields = [field.name for field in dataclasses.fields(kind)]
    if "parameters" not in fields:  # the others hand further keys to the user's functions
        table(f"the model {kind.name}", options, ["name", *fields], HOMES)
    # Dimensions have an order of their own, so that moving a line of the file changes nothing.
    keys = [*fields, *sorted(options.keys() - set(fields))]
    sweep = expand(make, _options, options, swept(options, keys))
    return Sweep(sweep.dims, sweep.values, {"name": model_name(sweep.values[0]), **sweep.spec})


def _default_label(model: Model) -> str:
    """The model's name, with the options that are not at their defaults."""
    defaults = {"batch": False} if isinstance(model, Transform) else type(model)().options
    shown = []
    for key, value in model.options.items():
        if key not in defaults or value != defaults[key]:
            shown.append(f"{key}={value.short if isinstance(value, Code) else value}")
    return f"{model.name}({', '.join(shown)})" if shown else model.name


def _labelled_table(given: Any) -> Sweep:
    """One of several tables, whose only dimension is its part of `model`."""
    options = dict(_as_table(given))
    label = options.pop("label", None)
    sweep = _one_table(options)
    if label is None:
        return Sweep({"model": list(map(_default_label, sweep.values))}, sweep.values, sweep.spec)
    labels = []
    for model in sweep.values:
        settings = ", ".join(f"{key}={model.options[key]}" for key in sweep.dims)
        labels.append(checked_label(label) + (f"({settings})" if settings else ""))
    return Sweep({"model": labels}, sweep.values, {**sweep.spec, "label": label})


def model_sweep(given: Any) -> Sweep:
    """No model, one table, or a list of them that makes a `model` dimension."""
    if given is None:
        return Sweep({}, [None], None)
    tables = as_list(given)
    if tables is None:
        return _one_table(given)
    sweeps = each_table("model", tables, _labelled_table)
    labels = [label for sweep in sweeps for label in sweep.dims["model"]]
    limit_entries("models", len(labels))
    return joined("model", labels, sweeps)
