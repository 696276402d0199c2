"""The `[method]` table of a study, or several of them."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hermsim.study.sweep import Sweep, each_table, expand, joined, limit_entries, swept
from hermsim.study.tables import (
    HOMES,
    as_list,
    is_storable,
    reject_decimal_commas,
    storable,
    table,
)
from hermsim_core.checks import InputError
from hermsim_core.functions.calls import require_fit
from hermsim_core.functions.code import Code, is_code
from hermsim_core.methods.base import DEFAULT_METHOD, Method
from hermsim_core.support import registry
from hermsim_core.support.messages import show


@dataclass(frozen=True)
class OwnMethod:
    """A user's method as a study holds it. Only `load` imports, so a store can name one."""

    code: Code  # of a class, or of an instance
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return self.code.short

    def load(self) -> Method:
        found = self.code.load("method")
        if isinstance(found, type) and issubclass(found, Method):
            require_fit(found, f"The method {self.name!r}", (), self.options)
            found = found(**self.options)
        if not isinstance(found, Method):
            raise InputError(f"The method {self.name!r} is not a subclass of hs.Method. Name one.")
        return found


def method_options(method: Method | OwnMethod) -> dict[str, Any]:
    return method.options if isinstance(method, OwnMethod) else registry.options_of(method)


def _own_table(name: Any, options: dict[str, Any]) -> Sweep:
    code = Code.of(name, "method")

    def make(**chosen: Any) -> OwnMethod:
        return OwnMethod(code, {key: storable(key, chosen[key]) for key in sorted(chosen)})

    sweep = expand(make, method_options, options, swept(options, sorted(options)))
    return Sweep(sweep.dims, sweep.values, {"name": code, **sweep.spec})


def _as_table(given: Any) -> Mapping[str, Any]:
    if isinstance(given, Method):
        options = registry.options_of(given)
        if given.is_built_in:
            return {"name": given.name, **options}
        # The instance itself is used. Its options only label it.
        plain = {key: value for key, value in options.items() if is_storable(value)}
        return {**plain, "name": Code.of_object(given, given.name)}
    if isinstance(given, type) and given in registry.members(Method).values():
        return {"name": given.name}  # type: ignore[attr-defined]
    if isinstance(given, str | type):
        return {"name": given}
    if not isinstance(given, Mapping):
        raise InputError(f"method = {show(given)} is not a table. Give one with a name.")
    if isinstance(given.get("name"), Method):
        raise InputError(
            f"name = {given['name']} is a method that is already made. Give it in place of the "
            "table, or give its class as the name."
        )
    return given


def _one_table(given: Any) -> Sweep:
    options = dict(_as_table(given))
    name = options.pop("name", DEFAULT_METHOD)
    if as_list(name) is not None:
        raise InputError(f"name = {show(name)} is a list. Give a [[method]] table for each.")
    if is_code(name):
        return _own_table(name, options)

    kind = registry.lookup(Method, name)
    fields = {field.name: str(field.type) for field in dataclasses.fields(kind)}
    table(f"the method {kind.name}", options, ["name", *fields], HOMES)
    lists = swept(options, fields)
    for key, entries in lists.items():
        if "float" in fields[key]:
            reject_decimal_commas(key, entries)
    sweep = expand(kind, method_options, options, lists)
    return Sweep(sweep.dims, sweep.values, {"name": kind.name, **sweep.spec})


def _label(method: Any, among: list[Any], hidden: Mapping[str, Any]) -> str:
    """The method's name, with the options that tell it from others of that name."""
    twins = [method_options(other) for other in among if other.name == method.name]
    shown = []
    for key, value in method_options(method).items():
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
        return _one_table({} if given is None else given)
    sweeps = each_table("method", tables, _one_table)
    first = sweeps[0].dims
    if all(list(sweep.dims.items()) == list(first.items()) for sweep in sweeps):
        shared = first
        entries = [sweep.values[0] for sweep in sweeps]
    else:
        shared = {}
        entries = [method for sweep in sweeps for method in sweep.values]
    limit_entries("methods", len(entries))
    label = functools.partial(_label, among=entries, hidden=shared)
    return joined("method", list(map(label, entries)), sweeps, shared)
