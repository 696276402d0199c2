"""Finding methods and estimators by name, so that a new one is one new file."""

import dataclasses
import functools
import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from hermsim_core.checks import InputError, show, suggest


@functools.cache
def members(base: Any) -> dict[str, Any]:
    """The subclasses of `base` in its own subpackage, by their `name`."""
    package = importlib.import_module(base.__module__.rpartition(".")[0])
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    found = [kind for kind in base.__subclasses__() if kind.__module__.startswith(package.__name__)]
    return {kind.name: kind for kind in sorted(found, key=lambda kind: kind.name)}


def lookup(base: Any, name: Any) -> Any:
    """The subclass with this name, in any case."""
    known, key = members(base), str(name).strip().lower().replace("-", "_")
    if key not in known:
        raise InputError(
            f"{show(name)} is not a known {base.__name__.lower()}. {suggest(name, known)}"
        )
    return known[key]


def build(base: Any, name: Any, options: Mapping[str, Any]) -> Any:
    """An instance of the named subclass."""
    kind = lookup(base, name)
    allowed = [field.name for field in dataclasses.fields(kind)]
    for key, value in options.items():
        if key not in allowed:
            raise InputError(
                f"{key} = {show(value)} is not an option of {kind.name}. {suggest(key, allowed)}"
            )
    return kind(**options)
