"""Ways to sample a process. Each public module here defines one subclass of `Method`."""

import importlib
import pkgutil

from hermsim_core.methods.base import Method


def by_name() -> dict[str, type[Method]]:
    """Every method, under the name that study files and the command use."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    found = (method for method in Method.__subclasses__() if method.__module__.startswith(__name__))
    return {method.name: method for method in sorted(found, key=lambda method: method.name)}
