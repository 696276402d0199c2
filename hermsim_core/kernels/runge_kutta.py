"""A step of the classical Runge-Kutta rule on f dt + g dZ, and the test that halves it.

Two solvers share this rule. The plain one calls `stages` in Python, on arrays of replicates, and
hands the result to `judge_steps`. The compiled one, `solve_paths`, has the user's functions inside
it. What either decides for a replicate depends on that replicate alone.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from hermsim_core.kernels.compiler import compiled_once, inlined, kernel
from hermsim_core.support.arrays import Flags, Floats

# A drift or a diffusion, as a function of the time, X and its parameters.
Coefficient = Callable[[float, Any, Any], Any]
# The number of a replicate, which the compiled solver gives without a sign.
Index = int | np.integer[Any]

# A step is halved if the midpoint rule differs from it by this share of the path's size. Heavy
# tails give a few huge increments, and a blow-up must be followed until it overflows.
_TOLERANCE = 1e-3
_MOST_HALVINGS = 12
_BLOWN_UP = 1e150
# A path is far from 0 if |X| is more than this many times the distance that it has moved.
_FAR = 30
# A difference below this share of |X| may be mere rounding.
_ROUNDING = 1e-14
# A step is also halved if the slope of f dt + g dZ in x is above this. The rule is unstable from
# 2.79, and a jump in f looks like a slope of 2 in a step of any length.
_STEEPEST = 2.5
# Each stage waits for the one before it. So the compiled solver takes this many replicates
# together, which share vector instructions and fill each other's waits.
_TOGETHER = 16
# It copies this many of their steps at a time, as long rows compete for the same lines of cache.
_TILE = 64

# The rows of a `history`, which has a column for each replicate.
_SIZE = 0  # the largest |X| so far
_REACH = 1  # the largest |X - start| so far
_UNSTABLE_STEPS = 2  # how many were halved for the sake of stability
TOO_STIFF = 3  # 1 if the solver could not keep the path stable
HISTORY_ROWS = 4

# The verdicts on a step.
_FINAL = 0
_INEXACT = 1
_UNSTABLE = 2


class Parameters(NamedTuple):
    """The third arguments of the two coefficients."""

    drift: Any
    diffusion: Any


def stages(
    drift: Coefficient,
    diffusion: Coefficient,
    parameters: Parameters,
    t: float,
    x: Any,
    dt: float,
    dz: Any,
) -> tuple[Any, ...]:
    """The four changes of X that the rule averages, and two values that give the stiffness.

    `x` and `dz` are arrays when Python runs this function, and numbers when it is compiled.
    """
    f, g = parameters
    midway = t + dt / 2
    k1 = drift(t, x, f) * dt + diffusion(t, x, g) * dz
    x2 = x + k1 / 2
    drift2 = drift(midway, x2, f) * dt
    diffusion2 = diffusion(midway, x2, g)
    k2 = drift2 + diffusion2 * dz
    x3 = x + k2 / 2
    drift3 = drift(midway, x3, f) * dt
    k3 = drift3 + diffusion(midway, x3, g) * dz
    x4 = x + k3
    k4 = drift(t + dt, x4, f) * dt + diffusion(t + dt, x4, g) * dz
    return k1, k2, k3, k4, drift3 - drift2, diffusion2


_stages = inlined(stages)
STAGE_ROWS = 6  # of an array that holds the values of `stages`, with a column for each replicate


@inlined
def _column(found: Floats, n: Index) -> tuple[float, ...]:
    return found[0, n], found[1, n], found[2, n], found[3, n], found[4, n], found[5, n]


@inlined
def _set_column(found: Floats, n: Index, values: tuple[float, ...]) -> None:
    found[0, n], found[1, n], found[2, n], found[3, n], found[4, n], found[5, n] = values


@inlined
def _remember(x: float, start: float, history: Floats, n: Index) -> None:
    """Enter the value from which replicate n takes a whole step."""
    # Python's `max` would be compiled to a conditional store, which is slow on vectors.
    history[_SIZE, n] = np.maximum(history[_SIZE, n], abs(x))
    history[_REACH, n] = np.maximum(history[_REACH, n], abs(x - start))


@inlined
def _judge(
    x: float, found: tuple[float, ...], start: float, history: Floats, n: Index
) -> tuple[float, float, int]:
    """X after a step with these `stages`, the stiffness of the step, and the verdict on it."""
    k1, k2, k3, k4, drift_change, diffusion = found
    rise = (k1 + 2 * (k2 + k3) + k4) / 6
    after = x + rise if abs(x + rise) < _BLOWN_UP else math.nan

    # The two middle stages are at the same time, so they give slopes in x at no cost.
    x2 = x + k1 / 2
    gap = (x + k2 / 2) - x2
    gap = gap if abs(gap) > _ROUNDING * abs(x2) else math.inf
    slope = (k3 - k2) / gap
    stiffness = abs(drift_change / gap) if diffusion != 0 else 0.0

    # A path has not moved at first, so the change that it is about to make is counted in.
    size = max(history[_SIZE, n], abs(x) + abs(k1))
    reach = max(history[_REACH, n], abs(x - start) + abs(k1))
    # Far from 0, |X| is only a level, and says nothing of the size of the fluctuations.
    scale = size if size <= _FAR * reach else reach
    allowed_error = max(_TOLERANCE * scale, _ROUNDING * size)

    # NaN is never good enough: a shorter step may stay inside the functions' domain.
    # The error's estimate needs the slope beside it, as it vanishes at a slope of -4.
    is_good = (abs(rise - k2) <= allowed_error) & (abs(slope) <= _STEEPEST)
    is_lost = math.isnan(x) | (not math.isfinite(k1))
    fault = _UNSTABLE if slope < -_STEEPEST else _INEXACT
    return after, stiffness, _FINAL if is_good | is_lost else fault


@inlined
def _decide(
    after: float, verdict: int, halvings: int, most_unstable: int, history: Floats, n: Index
) -> tuple[float, bool]:
    """X after a step, or NaN if the path is given up, and whether to halve the step instead."""
    if verdict == _UNSTABLE:
        history[_UNSTABLE_STEPS, n] += 1
        if history[_UNSTABLE_STEPS, n] > most_unstable:
            history[TOO_STIFF, n] = 1
            return math.nan, False
        if halvings == _MOST_HALVINGS:
            history[TOO_STIFF, n] = 1
    return after, verdict != _FINAL and halvings < _MOST_HALVINGS


@kernel("b1(f8[::1], f8[:, ::1], f8, i8, i8, f8[:, ::1], b1[::1], f8[::1], f8[::1])")
def judge_steps(
    x: Floats,
    found: Floats,
    start: float,
    halvings: int,
    most_unstable: int,
    history: Floats,
    is_open: Flags,
    after: Floats,
    stiffness: Floats,
) -> bool:
    """Finish a step of all replicates from its `stages`, and say whether any must halve it.

    `is_open` comes with the replicates that may halve this step, and is left with those that must.
    """
    is_any_open = False
    for n in range(len(x)):
        if halvings == 0:
            _remember(x[n], start, history, n)
        after[n], stiffness[n], verdict = _judge(x[n], _column(found, n), start, history, n)
        if is_open[n]:
            after[n], is_open[n] = _decide(after[n], verdict, halvings, most_unstable, history, n)
            is_any_open |= is_open[n]
    return is_any_open


@compiled_once
def _step_with_halving(
    drift: Coefficient,
    diffusion: Coefficient,
    parameters: Parameters,
    step: tuple[float, float, float, float],
    halvings: Any,
    path: tuple[float, int, Floats, Index],
) -> tuple[float, float]:
    """X after a step of one replicate, or after a part of a step, and the stiffness."""
    t, x, dt, dz = step
    start, most_unstable, history, n = path
    found = _stages(drift, diffusion, parameters, t, x, dt, dz)
    after, stiffness, verdict = _judge(x, found, start, history, n)
    after, is_halved = _decide(after, verdict, halvings, most_unstable, history, n)
    if not is_halved:
        return after, stiffness
    half = (t, x, dt / 2, dz / 2)
    middle, first = _step_with_halving(drift, diffusion, parameters, half, halvings + 1, path)
    half = (t + dt / 2, middle, dt / 2, dz / 2)
    after, second = _step_with_halving(drift, diffusion, parameters, half, halvings + 1, path)
    return after, first + second


# It is compiled for each pair of coefficients, so it cannot be kept on disk as a `kernel` is.
@numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)  # type: ignore[untyped-decorator]
def solve_paths(
    drift: Coefficient,
    diffusion: Coefficient,
    parameters: Parameters,
    start: float,
    increments: Floats,
    dt: float,
    unstable_allowance: tuple[int, int],
    history: Floats,
    paths: Floats,
    stiffness: Floats,
) -> None:
    """Fill `paths` from their second time on, and `stiffness` at each step of the noise."""
    replicates, count = increments.shape
    substeps = count // (paths.shape[1] - 1)
    at_first, a_step = unstable_allowance
    x = np.empty(_TOGETHER)
    verdicts = np.empty(_TOGETHER)
    found = np.empty((STAGE_ROWS, _TOGETHER))
    # These are over (step of the tile, replicate of the group).
    dz = np.empty((_TILE, _TOGETHER))
    after = np.empty((_TILE, _TOGETHER))
    own_stiffness = np.empty((_TILE, _TOGETHER))
    for first in range(0, replicates, _TOGETHER):
        width = min(_TOGETHER, replicates - first)
        for i in range(width):
            x[i] = start
        for begin in range(0, count, _TILE):
            length = min(_TILE, count - begin)
            for i in range(width):
                row = increments[first + i, begin:]
                for k in range(length):
                    dz[k, i] = row[k]

            for k in range(length):
                t = (begin + k) * dt
                # Few steps need halving. Without it, these two loops can use vector instructions.
                # Joined into one, they would be too long for the processor to overlap their turns.
                for i in range(width):
                    own = _stages(drift, diffusion, parameters, t, x[i], dt, dz[k, i])
                    _set_column(found, i, own)
                is_any_open = False
                for i in range(width):
                    n = np.uint64(first + i)  # an index with a sign would prevent vectors
                    _remember(x[i], start, history, n)
                    judged = _judge(x[i], _column(found, i), start, history, n)
                    after[k, i], own_stiffness[k, i], verdicts[i] = judged
                    is_any_open |= verdicts[i] != _FINAL
                # Even the search for a step to halve would take a twentieth of the solver's time.
                for i in range(width if is_any_open else 0):
                    if verdicts[i] != _FINAL:
                        step = (t, x[i], dt, dz[k, i])
                        n = np.uint64(first + i)  # as above, so that `_judge` is compiled once
                        path = (start, at_first + a_step * (begin + k), history, n)
                        # Given a plain 0, numba would compile the function again for that value.
                        after[k, i], own_stiffness[k, i] = _step_with_halving(
                            drift, diffusion, parameters, step, np.int64(0), path
                        )
                for i in range(width):
                    x[i] = after[k, i]

            columns = range(begin // substeps + 1, (begin + length) // substeps + 1)
            for i in range(width):
                row = stiffness[first + i, begin:]
                for k in range(length):
                    row[k] = own_stiffness[k, i]
                row = paths[first + i]
                for column in columns:
                    row[np.uint64(column)] = after[np.uint64(column * substeps - begin - 1), i]
