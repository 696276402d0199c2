"""Calling a user's function with whatever its signature asks for."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.processes import Process
from hermsim_core.support.arrays import Floats

# What any function of a path may ask for, besides the model's parameters.
FACTS = ("times", "dt", "order", "hurst", "rng")

# A transform's generator is independent of a statistic's.
STATISTIC_STREAM = 1
TRANSFORM_STREAM = 2

_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def generator(noise: Noise, rows: int | list[int], stream: int = STATISTIC_STREAM) -> Any:
    """A new generator that depends on the seed and the replicate alone, or one for each row."""
    if isinstance(rows, list):
        return [generator(noise, row, stream) for row in rows]
    address = (stream, int(noise.replicates[rows]))
    return np.random.default_rng(np.random.SeedSequence(noise.key, spawn_key=address))


class Facts(Protocol):
    def fact(self, name: str, rows: int | list[int]) -> Any:
        """The argument of this name, for one row or for a batch of them."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What is known about some paths."""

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
    """None for compiled functions that have none."""
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
        return None


def keywords(function: Callable[..., Any], after: int) -> dict[str, inspect.Parameter]:
    """The parameters that can be given by name, once `after` are given by position."""
    signature = signature_of(function)
    listed = [] if signature is None else list(signature.parameters.values())
    return {each.name: each for each in listed[after:] if each.kind in _BY_KEYWORD}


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


def prepare(
    function: Callable[..., Any],
    who: str,
    options: Mapping[str, Any],
    offered: Collection[str],
    keep_defaults: bool = False,
) -> Call:
    """The call that passes the options, and the offered arguments that the function names.

    With `keep_defaults`, a parameter that has a default is left to it.
    """
    wanted = []
    for name, parameter in keywords(function, after=1).items():
        is_settled = name in options or (keep_defaults and parameter.default is not parameter.empty)
        if name in offered and not is_settled:
            wanted.append(name)
    require_fit(function, who, ("path",), [*options, *wanted])
    return Call(function, options, tuple(wanted))
