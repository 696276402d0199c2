"""Bringing series to a size near 1, by powers of two, which lose no digits."""

import math
from typing import Any

import numpy as np

from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.support.arrays import Flags, Floats

# Powers of two up to here are floats.
_LARGEST_EXPONENT = 1000
_ALL_BUT_THE_SIGN = 2**63 - 1
# The increments of a straight line of size 1 differ by this much, through rounding.
_ROUNDING = 1e-15


def for_kernel(rows: Any) -> Floats:
    """The rows as a kernel takes them, which needs a copy only of an unusual array."""
    return np.require(rows, float, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])


@inlined
def _largest_size(values: Floats) -> float:
    """The largest absolute value, or NaN if there is one."""
    # The bits of floats have the order of their sizes, and a search among integers is vectorised.
    largest: Any = 0
    for i in range(len(values)):
        largest = max(largest, np.float64(values[i]).view(np.int64) & _ALL_BUT_THE_SIGN)
    return np.int64(largest).view(np.float64)


@inlined
def _normalise(values: Floats, out: Floats) -> bool:
    """Scale the largest absolute value into [1/2, 1), and say whether all values are finite."""
    largest = _largest_size(values)
    _, exponent = math.frexp(largest)
    if abs(exponent) < _LARGEST_EXPONENT:
        factor = math.ldexp(1.0, -exponent)
        for i in range(len(values)):
            out[i] = values[i] * factor  # the same, and much faster
    else:
        for i in range(len(values)):
            out[i] = math.ldexp(values[i], -exponent)
    return math.isfinite(largest)


@inlined
def _varies(values: Floats) -> bool:
    """Whether values of a size up to 2 differ by more than rounding."""
    lowest = math.inf
    highest = -math.inf
    for i in range(len(values)):
        lowest = min(lowest, values[i])
        highest = max(highest, values[i])
        if highest - lowest > _ROUNDING:
            return True
    return False


@kernel("f8[:, ::1](f8[:, ::1])")
def normalised_rows(rows: Floats) -> Floats:
    """Each row over a power of two near its size."""
    out = np.empty(rows.shape)
    for row in range(len(rows)):
        _normalise(rows[row], out[row])
    return out


@kernel("Tuple((f8[:, ::1], b1[::1]))(f8[:, ::1], b1)")
def normalised_increments(rows: Floats, are_paths: bool) -> tuple[Floats, Flags]:
    """The increments of each row over a power of two near their size, and the usable rows.

    A row is usable if it is finite, and its increments are not constant.
    """
    steps = rows.shape[1] - 1 if are_paths else rows.shape[1]
    out = np.empty((len(rows), steps))
    is_usable = np.empty(len(rows), np.bool_)
    path = np.empty(steps + 1)
    increments = np.empty(steps)
    for row in range(len(rows)):
        if are_paths:
            # The path is scaled first, so that its differences cannot overflow.
            is_finite = _normalise(rows[row], path)
            for i in range(steps):
                increments[i] = path[i + 1] - path[i]
            is_usable[row] = is_finite and _varies(increments)
            _normalise(increments, out[row])
        else:
            is_finite = _normalise(rows[row], out[row])
            is_usable[row] = is_finite and _varies(out[row])
    return out, is_usable
