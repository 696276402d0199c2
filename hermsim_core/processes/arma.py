"""The ARMA filter of `ARFIMA` and of `Filtered`."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MARGIN
from hermsim_core.support.messages import show
from hermsim_core.support.values import in_closed_interval

_MOST_COEFFICIENTS = 400  # enough for a yearly cycle in daily values
# A run-in shrinks the filter's start to this share of itself, which is single precision's rounding.
_FORGOTTEN = 1e-7
LONGEST_RUN_IN = 2**24  # enough for ar = 0.999999


class ArmaFilter(NamedTuple):
    """x[n] = ar[0] x[n - 1] + ... + z[n] + ma[0] z[n - 1] + ..."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]

    @classmethod
    def checked(cls, ar: Any, ma: Any) -> "ArmaFilter":
        """The filter, if it is stable and leaves the memory parameter as it is."""
        arma = cls(_coefficients("ar", ar), _coefficients("ma", ma))
        largest = np.abs(np.roots(arma.denominator)).max(initial=0)
        if largest > 1 - MARGIN:
            kind = "a unit root" if largest < 1 + 1e-4 else "an explosive root"  # roots are rounded
            raise InputError(
                f"ar = {show(arma.ar)} has {kind}, so the filter has no stationary state. Give "
                "smaller coefficients. For a sum of a sequence, add 1 to the d of an ARFIMA with "
                "stationary = false."
            )
        if abs(math.fsum(arma.numerator)) < MARGIN:
            raise InputError(
                f"ma = {show(arma.ma)} sums to -1. That unit root takes differences, and so would "
                "lower H by 1. Change it, or subtract 1 from the d of an ARFIMA with "
                "stationary = false."
            )
        return arma

    @property
    def numerator(self) -> Floats:
        return np.array([1.0, *self.ma])

    @property
    def denominator(self) -> Floats:
        return np.array([1.0, *np.negative(self.ar)])

    def __call__(self, rows: Floats) -> Floats:
        """Filter each row from rest."""
        if self.ar:
            from scipy import signal  # it is slow to import

            return np.asarray(signal.lfilter(self.numerator, self.denominator, rows))
        filtered = rows.copy() if self.ma else rows
        for lag, coefficient in enumerate(self.ma, 1):
            filtered[..., lag:] += coefficient * rows[..., :-lag]
        return filtered

    def run_in(self) -> int:
        """The number of steps after which the filter has forgotten that it started from rest."""
        return _forgetting_time(self.ar) + len(self.ma)


def _coefficients(name: str, given: Any) -> tuple[float, ...]:
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(listed, list | tuple):
        listed = [listed]
    if len(listed) > _MOST_COEFFICIENTS:
        raise InputError(
            f"{name} has {len(listed):,} coefficients. Give at most {_MOST_COEFFICIENTS}."
        )
    return tuple(
        in_closed_interval(f"{name}[{i}]", each, -1e6, 1e6) for i, each in enumerate(listed)
    )


@functools.lru_cache(maxsize=256)
def _forgetting_time(ar: tuple[float, ...]) -> int:
    """The number of steps in which any state of an AR filter shrinks to `_FORGOTTEN` of itself."""
    if not ar:
        return 0
    companion = np.eye(len(ar), k=-1)
    companion[0] = ar
    # Only a few lengths are tried, so that another library's rounding does not choose another.
    stride = 1
    power = companion  # to the power `stride`
    while 8 * stride <= LONGEST_RUN_IN:
        for multiple in range(5, 9):
            with np.errstate(all="ignore"):  # a repeated root near the circle may overflow
                shrinkage = np.linalg.norm(np.linalg.matrix_power(power, multiple), np.inf)
            if shrinkage <= _FORGOTTEN:
                return multiple * stride
        stride *= 2
        with np.errstate(all="ignore"):
            power = power @ power
    raise InputError(
        f"ar = {show(ar)} is so close to a unit root that it remembers its start for more than "
        f"{LONGEST_RUN_IN:,} steps. Move its roots further from the unit circle."
    )
