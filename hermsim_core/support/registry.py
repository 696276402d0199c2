"""What processes, methods, models, estimators and statistics share, and finding them by name.

A built-in part is found by looking through the package of its base, so a new one is one new file.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import ListForNumber

# The kinds of part whose options a study can sweep, by the names of their bases.
_SWEPT_KINDS = ("Process", "Method", "Model")


class Part:
    """The base of the five kinds of part. A part is a frozen dataclass whose fields are options.

    A study holds a part as its `name` and its `options`, and makes it again from them. It reads
    what it needs to know of a built-in part from the annotations of the fields:

    - `tuple[float, ...]` is an option that is itself a list, so only a list of lists is a sweep.
    - `Callable[..., Any]` is a user's function. A study loads "module:function" before it makes
      the part, so the part only ever sees the function.
    - `tuple[Model, ...]` is a list of other parts. The constructor may take it as `*models`.

    Any other option must be a number, a flag, text or None. A part that also accepts an object,
    such as a distribution, must accept a text for it, and give that text in `options`.
    """

    name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass must never pass for its parent in a label.
        if "name" not in vars(cls):
            cls.name = cls.__name__
        # A user's own class is left as it is, as its code is fingerprinted.
        kinds = [base.__name__ for base in cls.__mro__ if base.__name__ in _SWEPT_KINDS]
        if kinds and cls.__module__.startswith("hermsim_core."):
            for name in vars(cls).keys() & {"__init__", "__post_init__"}:
                setattr(cls, name, _explaining_sweeps(vars(cls)[name], kinds[0].lower()))

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this part again."""
        return options_of(self)


def _explaining_sweeps(check: Callable[..., None], role: str) -> Callable[..., None]:
    """A part's `__init__` or `__post_init__`, whose refusal of a list says how to sweep it."""

    @functools.wraps(check)
    def explaining(part: Part, /, *args: Any, **kwargs: Any) -> None:
        try:
            check(part, *args, **kwargs)
        except ListForNumber as error:
            if check.__name__ == "__post_init__":
                given = options_of(part)
            else:
                _, *names = inspect.signature(check).parameters
                given = dict(zip(names, args, strict=False)) | kwargs
            raise InputError(
                f"{error} To sweep several, give a study a table in place of "
                f"{type(part).__name__}(...): hs.Study({role}={_table_text(part, given)}, ...)."
            ) from None

    return explaining


def _table_text(part: Part, given: Mapping[str, Any]) -> str:
    """The table that stands for a part with these options, as it is written in Python."""
    parameters = inspect.signature(type(part)).parameters
    entries = [f'"name": "{part.name}"']
    for key, value in given.items():
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        if key not in parameters or plain != parameters[key].default:
            entries.append(f'"{key}": {getattr(plain, "__name__", None) or show(plain)}')
    return f"{{{', '.join(entries)}}}"


@functools.cache
def members(base: Any) -> dict[str, Any]:
    """The subclasses of `base` that the modules beside it define, by their `name`."""
    package = importlib.import_module(base.__module__.rpartition(".")[0])
    found = {}
    for entry in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{entry.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            # A class that only serves as a base has not chosen a name.
            name = vars(kind).get("name", kind.__name__)
            if issubclass(kind, base) and name != kind.__name__:
                found[name] = kind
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
    return construct(kind, options)


# A sweep makes up to 100,000 parts, and reading a signature takes longer than making one.
@functools.lru_cache(maxsize=64)
def _starred_option(kind: Any) -> str | None:
    """The name of the option that a class takes as `*name`, if it has one."""
    parameters = inspect.signature(kind).parameters.values()
    return next((each.name for each in parameters if each.kind is each.VAR_POSITIONAL), None)


def construct(kind: Any, options: Mapping[str, Any]) -> Any:
    """Call a class with options. One that it takes as `*models`, say, is given by position."""
    starred = _starred_option(kind)
    if starred is None or starred not in options:
        return kind(**options)
    others = {name: value for name, value in options.items() if name != starred}
    return kind(*options[starred], **others)


def build(base: Any, name: Any, options: Mapping[str, Any]) -> Any:
    """An instance of the named subclass."""
    return instance(lookup(base, name), options)


def options_of(value: Any) -> dict[str, Any]:
    """The arguments that make a dataclass instance again. Other objects have none."""
    if not dataclasses.is_dataclass(value):
        return {}
    fields = [field for field in dataclasses.fields(value) if field.init]
    return {field.name: getattr(value, field.name) for field in fields}
