"""How a study names, sweeps and holds its parts: processes, methods, models and the rest.

Whatever is given for a part is first turned into a table, of a name and options. A store keeps that
table, and workers make the part again from it. `registry.Part` says what a class must do for that.
"""

import dataclasses
import functools
import inspect
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hermsim.study.sweep import Sweep, expand, limit_points, swept
from hermsim.study.tables import (
    HOMES,
    as_list,
    is_storable,
    reject_decimal_commas,
    require_entries,
    storable,
    table,
)
from hermsim_core import Estimator, Method, Model, Process, Statistic
from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code, is_code
from hermsim_core.models.transform import Transform
from hermsim_core.processes import HermiteProcess, require_process
from hermsim_core.support import registry
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import flag

BASES: dict[str, Any] = {
    "process": Process,
    "method": Method,
    "model": Model,
    "estimator": Estimator,
    "statistic": Statistic,
}
# The keys of a table that say how a study treats a part, and are not options of the part.
_KEYS_OF_THE_STUDY = {"name", "label", "truth", "keys"}
# The name of a user's model may stand for a function or a class, which only an import would show.
# So its table always has the option `batch`, which only a function uses.
_TRANSFORM_DEFAULTS = {"batch": False}


class CodeName(NamedTuple):
    """What identifies a piece of the user's code in a study. As text, it is for messages only."""

    role: str  # a kind of part, or an option that is a function, such as "drift"
    name: str

    def __str__(self) -> str:
        return f"the {self.role} {self.name!r}"


@dataclass(frozen=True)
class Deferred:
    """A part that cannot be made without the user's code, so a study holds only its table.

    Only `load` imports, and so a store can name such a part safely.
    """

    role: str
    reference: str  # the `Code` of the user's own part, or the name of a built-in one
    options: dict[str, Any]
    # A process that is read from a store has the order and H of its limit, which the store keeps.
    order: float = math.nan
    hurst: float = math.nan

    @property
    def name(self) -> str:
        """The name of the part, as labels and messages show it."""
        return self.reference.short if isinstance(self.reference, Code) else self.reference


def as_table(role: str, given: Any) -> dict[str, Any]:
    """The name and options of a part, from a table, a name, a function, a class or an instance."""
    entries = dict(given) if isinstance(given, Mapping) else {"name": given}
    named = entries.get("name")
    built_in = registry.members(BASES[role]).values()
    if isinstance(named, type) and named in built_in:
        return entries | {"name": vars(named)["name"]}
    # An estimator may also be listed among the statistics.
    bases = (Statistic, Estimator) if role == "statistic" else BASES[role]
    if not isinstance(named, bases):
        return entries
    if entries.keys() - _KEYS_OF_THE_STUDY:
        raise InputError(
            f"{show(given)} has options for {named}, which is already made. Give them to it, or "
            "give its class as the name."
        )
    if isinstance(named, Transform):
        return {**named.options, **entries, "name": named.function}
    if type(named) in built_in:
        return {**named.options, **entries, "name": named.name}
    # The user's instance itself is used, and is fingerprinted. Its options only label it.
    plain = {key: value for key, value in registry.options_of(named).items() if is_storable(value)}
    return {**plain, **entries, "name": Code.of_object(named, named.name)}


def _inner_parts(part: Any) -> Iterator[Any]:
    """The parts among the options of a part, such as the models of a chain."""
    for value in part.options.values():
        if isinstance(value, tuple):
            yield from (each for each in value if isinstance(each, registry.Part | Deferred))


def code_in(part: Any) -> Iterator[tuple[CodeName, Code]]:
    """All of the user's code behind a part as a study holds it. Nothing is imported."""
    if part is None:
        return
    if isinstance(part, Deferred) and isinstance(part.reference, Code):
        yield CodeName(part.role, part.name), part.reference
    for key, value in part.options.items():
        if isinstance(value, Code):
            yield CodeName(key, value.short), value
    for inner in _inner_parts(part):
        yield from code_in(inner)


def parameters_of(model: Any) -> dict[str, Any]:
    """A model's options, with those that just one of its inner models has."""
    if model is None:
        return {}
    inner = [item for each in _inner_parts(model) for item in parameters_of(each).items()]
    names = [name for name, _ in inner]
    unambiguous = {name: value for name, value in inner if names.count(name) == 1}
    return {**unambiguous, **model.options}


