"""Calling a user's function with whatever its signature asks for."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hermsim_core.checks import InputError, warn
from hermsim_core.functions import origins
from hermsim_core.functions.origins import Origin
from hermsim_core.gaussian.noise import Noise
from hermsim_core.processes import Process
from hermsim_core.support.arrays import Floats

# What any function of a path may ask for, besides the model's parameters.
FACTS = ("times", "dt", "order", "hurst", "rng")
# What a study's statistic may ask for as well, if it gives these arguments no default.
FURTHER_PATHS = ("driver", "draw")

# A transform's generator is independent of a statistic's.
STATISTIC_STREAM = 1
TRANSFORM_STREAM = 2
MODEL_STREAM = 3
DRAW_STREAM = 4

_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def generator(noise: Noise, rows: int | list[int], stream: int = STATISTIC_STREAM) -> Any:
    """A new generator that depends on the seed and the replicate alone, or one for each row."""
    if isinstance(rows, list):
        return [generator(noise, row, stream) for row in rows]
    address = (stream, int(noise.replicates[rows]))
    return np.random.default_rng(np.random.SeedSequence(noise.key, spawn_key=address))


class Facts(Protocol):
    """Whatever supplies the arguments that a user's function asks for by name."""

    def fact(self, name: str, rows: int | list[int]) -> Any:
        """The argument of this name, for one row or for a batch of them."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What a function may ask for besides the paths: their process, times, noise and parameters."""

    process: Process
    times: Floats
    dt: float
    noise: Noise
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the model's
    stream: int = STATISTIC_STREAM

    def fact(self, name: str, rows: int | list[int]) -> Any:
        if name == "rng":
            return generator(self.noise, rows, self.stream)
        if name == "times":
            return self.times.copy()  # the function may change it
        if name == "dt":
            return self.dt
        if name in ("order", "hurst"):
            return getattr(self.process, name)
        return self.parameters[name]


@dataclass(frozen=True, eq=False)
class Call:
    """A function of a path, or of a batch of paths, whose arguments are known to fit."""

    function: Callable[..., Any]
    options: Mapping[str, Any]
    wanted: tuple[str, ...]

    def __call__(self, paths: Floats, setting: Facts, rows: int | list[int]) -> Any:
        facts = {name: setting.fact(name, rows) for name in self.wanted}
        # A copy, as other functions are given the same paths.
        return self.function(paths[rows].copy(), **self.options, **facts)


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """The signature of a function, or None for a compiled function that has none."""
    if isinstance(function, np.vectorize):  # it hands on its arguments as they come
        return signature_of(function.pyfunc)
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
        return None


def keywords(function: Callable[..., Any], after: int) -> dict[str, inspect.Parameter]:
    """The parameters that can be given by name, once `after` are given by position."""
    signature = signature_of(function)
    listed = [] if signature is None else list(signature.parameters.values())
    return {each.name: each for each in listed[after:] if each.kind in _BY_KEYWORD}


def required_among(function: Callable[..., Any], names: Collection[str]) -> list[str]:
    """Those of these names that a function of a path has as parameters with no default."""
    parameters = keywords(function, after=1).values()
    return [each.name for each in parameters if each.name in names and each.default is each.empty]


def require_fit(
    function: Callable[..., Any], who: str, leading: tuple[str, ...], named: Collection[str]
) -> None:
    """Refuse a function that cannot take these arguments by position, and those by name."""
    signature = signature_of(function)
    if signature is None:
        return
    try:
        signature.bind(*leading, **dict.fromkeys(named))
    except TypeError as error:
        raise InputError(
            f"{who} cannot be called with ({', '.join([*leading, *named])}): {error}. Its "
            f"signature is {signature}. Change the function or the options."
        ) from None


def _bound_names(function: Callable[..., Any]) -> set[str]:
    """The arguments that `functools.partial` has set. Its signature shows them as defaults."""
    function = inspect.unwrap(function, stop=lambda inner: isinstance(inner, functools.partial))
    if not isinstance(function, functools.partial):
        return set()
    return set(function.keywords) | _bound_names(function.func)


def kept_defaults(call: Call) -> dict[str, Any]:
    """The defaults that a call leaves in force, by the names of their parameters."""
    given = {*call.options, *call.wanted, *_bound_names(call.function)}
    parameters = keywords(call.function, after=1)
    return {name: each.default for name, each in parameters.items() if name not in given}


def _may_replace_defaults(function: Callable[..., Any], who: str, names: list[str]) -> bool:
    """Whether a function is the user's own. A library's `order` or `mean` means something else."""
    package = origins.package_of(origins.owner_of_signature(function))
    origin = origins.origin_of(package)
    if origin is not Origin.INSTALLED:
        return origin is Origin.USER
    if origins.is_installed_from_source(package):
        return True
    name = names[0]
    warn(
        f"{who} is from the installed package {package}, so it keeps its own default for "
        f"{' and '.join(names)}. To give it the study's, call it from a function of your own, as "
        f"in `lambda path, {name}: function(path, {name}={name})`. To keep the default without "
        "this warning, give it as an option."
    )
    return False


def prepare(
    function: Callable[..., Any],
    who: str,
    options: Mapping[str, Any],
    offered: Collection[str],
    keep_defaults: bool = False,
) -> Call:
    """The call that passes the options, and the offered arguments that the function names.

    A parameter that has a default is left to it in a library's function, or with `keep_defaults`.
    """
    parameters = keywords(function, after=1)
    settled = {*options, *_bound_names(function)}
    wanted = [name for name in parameters if name in offered and name not in settled]
    optional = [name for name in wanted if parameters[name].default is not inspect.Parameter.empty]
    if optional and (keep_defaults or not _may_replace_defaults(function, who, optional)):
        wanted = [name for name in wanted if name not in optional]
    require_fit(function, who, ("path",), [*options, *wanted])
    return Call(function, options, tuple(wanted))
