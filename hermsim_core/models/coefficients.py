"""The drift and the diffusion of an SDE as a solver calls them: in Python, or compiled by numba."""

import functools
import inspect
import itertools
import re
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.functions.freezing import all_by_position, compile_inline, frozen, python_function
from hermsim_core.kernels.runge_kutta import Coefficient
from hermsim_core.support.arrays import Floats, masked_as_nan
from hermsim_core.support.messages import explain, show

_LONGEST_REASON = 200
# What a compiled function can be given as a parameter.
_PASSED = (int, float, complex, str, tuple, list, np.ndarray, np.generic, types.NoneType)

# Threads that meet the same function must not each compile it.
_lock = threading.Lock()


class UsersFunction(NamedTuple):
    """A drift or a diffusion as the user gave it, and how it is to be called."""

    role: str
    function: Callable[..., Any]
    is_time_first: bool
    arguments: dict[str, Any]


class Ready(NamedTuple):
    """A coefficient, and the parameters that a solver passes to it."""

    call: Coefficient
    parameters: Any
    takes_numbers: bool = False  # whether the user's function gets X as a number, or in an array


def _constant(t: float, x: Any, value: float) -> float:
    return value


_compiled_constant = compile_inline(_constant)


def plain(given: UsersFunction | float) -> Ready:
    """The coefficient for the plain solver, which gives it an array of all replicates."""
    if isinstance(given, float):
        return Ready(_constant, given)
    role, function, is_time_first, arguments = given

    def coefficient(t: float, x: Floats, arguments: dict[str, Any]) -> Any:
        # A copy, as the function may work in place.
        leading = (t, x.copy()) if is_time_first else (x.copy(), t)
        try:
            value = function(*leading, **arguments)
        except Exception as error:
            raise InputError(
                f"The {role} failed at t = {t:g} ({explain(error)}). Its t is a number, and its x "
                "an array of all replicates, which needs NumPy's functions, such as np.where."
            ) from error
        # The usual result is let through first, as the checks below cost more than most functions.
        if type(value) is np.ndarray and value.shape == x.shape and value.dtype == x.dtype:
            return value
        if np.shape(value) not in ((), x.shape) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(
                f"The {role} gave {show(value)} for {len(x)} replicates. Return a real number "
                "for each, or one for all."
            )
        return masked_as_nan(value)

    return Ready(coefficient, arguments)


def _by_position(given: UsersFunction) -> tuple[Any, tuple[Any, ...], tuple[Any, ...]]:
    """A function with the arguments that go before t and x, and those that go after them.

    Defaults and what `functools.partial` has set are among the arguments, so that their values are
    not compiled in.
    """
    function = python_function(given.function)
    before: tuple[Any, ...] = ()
    arguments = given.arguments
    while isinstance(function, functools.partial):
        before = function.args + before
        arguments = function.keywords | arguments
        function = python_function(function.func)
    if isinstance(function, np.ufunc):
        return function, before, ()
    if not isinstance(function, types.FunctionType):
        raise TypeError(f"it is of the class {type(function).__name__}, and not a plain function")
    if function.__code__.co_flags & inspect.CO_VARKEYWORDS:
        raise TypeError("it takes **keywords")

    signature = inspect.signature(function, follow_wrapped=False)
    bound = signature.bind(*before, "t", "x", **arguments)
    bound.apply_defaults()
    after = (*bound.args[len(before) + 2 :], *bound.kwargs.values())
    for value in (*before, *after):
        if not isinstance(value, _PASSED):
            raise TypeError(f"its parameter {show(value)} is not a number, an array or text")
    bare = all_by_position(function)
    bare.__defaults__ = None
    return bare, before, after


@functools.cache
def _adapted(function: Any, is_time_first: bool, takes_numbers: bool) -> Any:
    """The function in the form that the compiled solver calls, from two numbers to a number."""

    def of_a_number(t: float, x: float, parameters: Any) -> float:
        before, after = parameters
        leading = (t, x) if is_time_first else (x, t)
        return float(1.0 * function(*(before + leading + after)))  # `float` takes no True in numba

    def of_an_array(t: float, x: float, parameters: Any) -> float:
        before, after = parameters
        leading = (t, np.full(1, x)) if is_time_first else (np.full(1, x), t)
        return float(1.0 * np.asarray(function(*(before + leading + after))).item())

    return compile_inline(of_a_number if takes_numbers else of_an_array)


def _forms(given: UsersFunction) -> Iterator[Ready]:
    """The forms in which a function may compile, from the fastest."""
    function, before, after = _by_position(given)
    # Integers are first tried as floats. Then 2**-n is not rounded to an integer, 10**n does not
    # overflow, and the parameters 1 and 1.5 share their machine code. But an index or a count must
    # stay whole, whether it is a parameter or a variable that the function reads.
    choices = itertools.product((True, False), repeat=3)
    for takes_numbers, float_parameters, float_variables in choices:
        copy = frozen(function, takes_numbers, float_variables)
        parameters = frozen((before, after), takes_numbers, float_parameters)
        yield Ready(_adapted(copy, given.is_time_first, takes_numbers), parameters, takes_numbers)


def _reason(error: Exception) -> str:
    """The line of numba's long report that names the cause."""
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # without its colours
    lines = [line.strip() for line in report.splitlines()]
    causes = [line for line in lines if line and not line.startswith("Failed in ")]
    cause = causes[0] if causes else repr(error)
    # numba writes np.sin as Function(<ufunc 'sin'>).
    cause = re.sub(r"Function\(<(?:built-in )?\w+ '?([\w.]+).*?>\)", r"\1", cause)
    cause = cause.removesuffix(" found for signature:").rstrip(".")
    # These are the operations that `_adapted` applies to the result.
    if cause == "No implementation of function float" or "mul(float64, none)" in report:
        return "it does not give one real number"
    return cause[:_LONGEST_REASON]


@functools.cache
def _why_not_compiled(call: Any, parameter_types: Any) -> str | None:
    """Compile a coefficient, and give the reason if that fails. A failure is slow to repeat."""
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            call.compile((numba.float64, numba.float64, parameter_types))
    except Exception as error:  # numba raises errors of many kinds
        return _reason(error)
    return None


def compiled(given: UsersFunction | float) -> Ready:
    """The coefficient for the compiled solver, with the values that its variables have now."""
    if isinstance(given, float):
        return Ready(_compiled_constant, given)
    cause = ""
    with _lock:
        try:
            for form in _forms(given):
                reason = _why_not_compiled(form.call, numba.typeof(form.parameters))
                if reason is None:
                    return form
                # The last form for numbers keeps its integers, so a float is not blamed wrongly.
                if form.takes_numbers:
                    cause = reason
        except (TypeError, ValueError, OverflowError) as error:
            cause = cause or _reason(error)
    raise InputError(
        f"numba cannot compile the {given.role}: {cause}. Write it with numbers, arrays and "
        "the functions of NumPy and math, or leave out jit."
    )


@numba.njit  # type: ignore[untyped-decorator]
def compiled_values(call: Coefficient, parameters: Any, t: float, x: Floats) -> Floats:
    """A compiled coefficient at one time, for an array of replicates."""
    values = np.empty(len(x))
    for n in range(len(x)):
        values[n] = call(t, x[n], parameters)
    return values