def ambiguous_parameters(model: Any) -> frozenset[str]:
    """The names of the options that several of a model's inner models have."""
    inner = [] if model is None else _inner_parts(model)
    names = {name for each in inner for name in parameters_of(each)}
    return frozenset(names - parameters_of(model).keys())


def load(part: Any) -> Any:
    """The part itself, from what a study holds. It imports the user's code that the part needs."""
    if not isinstance(part, Deferred):
        return part
    if isinstance(part.reference, Code):
        made = _load_users_part(part.role, part.reference, part.options)
    else:
        options = {key: _load_option(key, value) for key, value in part.options.items()}
        made = registry.build(BASES[part.role], part.reference, options)
    if part.role == "process":
        require_process(made)
    return made


def _load_option(key: str, value: Any) -> Any:
    """An option of a built-in part, with the user's function or the inner models loaded."""
    if isinstance(value, Code):
        return value.load(key)
    return tuple(map(load, value)) if isinstance(value, tuple) else value


def _load_users_part(role: str, code: Code, options: dict[str, Any]) -> Any:
    """An instance of the user's own class, or a `Transform` if a model names a function."""
    base = BASES[role]
    own = dict(options)
    if role == "model" and not own["batch"]:  # a class does not take this default of a function
        del own["batch"]
    made = code.make(base, own)
    if made is None and role == "model":
        return Transform(code, **options)
    if made is None:
        raise InputError(
            f"The {role} {code.short!r} is not a subclass of hs.{base.__name__}. Name one."
        )
    if role == "model" and "batch" in made.options:
        raise InputError(f"The model {code.short!r} has a field named batch. Rename that field.")
    return made


def _storable_option(key: str, value: Any) -> Any:
    """An option as a plain value, or as a tuple of those. A function is kept as its `Code`."""
    if isinstance(value, Code | registry.Part | Deferred):
        return value
    entries = as_list(value)
    if entries is None:
        return storable(key, value)
    return tuple(_storable_option(key, entry) for entry in entries)


def _stored_options(part: Any) -> dict[str, Any]:
    """The options of a part, as the table in a store has them."""
    return {key: _storable_option(key, value) for key, value in part.options.items()}


@functools.cache
def _defaults(kind: Any) -> dict[str, Any]:
    """The default of each argument of a class that has one."""
    listed = inspect.signature(kind).parameters.values()
    return {each.name: each.default for each in listed if each.default is not each.empty}


def default_options(role: str, part: Any) -> dict[str, Any]:
    """The options that a part has if its table gives none, as far as is known with no import."""
    if isinstance(part, Deferred) and isinstance(part.reference, Code):
        return _TRANSFORM_DEFAULTS if role == "model" else {}
    return _defaults(registry.lookup(BASES[role], part.name))


def _sweep_of_users_part(role: str, code: Code, options: dict[str, Any]) -> Sweep:
    """The sweep of the user's own part. Its class is not known yet, so every list is swept."""
    defaults = _TRANSFORM_DEFAULTS if role == "model" else {}
    # Dimensions have an order of their own, so that moving a line of the file changes nothing.
    keys = [*defaults, *sorted(options.keys() - defaults.keys())]

    def make(**chosen: Any) -> Deferred:
        plain = {key: _storable_option(key, chosen[key]) for key in keys}
        if role == "model":
            flag("batch", plain["batch"])
        return Deferred(role, code, plain)

    sweep = expand(make, _stored_options, defaults | options, swept(options, keys))
    return Sweep(sweep.dims, sweep.values, {"name": code, **sweep.spec})


class _OptionKinds:
    """What the annotations of a built-in part say about its options."""

    def __init__(self, kind: Any) -> None:
        types = {field.name: str(field.type) for field in dataclasses.fields(kind) if field.init}
        self.names = list(types)
        # An SDE hands further keys to the user's functions, and loads those functions itself.
        self.takes_any_key = "parameters" in types
        if self.takes_any_key:
            types = {}
        self.real_numbers = [key for key in types if "float" in types[key]]
        tuples = [key for key in types if types[key].startswith("tuple[")]
        self.models = [key for key in tuples if re.search(r"\bModel\b", types[key])]
        self.lists = [key for key in tuples if key not in self.models]
        self.functions = [key for key in types if "Callable" in types[key] and key not in tuples]


