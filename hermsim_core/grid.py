"""The times at which a path is given."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_CELLS, MAX_STEPS
from hermsim_core.support.values import in_open_interval, settle, whole

# Every integer up to here is a float, so one division of two of them is correctly rounded.
_EXACT_INTEGERS = 2**53
# A path that spans less than this share of one cell shows nothing of the process.
_FEWEST_CELLS = 1e-3
# t_max / dt counts as whole within this share of itself. That forgives the rounding in 0.3 / 0.1,
# and is still a small part of one step on the longest grid.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times from 0 to `t_max`. Methods and models are given one.

    Parameters
    ----------
    steps : int
        The number of intervals. There are `steps + 1` times.
    t_max : float
        The last time.

    Examples
    --------
    >>> hs.Grid(steps=4, t_max=2.0).times().tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """

    steps: int = 1024
    t_max: float = 1.0

    def __post_init__(self) -> None:
        settle(
            self,
            steps=whole("steps", self.steps, 1, MAX_STEPS),
            t_max=in_open_interval("t_max", self.t_max, 1e-100, 1e100),
        )

    @property
    def dt(self) -> float:
        """The length of a step."""
        return self.t_max / self.steps

    def times(self, start: int = 0, stop: int | None = None) -> Floats:
        """The times, each as the float nearest to it, so that 0.7 is found as 0.7.

        Parameters
        ----------
        start, stop : int, optional
            The range of indices. By default, every index from 0 to `steps`.

        Returns
        -------
        numpy.ndarray
            `index * t_max / steps`, with `t_max` taken as the decimal that it prints as.

        Examples
        --------
        >>> hs.Grid(steps=50, t_max=5).times(7, 9).tolist()
        [0.7, 0.8]
        """
        if stop is None:
            stop = self.steps + 1
        step = Fraction(repr(self.t_max)) / self.steps
        indices = np.arange(start, stop, dtype=float)
        if max(step.numerator * self.steps, step.denominator) <= _EXACT_INTEGERS:
            return indices * step.numerator / step.denominator
        return _rounded_multiples(indices, step)

    def cells(self, level: int) -> float:
        """The length of [0, t_max] in cells.

        Parameters
        ----------
        level : int
            There are 2^level cells per unit of time.

        Returns
        -------
        float
            The number of cells, which need not be whole.

        Examples
        --------
        >>> hs.Grid(t_max=1.5).cells(level=3)
        12.0
        """
        cells = self.t_max * 2.0**level
        if cells > MAX_CELLS:
            raise InputError(
                f"level = {level} with t_max = {self.t_max:g} makes {cells:.3g} cells, and the "
                f"limit is 2^{MAX_CELLS.bit_length() - 1}. Lower one of them."
            )
        if cells < _FEWEST_CELLS:
            raise InputError(
                f"level = {level} puts only {cells:.3g} of a cell before t_max = {self.t_max:g}. "
                "Raise one of them."
            )
        return cells


def two_of_three(steps: Any = None, t_max: Any = None, dt: Any = None) -> dict[str, Any]:
    """The two numbers that fix a grid, checked, and with defaults for those that are None."""
    if steps is not None and t_max is not None and dt is not None:
        raise InputError("steps, t_max and dt are all given, but any two fix the third. Give two.")
    if t_max is None and (steps is None or dt is None):
        t_max = Grid.t_max
    if steps is None and dt is None:
        steps = Grid.steps
    numbers: dict[str, Any] = {}
    if steps is not None:
        numbers["steps"] = whole("steps", steps, 1, MAX_STEPS)
    if t_max is not None:
        numbers["t_max"] = in_open_interval("t_max", t_max, 1e-100, 1e100)
    if dt is not None:
        numbers["dt"] = in_open_interval("dt", dt, 1e-100, 1e100)
    return numbers


def grid_from(steps: Any = None, t_max: Any = None, dt: Any = None) -> Grid:
    """The grid with any two of these. `t_max` is 1 unless the other two are given."""
    numbers = two_of_three(steps, t_max, dt)
    if "dt" not in numbers:
        return Grid(**numbers)
    if "steps" in numbers:
        return Grid(numbers["steps"], _last_time(numbers["steps"], numbers["dt"]))
    return Grid(_whole_steps(numbers["t_max"], numbers["dt"]), numbers["t_max"])


def _last_time(steps: int, dt: float) -> float:
    """The product `steps * dt`, as its user would write it."""
    # Decimals give 0.3 for 3 steps of 0.1, and floats give 1 for 3 steps of 1 / 3. The two products
    # differ only by rounding, so the one with fewer digits is taken.
    products = [steps * dt, float(steps * Fraction(repr(dt)))]
    return min(products, key=lambda product: len(repr(product)))


def _whole_steps(t_max: float, dt: float) -> int:
    """The quotient `t_max / dt`, which must be whole but for rounding."""
    quotient = t_max / dt
    steps = round(quotient)
    given = f"t_max = {t_max!r} with dt = {dt!r} makes {quotient:.13g} steps"
    if steps > MAX_STEPS:
        raise InputError(f"{given}, and the limit is {MAX_STEPS:,}. Lower t_max, or raise dt.")
    if abs(quotient - steps) > _ROUNDING * quotient:
        nearest = max(steps, 1)
        raise InputError(
            f"{given}, which is not a whole number. Give t_max = {_last_time(nearest, dt)!r}, or "
            f"steps = {nearest} in place of dt."
        )
    return steps


def _rounded_multiples(indices: Floats, step: Fraction) -> Floats:
    """The floats nearest to `indices * step`, for a step with too many digits for one float.

    The step is split into several floats, and the result is rounded only once.
    """
    # An index has at most 37 bits, so its products with pieces of 16 bits are exact.
    pieces = []
    for _ in range(4):
        mantissa, exponent = np.frexp(float(step))
        pieces.append(float(np.ldexp(np.round(mantissa * 2**16), exponent - 16)))
        step -= Fraction(pieces[-1])

    # Add the products from the largest down, and collect what each addition rounds away.
    total = indices * pieces[0]
    lost = indices * float(step)
    for piece in pieces[1:]:
        term = indices * piece
        rounded = total + term
        lost += term - (rounded - total)
        total = rounded
    return total + lost
