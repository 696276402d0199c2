"""Noise that stands in for the details which the projection leaves out.

It is a moving average of white innovations, one to a step. Its taps make the covariance exact. The
innovations' variance follows the fields, which brings the higher moments close to the true ones.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.field import MEMORY, Field
from hermsim_core.meyer import scaling_spectrum
from hermsim_core.processes import Hermite
from hermsim_core.theory.covariances import fgn_covariance, kernel_constant
from hermsim_core.theory.quadratures import field_covariance

_POINTS = 1024
_TOLERANCE = 1e-7


def _autocovariance(taps: Floats, size: int) -> Floats:
    found = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    return np.pad(found, (0, size - len(found)))


def moving_average(field: Field, oversample: int) -> Floats:
    """Symmetric taps whose autocovariance is what steps of `oversample` cells lack."""
    by_cell = field.residual()
    cell_lags, step_lags = np.arange(-MEMORY, MEMORY + 1), np.arange(_POINTS // 2 + 1)
    overlap = np.maximum(oversample - np.abs(cell_lags - oversample * step_lags[:, None]), 0)
    target = overlap @ by_cell[np.abs(cell_lags)]
    spectrum = np.fft.rfft(np.concatenate([target, target[-2:0:-1]])).real
    root = np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)))
    variance = field.process._kernel_variance * oversample ** (2 * field.process.hurst)
    choices = [root[np.arange(-reach, reach + 1)] for reach in range(MEMORY // oversample + 9)]
    errors = np.array([np.abs(_autocovariance(x, len(target)) - target).max() for x in choices])
    return np.asarray(choices[np.argmax(errors < errors.min() + _TOLERANCE * variance)])


def gaussian_moving_average(hurst: float) -> Floats:
    """The taps at order 1, for steps of one cell.

    What the projection misses of the *path* is stationary there. Its spectrum is smooth and
    positive, and is factored in place of that of the increments, which vanishes at 0.
    """
    x, power = np.fft.rfftfreq(_POINTS)[1:], 2 * hurst + 1
    own, alias = 2 * np.pi * x, 2 * np.pi * (x - 1)
    first, second = (scaling_spectrum(xi) * (1j * xi) ** (-power / 2) for xi in (own, alias))
    aliases = (2 * np.pi) ** -power * (special.zeta(power, 1 + x) + special.zeta(power, 1 - x))
    missed = own**-power * scaling_spectrum(alias) ** 2 + aliases
    missed -= np.abs(second) ** 2 + 2 * (first * second.conj()).real
    at_zero = 2 * (2 * np.pi) ** -power * special.zeta(power)
    root = np.fft.irfft(np.sqrt(np.concatenate([[at_zero], missed])))
    return np.diff(root[np.arange(-32, 33)], prepend=0, append=0)


class Volatility:
    """The local variance of the missing details, as a polynomial in a standardised field.

    For equal `h` it is V = sum_r C(d, r)^2 r! E_r :Y^(2(d - r)):, over r from 2 to d, with E_r the
    integral of R^r - R_J^r. For unequal `h` the polynomial of the Hermite process of the same order
    and Hurst index is applied to the standardised sum of the fields.

    `polynomial[node]` has powers of x^2, and is scaled so that the floored values of a cell's
    nodes add up to 1 on average.
    """

    _X = np.linspace(-16, 16, 16001)

    def __init__(self, field: Field) -> None:
        process = field.process
        deviations = np.sqrt(np.diagonal(field.covariance, axis1=1, axis2=2))
        total = np.einsum("nf,nfg,ng->n", 1 / deviations, field.covariance, 1 / deviations)
        self.mixture = np.ascontiguousarray(1 / (deviations * np.sqrt(total)[:, None]))
        twin = field
        if len(process._deltas) > 1:
            twin = Field(Hermite(process.order, process.hurst), field.rule)
        series = self._series(twin) * field.cell.weights[:, None]
        self.polynomial = np.zeros((len(series), process.order - 1))
        for row, coefficients in zip(self.polynomial, series, strict=True):
            even = hermite_e.herme2poly(coefficients)[::2]
            row[: len(even)] = even
        self.polynomial /= self.hermite_coefficients(0).sum()

    @staticmethod
    def _series(field: Field) -> Floats:
        """Coefficients of the Hermite polynomials of the standardised field: (node, degree)."""
        (delta,), d, cell = field.process._deltas, field.process.order, field.cell
        lags, unit = np.arange(-MEMORY, MEMORY + 1), field.covariance.mean()
        projected = field_covariance([delta], cell, cell, lags, 0, 0) / unit
        series = np.zeros((len(cell.weights), 2 * d - 3))
        for r in range(2, d + 1):
            hurst = 1 + r * (delta - 0.5)
            true = (kernel_constant(delta, delta) / unit) ** r / (hurst * (2 * hurst - 1))
            missing = (
                true * fgn_covariance(hurst, lags) - cell.weights @ projected**r @ cell.weights
            )
            # Near H = 1 nothing is missing, and rounding decides the sign.
            size = math.comb(d, r) ** 2 * math.factorial(r) * max(missing.sum(), 1e-30)
            series[:, 2 * (d - r)] = size * (field.covariance[:, 0, 0] / unit) ** (d - r)
        return series

    def hermite_coefficients(self, degree: int) -> Floats:
        """The coefficient of He_degree(x) in the floored variance, at each node."""
        x = self._X
        floored = np.maximum(np.polynomial.polynomial.polyval(x**2, self.polynomial.T), 0)
        density = np.exp(-0.5 * x**2) * (x[1] - x[0]) / math.sqrt(2 * math.pi)
        weighted = floored * (special.eval_hermitenorm(degree, x) * density)
        return np.asarray(weighted.sum(axis=1) / float(math.factorial(degree)))
