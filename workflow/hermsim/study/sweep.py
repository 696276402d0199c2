"""The processes and methods of a study, and the dimensions that their lists make."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hermsim.study.tables import (
    as_list,
    reject_decimal_commas,
    require_distinct,
    require_entries,
    table,
)
from hermsim_core.checks import InputError
from hermsim_core.methods.base import Method
from hermsim_core.processes import GeneralizedHermite, Hermite, Process
from hermsim_core.support import registry
from hermsim_core.support.messages import show

MAX_POINTS = 100_000

_TOP = "at the top, before the first table"
HOMES = {
    **dict.fromkeys(["seed", "replicates", "title"], _TOP),
    **dict.fromkeys(["order", "hurst", "h", "normalize"], "in [process]"),
    **dict.fromkeys(["steps", "t_max"], "in [grid]"),
    **dict.fromkeys(["paths", "estimators", "sizes"], "in [record]"),
}


@dataclass(frozen=True)
class Sweep:
    """Values at each combination of labels, with the last dimension varying fastest."""

    dims: dict[str, list[Any]]
    values: list[Any]
    spec: Any  # the table or tables that give this sweep, with defaults filled in


def limit_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}. Shorten the lists, "
            "or split the study."
        )


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _expand(
    make: Callable[..., Any], options: Mapping[str, Any], lists: Mapping[str, list[Any]]
) -> Sweep:
    """The values that `make` gives for each combination of the lists."""
    for key, entries in lists.items():
        require_entries(key, entries)
    limit_points(math.prod(map(len, lists.values())))
    combinations = (
        dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())
    )
    values = [make(**{**options, **chosen}) for chosen in combinations]
    spec = {key: _plain(value) for key, value in dataclasses.asdict(values[0]).items()}
    dims, stride = {}, len(values)
    for key, entries in lists.items():
        stride //= len(entries)
        labels = [getattr(value, key) for value in values[: stride * len(entries) : stride]]
        require_distinct(key, labels)
        spec[key] = [_plain(label) for label in labels]
        dims[key] = [", ".join(map(str, x)) if isinstance(x, tuple) else x for x in labels]
    return Sweep(dims, values, spec)


def _lists(kind: Any, options: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The options that are swept, in the order of the class's fields."""
    lists = {}
    for field in dataclasses.fields(kind):
        if (entries := as_list(options.get(field.name))) is None:
            continue
        if "float" in str(field.type):
            for row in [entries, *filter(None, map(as_list, entries))]:
                reject_decimal_commas(field.name, row)
        if field.name != "h" or not entries or as_list(entries[0]) is not None:
            lists[field.name] = entries
    return lists


def process_sweep(given: Any) -> Sweep:
    if isinstance(given, Hermite | GeneralizedHermite):
        given = dataclasses.asdict(given)
    options = table("[process]", given, ["order", "hurst", "h", "normalize"], HOMES)
    named = [key for key in ("order", "hurst", "h") if key in options]
    if named not in (["order", "hurst"], ["h"]):
        raise InputError(
            f"The process has {' and '.join(named) or 'no parameters'}. Give order and hurst, or h "
            "in place of both."
        )
    kind: type[Process] = GeneralizedHermite if "h" in options else Hermite
    return _expand(kind, options, _lists(kind, options))


def _one_method(given: Any) -> Sweep:
    if isinstance(given, Method):
        given = {"name": given.name, **vars(given)}
    given = {"name": given} if isinstance(given, str) else given
    if not isinstance(given, Mapping):
        raise InputError(f"method = {show(given)} is not a table. Give one with a name.")
    if as_list(given.get("name")) is not None:
        raise InputError(
            f"name = {show(given['name'])} is a list. Give a [[method]] table for each."
        )
    kind = registry.lookup(Method, given.get("name", "compensated"))
    keys = ["name", *(field.name for field in dataclasses.fields(kind))]
    options = table(f"the method {kind.name}", given, keys, HOMES)
    options.pop("name", None)
    sweep = _expand(kind, options, _lists(kind, options))
    return Sweep(sweep.dims, sweep.values, {"name": kind.name, **sweep.spec})


def _label(method: Method, among: list[Method], hidden: Mapping[str, Any]) -> str:
    """The method's name, with the options that tell it from others of that name."""
    twins = [vars(other) for other in among if other.name == method.name]
    own = {key: value for key, value in vars(method).items() if key not in hidden}
    shown = [f"{k}={v}" for k, v in own.items() if any(twin[k] != v for twin in twins)]
    return f"{method.name}({', '.join(shown)})" if shown else method.name


def method_sweep(given: Any) -> Sweep:
    """One table, or a list of them that makes a `method` dimension.

    Lists that every table has alike stay dimensions. If the tables' lists differ, each of their
    combinations is an entry of `method`.
    """
    tables = as_list(given)
    if tables is None:
        return _one_method({} if given is None else given)
    require_entries("method", tables)
    sweeps: list[Sweep] = []
    for entry in tables:
        sweeps.append(_one_method(entry))
        limit_points(sum(len(sweep.values) for sweep in sweeps))
    values = [method for sweep in sweeps for method in sweep.values]
    alike = all(list(sweep.dims.items()) == list(sweeps[0].dims.items()) for sweep in sweeps)
    shared = sweeps[0].dims if alike else {}
    entries = [sweep.values[0] for sweep in sweeps] if alike else values
    if len(entries) > 1000:
        raise InputError(f"There are {len(entries):,} methods, and the limit is 1,000. Give fewer.")
    labels = [_label(method, entries, shared) for method in entries]
    require_distinct("method", labels)
    return Sweep({"method": labels, **shared}, values, [sweep.spec for sweep in sweeps])
