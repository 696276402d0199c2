"""Finding built-in parts by name, so that a new one is one new file."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest


@functools.cache
def members(base: Any) -> dict[str, Any]:
    """The subclasses of `base` that the modules beside it define, by their `name`."""
    package = importlib.import_module(base.__module__.rpartition(".")[0])
    found = {}
    for entry in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{entry.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if issubclass(kind, base) and isinstance(vars(kind).get("name"), str):
                found[vars(kind)["name"]] = kind
    return dict(sorted(found.items()))


def is_built_in(base: Any, value: Any) -> bool:
    """Whether `value` is of one of hermsim's own classes. A user's subclass of one is not."""
    return type(value) in members(base).values()


def lookup(base: Any, name: Any) -> Any:
    """The subclass with this name, in any case."""
    known = members(base)
    key = str(name).strip().lower().replace("-", "_")
    if key not in known:
        raise InputError(
            f"{show(name)} is not a known {base.__name__.lower()}. {suggest(name, known)}"
        )
    return known[key]


def instance(kind: Any, options: Mapping[str, Any]) -> Any:
    """An instance of a dataclass, once its options are known to be its fields."""
    allowed = [field.name for field in dataclasses.fields(kind) if field.init]
    for key, value in options.items():
        if key not in allowed:
            raise InputError(
                f"{key} = {show(value)} is not an option of {kind.name}. {suggest(key, allowed)}"
            )
    return kind(**options)


def build(base: Any, name: Any, options: Mapping[str, Any]) -> Any:
    """An instance of the named subclass."""
    return instance(lookup(base, name), options)


def options_of(value: Any) -> dict[str, Any]:
    """The arguments that make a dataclass instance again. Other objects have none."""
    if not dataclasses.is_dataclass(value):
        return {}
    fields = [field for field in dataclasses.fields(value) if field.init]
    return {field.name: getattr(value, field.name) for field in fields}
