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

from hermsim_core.support.arrays import Floats
from hermsim_core.theory import cumulants
from hermsim_core.theory.covariances import kernel_constant, symmetric_root

# The operator is discretised on this many equal pieces of [0, 1].
_PIECES = 512
# The density is tabulated on this many points, within this many standard deviations of 0.
_POINTS = 2**19
_REACH = 48.0
_SPACING = 2 * _REACH / _POINTS
# Smaller eigenvalues are left to the one that stands for all the others.
_SMALLEST_EIGENVALUE = 1e-5
# The characteristic function is computed in batches, until it falls below exp(-36), which is the
# rounding error of a double.
_FREQUENCIES_AT_ONCE = 1024
_LOG_OF_ROUNDING = -36


class Law(NamedTuple):
    cdf: Callable[[Floats], Any]
    pdf: Callable[[Floats], Any]
    ppf: Callable[[Floats], Any]


class _Spectrum(NamedTuple):
    eigenvalues: Floats
    multiplicities: Floats


def _mean_covariance(a: float, b: float) -> Floats:
    """The covariance of the means of two fields over the pieces of [0, 1]."""
    lag = np.subtract.outer(np.arange(_PIECES), np.arange(_PIECES))
    power = a + b + 1

    def twice_integrated(x: Any) -> Any:
        constant = np.where(x > 0, kernel_constant(a, b), kernel_constant(b, a))
        return constant * np.abs(x) ** power / (power * (power - 1))

    second = twice_integrated(lag + 1) - 2 * twice_integrated(lag) + twice_integrated(lag - 1)
    return np.asarray(second * _PIECES ** (2 - power))


def _eigenvalues(a: float, b: float) -> Floats:
    """The eigenvalues of the discretised kernel whose two factors have the exponents a and b."""
    if a == b:
        operator = _mean_covariance(a, a)
    else:
        joint = np.block([[_mean_covariance(x, y) for y in (a, b)] for x in (a, b)])
        root = symmetric_root(joint)
        product = root[:, :_PIECES] @ root[_PIECES:]
        operator = (product + product.T) / 2
    return np.asarray(np.linalg.eigvalsh(operator) / _PIECES)


def _spectrum(a: float, b: float) -> _Spectrum:
    """The leading eigenvalues, and one more that stands for all the others."""
    deviation = np.sqrt(cumulants.variance((a, b), (0, 1), a + b))
    leading = _eigenvalues(a, b) / deviation
    leading = leading[np.abs(leading) > _SMALLEST_EIGENVALUE]

    # An eigenvalue adds 2 lambda^2 to the variance, and 8 lambda^3 to the third cumulant.
    missing_variance = 1 - 2 * float(leading @ leading)
    # The floor keeps the density resolved on the grid as the law tends to a chi-square.
    missing_variance = max(missing_variance, (2.5 * _SPACING) ** 2)
    skewness = cumulants.third((a, b), (0, 1)) / deviation**3
    missing_third = skewness - 8 * float(np.sum(leading**3))
    small = missing_third / (4 * missing_variance)
    # The stand-in must be positive, and small enough that there are at least 50 copies of it.
    small = float(np.clip(small, 1e-7, 0.1 * missing_variance**0.5))
    copies = missing_variance / (2 * small**2)
    return _Spectrum(np.append(leading, small), np.append(np.ones(len(leading)), copies))


def _density(spectrum: _Spectrum) -> Floats:
    """The density on the grid, from the characteristic function of a sum of chi-squares."""
    frequencies = 2 * np.pi * np.fft.rfftfreq(_POINTS, _SPACING)
    transform = np.zeros(len(frequencies), complex)
    for start in range(0, len(frequencies), _FREQUENCIES_AT_ONCE):
        part = slice(start, start + _FREQUENCIES_AT_ONCE)
        scaled = 2 * np.outer(frequencies[part], spectrum.eigenvalues)
        log_modulus = -0.25 * np.log1p(scaled**2) @ spectrum.multiplicities
        phase = 0.5 * (np.arctan(scaled) - scaled) @ spectrum.multiplicities
        transform[part] = np.exp(log_modulus - 1j * phase)
        if log_modulus[-1] < _LOG_OF_ROUNDING:
            break
    density = np.fft.fftshift(np.fft.irfft(transform)) / _SPACING
    density[density < 1e-13] = 0.0  # the FFT's rounding
    return density


def _second_order(a: float, b: float) -> Law:
    """The law at order 2, interpolated in a table of its density."""
    x = (np.arange(_POINTS) - _POINTS // 2) * _SPACING
    density = _density(_spectrum(a, b))
    mass = np.cumsum(density)
    below = (mass - density / 2) / mass[-1]
    rising = np.flatnonzero(np.diff(below) > 0)

    def cdf(at: Floats) -> Any:
        return np.interp(at, x, below, left=0, right=1)

    def pdf(at: Floats) -> Any:
        return np.interp(at, x, density, left=0, right=0)

    def ppf(q: Floats) -> Any:
        inner = np.interp(q, below[rising], x[rising])
        return np.select([q == 0, q == 1], [-np.inf, np.inf], inner)[()]

    return Law(cdf, pdf, ppf)


def _normal_density(x: Floats) -> Any:
    return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)


@functools.lru_cache(maxsize=8)
def law(deltas: tuple[float, ...]) -> Law:
    """The law of the standardised X(1). `deltas` has an exponent for each of one or two factors."""
    if len(deltas) == 1:
        return Law(special.ndtr, _normal_density, special.ndtri)
    return _second_order(*deltas)