def _make_built_in(role: str, kind: Any, fields: _OptionKinds, /, **options: Any) -> Any:
    """A built-in part, which is deferred if it needs the user's code."""
    if not fields.functions and not fields.models:  # the usual case, of which there may be many
        return registry.construct(kind, options)
    for key in fields.functions:
        if is_code(options.get(key)):
            options[key] = Code.of(options[key], key)
    has_function = any(isinstance(options.get(key), Code) for key in fields.functions)
    inner = [model for key in fields.models for model in options[key]]
    if not has_function and not any(isinstance(model, Deferred) for model in inner):
        return registry.construct(kind, options)

    options = _defaults(kind) | options
    plain = {key: _storable_option(key, options[key]) for key in fields.names}
    part = Deferred(role, kind.name, plain)
    if all(code.value is not None for _, code in code_in(part)):
        load(part)  # with nothing to import, bad options can be refused at once
    return part


def _swept_options(
    kind: Any, fields: _OptionKinds, options: dict[str, Any]
) -> dict[str, list[Any]]:
    """The options of a built-in part that are swept, in the order of its fields."""
    keys = [*fields.names, *sorted(options.keys() - set(fields.names))]
    lists = swept(options, [key for key in keys if key not in fields.models])
    # A 0 in a list betrays a decimal comma only where 0 is never a valid value, as in these parts.
    if issubclass(kind, Method | HermiteProcess):
        for key in fields.real_numbers:
            entries = lists.get(key, [])
            for row in [entries, *filter(None, map(as_list, entries))]:
                reject_decimal_commas(key, row)
    for key in fields.lists:
        # This option is a list even for a single part, so only a list of lists is a sweep.
        if key in lists and not any(as_list(entry) is not None for entry in lists[key]):
            del lists[key]
    return lists


def _inner_sweeps(key: str, given: Any) -> list[Sweep]:
    """The sweep of each model within another, such as the models of a chain."""
    entries = as_list(given)
    if entries is None:
        raise InputError(f"{key} = {show(given)} is not a list. Give a list of models.")
    require_entries(key, entries)
    return [sweep_of_table("model", as_table("model", entry)) for entry in entries]


def _sweep_of_built_in_part(role: str, kind: Any, options: dict[str, Any]) -> Sweep:
    """The sweep that the table of a built-in part stands for."""
    fields = _OptionKinds(kind)
    if not fields.takes_any_key:
        table(f"the {role} {kind.name}", options, ["name", *fields.names], HOMES)
        for key in fields.names:
            if key not in options and key not in _defaults(kind):
                raise InputError(f"The {role} {kind.name} has no {key}. Give it one.")
    make = functools.partial(_make_built_in, role, kind, fields)
    lists = _swept_options(kind, fields, options)
    if not fields.models:
        sweep = expand(make, _stored_options, options, lists)
        return Sweep(sweep.dims, sweep.values, {"name": kind.name, **sweep.spec})

    # The lists in the tables of inner models make dimensions too, which come first.
    (key,) = fields.models
    inner = _inner_sweeps(key, options[key])
    names = [dim for sweep in inner for dim in sweep.dims] + list(lists)
    for dim in names:
        if names.count(dim) > 1:
            raise InputError(
                f"{dim} is swept twice within {kind.name}, and a dimension needs a name of its "
                f"own. Sweep it once, or give a [[{role}]] table for each combination."
            )
    sizes = [len(sweep.values) for sweep in inner] + [len(entries) for entries in lists.values()]
    limit_points(math.prod(sizes))
    combinations = itertools.product(*(sweep.values for sweep in inner))
    outer = [expand(make, _stored_options, options | {key: each}, lists) for each in combinations]
    dims = {dim: labels for sweep in [*inner, outer[0]] for dim, labels in sweep.dims.items()}
    spec = {"name": kind.name, **outer[0].spec, key: [sweep.spec for sweep in inner]}
    return Sweep(dims, [value for sweep in outer for value in sweep.values], spec)


def sweep_of_table(role: str, entries: Mapping[str, Any]) -> Sweep:
    """The parts that one table stands for: one for each combination of its lists."""
    options = dict(entries)
    name = options.pop("name", None)
    if as_list(name) is not None:
        raise InputError(f"name = {show(name)} is a list. Give a [[{role}]] table for each.")
    if name is None:
        known = [*registry.members(BASES[role]), '"module:function"']
        raise InputError(f"[{role}] has no name. {suggest('', known)}")
    if is_code(name):
        return _sweep_of_users_part(role, Code.of(name, role), options)
    if not isinstance(name, str):
        raise InputError(f"{role} = {show(name)} is not a table or a name. Give one of those.")
    return _sweep_of_built_in_part(role, registry.lookup(BASES[role], name), options)
