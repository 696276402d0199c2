"""Copies of a user's functions that numba can compile, made once for each meaning.

numba takes the global and enclosing variables of a function as constants, and never looks at them
again. So a copy is kept under a key that holds the function's code and the values of all that it
reads. An edit gives another key, and the same function gives the same key after it was pickled.
"""

import dis
import functools
import hashlib
import random
import sys
import types
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from hermsim_core.functions.origins import Origin, origin_of, package_of

# An index out of bounds must fail as it does in Python, and a division by 0 give what NumPy gives.
compile_inline = functools.partial(
    numba.njit, error_model="numpy", boundscheck=True, forceinline=True, no_cfunc_wrapper=True
)


class Frozen(NamedTuple):
    key: Hashable  # equal for two values that numba would compile alike
    value: Any  # what numba is shown in place of the original


def _where(condition: Any, x: Any, y: Any) -> Any:
    return x if float(1.0 * condition) else y


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


def _full_like(a: Any, fill_value: Any) -> Any:
    float(a)
    return 1.0 * fill_value


def _ones_like(a: Any) -> Any:
    float(a)
    return 1.0


def _zeros_like(a: Any) -> Any:
    float(a)
    return 0.0


# Given numbers, numba's own versions of these functions fail or allocate an array. Where one of
# ours would be wrong for an array, it calls `float`, so that it does not compile for an array.
_FOR_NUMBERS = [
    (np.where, compile_inline(_where)),
    (np.clip, compile_inline(_clip)),
    (np.full_like, compile_inline(_full_like)),
    (np.ones_like, compile_inline(_ones_like)),
    (np.zeros_like, compile_inline(_zeros_like)),
]

# numba never frees machine code, so dropping an entry would save little.
_copies: dict[Hashable, Any] = {}


def python_function(function: Any) -> Any:
    """The function inside `numba.njit`, `numba.vectorize` or `np.vectorize`, or else this one."""
    if numba.extending.is_jitted(function):
        return function.py_func
    if isinstance(function, np.vectorize):
        return function.pyfunc
    if isinstance(function, numba.np.ufunc.dufunc.DUFunc):
        return function.__wrapped__
    return function


def all_by_position(function: types.FunctionType) -> types.FunctionType:
    """The function with its keyword-only parameters made ordinary ones, as numba needs them."""
    code = function.__code__
    count = code.co_argcount + code.co_kwonlyargcount
    defaults = list(function.__defaults__ or ())
    for name in code.co_varnames[code.co_argcount : count]:
        if name in (function.__kwdefaults__ or {}):
            defaults.append(function.__kwdefaults__[name])  # type: ignore[index]
        else:
            defaults.clear()  # an ordinary parameter without a default cannot follow one with it
    code = code.replace(co_argcount=count, co_kwonlyargcount=0)
    return types.FunctionType(
        code, function.__globals__, argdefs=tuple(defaults), closure=function.__closure__
    )


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """The instructions of a function, and of the functions that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType, *operations: str) -> list[str]:
    """The names to which some code applies these operations."""
    return sorted({each.argval for each in _instructions(code) if each.opname in operations})


def _is_users(function: types.FunctionType) -> bool:
    return origin_of(package_of(function)) is not Origin.LIBRARY


class _Freezer:
    """Follows a value through the user's functions and modules."""

    def __init__(self, for_numbers: bool, as_floats: bool) -> None:
        self.for_numbers = for_numbers
        self.as_floats = as_floats
        self.callers: list[types.FunctionType] = []

    def value(self, value: Any, attributes: tuple[str, ...] = ()) -> Frozen:
        """Freeze any value. Of a module, only the `attributes` are kept."""
        for original, replacement in _FOR_NUMBERS:
            if value is original and self.for_numbers:
                return Frozen(replacement, replacement)
        # numba would draw from a generator of its own, which no seed of ours reaches.
        if isinstance(getattr(value, "__self__", None), np.random.RandomState | random.Random):
            raise TypeError("it draws random numbers")
        inner = python_function(value)
        if isinstance(inner, types.FunctionType) and _is_users(inner):
            return self.function(inner)
        if isinstance(value, types.ModuleType):
            return self.module(value, attributes)
        if isinstance(value, np.ndarray) and not isinstance(value, np.ma.MaskedArray):
            # numba reads a large array where it lies, so the copy must be one that nobody edits.
            copy = np.array(value, order="C")
            return Frozen((copy.dtype, copy.shape, hashlib.sha256(copy.tobytes()).digest()), copy)
        if isinstance(value, tuple | list):
            entries = [self.value(entry) for entry in value]
            fields = getattr(value, "_fields", None)
            make = type(value)._make if fields else tuple  # type: ignore[union-attr]
            key = (fields, *(entry.key for entry in entries))
            return Frozen(key, make(entry.value for entry in entries))
        if self.as_floats and isinstance(value, int | np.integer) and not isinstance(value, bool):
            value = float(value)
        if isinstance(value, int | float | complex | str | np.generic | None):
            kind: type = type(value)
            return Frozen((kind, repr(value)), value)
        # What is left is a library's function, or something that numba refuses. The copy holds on
        # to it, so no other object can take its address.
        return Frozen(id(value), value)

    def module(self, module: types.ModuleType, attributes: tuple[str, ...]) -> Frozen:
        """A module that has only these attributes of the original, each frozen."""
        members = {}
        for name in attributes:
            if name in vars(module) or f"{module.__name__}.{name}" in sys.modules:
                member = getattr(module, name, None)
                # Two modules may import each other, so a name leads to a module only once. It may
                # come again as a function's, as in np.random.random.
                comes_again = callable(getattr(member, "__dict__", {}).get(name))
                others = tuple(other for other in attributes if other != name or comes_again)
                members[name] = self.value(member, others)
        copy = types.ModuleType(module.__name__)
        vars(copy).update({name: member.value for name, member in members.items()})
        return Frozen(tuple((name, member.key) for name, member in members.items()), copy)

    def function(self, function: types.FunctionType) -> Frozen:
        """A copy of the function for numba to compile, which reads only frozen values."""
        if function in self.callers:
            raise TypeError(f"{function.__name__} calls itself")
        self.callers.append(function)
        function = all_by_position(function)
        code = function.__code__
        attributes = tuple(_names(code, "LOAD_ATTR", "LOAD_METHOD"))
        variables = {
            name: self.value(function.__globals__[name], attributes)
            for name in _names(code, "LOAD_GLOBAL")
            if name in function.__globals__
        }
        cells = [self.value(cell.cell_contents, attributes) for cell in function.__closure__ or ()]
        defaults = self.value(function.__defaults__ or ())
        self.callers.pop()

        parts = [*variables.values(), *cells, defaults]
        key = (code, *variables, *(part.key for part in parts))
        if key not in _copies:
            copy = types.FunctionType(
                code,
                {"__name__": __name__} | {name: each.value for name, each in variables.items()},
                argdefs=defaults.value or None,
                closure=tuple(types.CellType(cell.value) for cell in cells),
            )
            _copies[key] = compile_inline(copy)
        return Frozen(_copies[key], _copies[key])


def frozen(value: Any, for_numbers: bool, as_floats: bool) -> Any:
    """What to show numba in place of a value. A user's function becomes one that numba compiles.

    With `for_numbers`, some of NumPy's functions make way for faster ones that take no arrays.
    With `as_floats`, integers become floats, also those that a function reads from its variables.
    """
    return _Freezer(for_numbers, as_floats).value(value).value
