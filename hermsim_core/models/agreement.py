"""Whether a drift or a diffusion means the same to numba as it does to the plain solver.

numba gives it one number, and the plain solver an array of replicates. So the compiled function is
compared with Python's on a number, and Python's on a number with Python's on an array.
"""

from typing import Any, NamedTuple

import numpy as np

from hermsim_core.checks import InputError, warn
from hermsim_core.functions.freezing import python_function
from hermsim_core.kernels.runge_kutta import Coefficient
from hermsim_core.models.coefficients import Ready, UsersFunction
from hermsim_core.support.arrays import Floats, masked_as_nan

# A compiled function is compared with Python's at this many points of a path. They may differ by
# this share of the largest value, plus what moving X by this share of itself does.
_COMPARED_POINTS = 5
_ROUNDING = 1e-6
# The array of a trial is X plus each of these. X is not its first, least, largest, mean or median
# value, and a table of the user's is unlikely to be as long.
_PLACE_OF_X = 12
_OFFSETS = (np.arange(37) - _PLACE_OF_X) / 24

# The compiled functions whose originals take no array. Finding that out again could be slow, as
# when one calls a function of the user's that numba then tries to compile for an array.
_only_for_numbers: set[Coefficient] = set()


class _Point(NamedTuple):
    """Python's value of a function for one replicate, and how far rounding may move it."""

    t: float
    x: float
    value: float
    margin: float


class _SumOfTruths(BaseException):
    """Two comparisons were added. The user's own `except Exception` must not catch this."""


class _Watched(np.ndarray):
    """An array that stops a sum of two comparisons, as do the arrays that are computed from it.

    True + True is True to NumPy and 2 to numba. No trial of values would be sure to show that, as
    the two comparisons may hold together only on rare paths.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = [_unwatched(each) for each in inputs]
        is_sum = ufunc is np.add and method == "__call__"
        if is_sum and all(np.asarray(each).dtype == bool for each in arrays):
            raise _SumOfTruths
        if "out" in options:
            options["out"] = tuple(map(_unwatched, options["out"]))
        result = getattr(ufunc, method)(*arrays, **options)
        return result.view(_Watched) if type(result) is np.ndarray else result


def _unwatched(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _Watched) else value


def _in_python(given: UsersFunction, t: float, state: Any) -> Floats:
    leading = (t, state) if given.is_time_first else (state, t)
    with np.errstate(all="ignore"):
        value = python_function(given.function)(*leading, **given.arguments)
    return np.asarray(masked_as_nan(_unwatched(value)))


def _points(given: UsersFunction, takes_numbers: bool, dt: float, path: Floats) -> list[_Point]:
    """The points along a path at which Python gives the function a finite value."""

    def value_at(t: float, x: float) -> float:
        state = np.float64(x) if takes_numbers else np.full(1, x)
        return float(_in_python(given, t, state).item())

    finite = np.count_nonzero(~np.isnan(path))
    points = []
    for index in np.linspace(0, finite - 1, _COMPARED_POINTS).astype(int).tolist():
        t = index * dt
        x = float(path[index])
        try:
            value = value_at(t, x)
            nearby = value_at(t, x * (1 + _ROUNDING))
        except Exception:  # math.sqrt, say, raises where the compiled function gives NaN
            continue
        if np.isfinite(value) and np.isfinite(nearby):
            points.append(_Point(t, x, value, margin=abs(nearby - value)))
    largest = max((abs(point.value) for point in points), default=0.0)
    return [point._replace(margin=point.margin + _ROUNDING * largest) for point in points]


def _check_on_an_array(given: UsersFunction, ready: Ready, point: _Point) -> None:
    """Refuse a sum of comparisons, and warn if X has another value among other replicates."""
    try:
        values = _in_python(given, point.t, (point.x + _OFFSETS).view(_Watched))
        value = float(np.broadcast_to(values, _OFFSETS.shape)[_PLACE_OF_X])
    except _SumOfTruths:
        raise InputError(
            f"The {given.role} adds two comparisons of X. Where both hold, NumPy gives 1 and numba "
            "gives 2. Write (x > a) | (x > b) for the first, or 1.0 * (x > a) + (x > b) for the "
            "second."
        ) from None
    except Exception:  # it is written for one number, as with `if x > 0`
        _only_for_numbers.add(ready.call)
        return
    if not abs(value - point.value) <= point.margin:
        warn(
            f"The {given.role} gives another value for X in an array than for X alone. With jit it "
            "sees one replicate at a time, so the paths are not those of the plain solver. "
            "np.mean(x), say, is then x itself, and `y = x; y *= 2` no longer changes x."
        )


def require_same_values(given: UsersFunction, ready: Ready, grid_dt: float, path: Floats) -> None:
    """Refuse a function that means something else to numba, as far as a few points show that."""
    points = _points(given, ready.takes_numbers, grid_dt, path)
    if points and ready.call not in _only_for_numbers:
        _check_on_an_array(given, ready, points[-1])
    for t, x, expected, margin in points:
        found = ready.call(t, x, ready.parameters)
        if not abs(found - expected) <= margin:
            raise InputError(
                f"The compiled {given.role} gives {found:.8g} at t = {t:g} and x = {x:g}, where "
                f"Python gives {expected:.8g}. It may take powers of integers, add comparisons, "
                "draw random numbers, or call a function that was compiled before an edit. Change "
                "it, or leave out jit."
            )
