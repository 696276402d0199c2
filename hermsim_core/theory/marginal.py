"""The distribution of X(1), scaled to unit variance, at orders 1 and 2.

At order 2 it is sum(lambda_n (N_n^2 - 1)), with the eigenvalues of the kernel as an operator on
[0, 1]. They are found on piecewise constant functions. Many small equal eigenvalues stand in for
the variance and skewness that those miss, and the characteristic function is inverted by an FFT.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.theory import cumulants
from hermsim_core.theory.covariances import kernel_constant, symmetric_root

_PIECES = 512
_REACH = 48.0
_POINTS = 2**19


class Law(NamedTuple):
    cdf: Callable[[Floats], Any]
    pdf: Callable[[Floats], Any]
    ppf: Callable[[Floats], Any]


def _mean_covariance(a: float, b: float) -> Floats:
    """The covariance of the means of two fields over the pieces of [0, 1]."""
    lag, power = np.subtract.outer(np.arange(_PIECES), np.arange(_PIECES)), a + b + 1

    def twice_integrated(x: Any) -> Any:
        constant = np.where(x > 0, kernel_constant(a, b), kernel_constant(b, a))
        return constant * np.abs(x) ** power / (power * (power - 1))

    second = twice_integrated(lag + 1) - 2 * twice_integrated(lag) + twice_integrated(lag - 1)
    return np.asarray(second * _PIECES ** (2 - power))


def _eigenvalues(a: float, b: float) -> Floats:
    if a == b:
        operator = _mean_covariance(a, a)
    else:
        root = symmetric_root(np.block([[_mean_covariance(x, y) for y in (a, b)] for x in (a, b)]))
        product = root[:, :_PIECES] @ root[_PIECES:]
        operator = (product + product.T) / 2
    return np.asarray(np.linalg.eigvalsh(operator) / _PIECES)


def _second_order(a: float, b: float) -> Law:
    deviation = np.sqrt(cumulants.variance((a, b), (0, 1), a + b))
    values, dx = _eigenvalues(a, b) / deviation, 2 * _REACH / _POINTS
    values = values[np.abs(values) > 1e-5]
    # The floor keeps the density resolved on the grid as the law tends to a chi-square.
    rest = max(1 - 2 * float(values @ values), (2.5 * dx) ** 2)
    skew = cumulants.third((a, b), (0, 1)) / deviation**3 - 8 * float(np.sum(values**3))
    small = float(np.clip(skew / (4 * rest), 1e-7, 0.1 * rest**0.5))
    counts = np.append(np.ones(len(values)), rest / (2 * small**2))
    values = np.append(values, small)
    t = 2 * np.pi * np.fft.rfftfreq(_POINTS, dx)
    transform = np.zeros(len(t), complex)
    for start in range(0, len(t), 1024):
        part = t[start : start + 1024]
        scaled = 2 * np.outer(part, values)
        modulus = -0.25 * np.log1p(scaled**2) @ counts
        phase = 0.5 * (np.arctan(scaled) - scaled) @ counts
        transform[start : start + 1024] = np.exp(modulus - 1j * phase)
        if modulus[-1] < -36:
            break
    x = (np.arange(_POINTS) - _POINTS // 2) * dx
    density = np.fft.fftshift(np.fft.irfft(transform)) / dx
    density[density < 1e-13] = 0.0
    mass = np.cumsum(density)
    below = (mass - density / 2) / mass[-1]
    rising = np.flatnonzero(np.diff(below) > 0)

    def ppf(q: Floats) -> Any:
        inner = np.interp(q, below[rising], x[rising])
        return np.where(q == 0, -np.inf, np.where(q == 1, np.inf, inner))[()]

    return Law(
        lambda at: np.interp(at, x, below, 0, 1), lambda at: np.interp(at, x, density, 0, 0), ppf
    )


@functools.lru_cache(maxsize=8)
def law(deltas: tuple[float, ...]) -> Law:
    """The law for one exponent per factor."""
    if len(deltas) == 1:
        return Law(special.ndtr, lambda x: np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi), special.ndtri)
    return _second_order(*deltas)
