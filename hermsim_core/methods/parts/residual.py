"""Noise that stands in for the details which a method's cells leave out.

It is a moving average of white innovations, one to a step, whose taps make the covariance exact.
The innovations' variance follows the local variance of the missing details, which brings the higher
moments close to the true ones. See "Compensated" in docs/mathematics.md.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from hermsim_core.gaussian.meyer import scaling_spectrum
from hermsim_core.methods.parts.cells import true_variance
from hermsim_core.methods.parts.field import MEMORY, Field
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import fgn_covariance, kernel_constant
from hermsim_core.theory.quadratures import field_covariance

# Spectra are factored on a grid of this many frequencies.
_FREQUENCIES = 1024
# The shortest filter is taken that is within this share of a step's variance of the best one.
_TOLERANCE = 1e-7
# At order 1, the filter is cut off this many steps from its centre.
_GAUSSIAN_REACH = 32

# Means over a standard normal are sums over these values. The floor rules out Gauss's nodes.
_NORMAL_VALUES = np.linspace(-16, 16, 16001)


def autocovariance(taps: Floats, size: int) -> Floats:
    """The autocovariance of a moving average of white noise, at lags 0 up to `size`."""
    found = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    return np.pad(found, (0, size - len(found)))


def summed_to_steps(by_cell: Floats, oversample: int, size: int) -> Floats:
    """The autocovariance of sums of `oversample` cells at lags 0 up to `size`, from the cells'."""
    cell_lags = np.arange(1 - len(by_cell), len(by_cell))
    step_lags = np.arange(size)
    pairs = np.maximum(oversample - np.abs(cell_lags - oversample * step_lags[:, None]), 0)
    return np.asarray(pairs @ by_cell[np.abs(cell_lags)])


def spectral_root(target: Floats) -> Floats:
    """The symmetric filter with this autocovariance. Negative indices hold its left half."""
    spectrum = np.fft.rfft(np.concatenate([target, target[-2:0:-1]])).real
    return np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)))


def centred(root: Floats, reach: int) -> Floats:
    """The taps from -reach to reach of a filter that `spectral_root` gave."""
    return root[np.arange(-reach, reach + 1)]


def moving_average(field: Field, oversample: int) -> Floats:
    """Symmetric taps whose autocovariance is what steps of `oversample` cells lack."""
    target = summed_to_steps(field.residual(), oversample, _FREQUENCIES // 2 + 1)
    root = spectral_root(target)
    choices = [centred(root, reach) for reach in range(MEMORY // oversample + 9)]
    errors = [np.abs(autocovariance(taps, len(target)) - target).max() for taps in choices]
    good_enough = min(errors) + _TOLERANCE * true_variance(field.process, oversample)
    return next(taps for taps, error in zip(choices, errors, strict=True) if error < good_enough)


def gaussian_moving_average(hurst: float) -> Floats:
    """The taps at order 1, for steps of one cell.

    What the projection misses of the *path* is stationary there. Its spectrum is smooth and
    positive, and is factored in place of that of the increments, which vanishes at 0.
    """
    x = np.fft.rfftfreq(_FREQUENCIES)[1:]
    power = 2 * hurst + 1
    # The path's spectrum is |xi|^-power. Meyer's function passes a frequency and one alias of it.
    own = 2 * np.pi * x
    alias = 2 * np.pi * (x - 1)
    passed_own = scaling_spectrum(own) * (1j * own) ** (-power / 2)
    passed_alias = scaling_spectrum(alias) * (1j * alias) ** (-power / 2)
    all_aliases = (2 * np.pi) ** -power * (special.zeta(power, 1 + x) + special.zeta(power, 1 - x))

    # The true spectrum less |passed_own + passed_alias|^2, arranged so that nothing large cancels.
    missed = own**-power * scaling_spectrum(alias) ** 2 + all_aliases
    missed -= np.abs(passed_alias) ** 2 + 2 * (passed_own * passed_alias.conj()).real
    at_zero = 2 * (2 * np.pi) ** -power * special.zeta(power)
    root = np.fft.irfft(np.sqrt(np.concatenate([[at_zero], missed])))
    return np.diff(centred(root, _GAUSSIAN_REACH), prepend=0, append=0)


def _hermite_series(field: Field) -> Floats:
    """The local variance V in Hermite polynomials of the standardised field: (node, degree).

    The process must have equal `h`.
    """
    (delta,) = field.process.deltas
    order = field.process.order
    cell = field.cell
    lags = np.arange(-MEMORY, MEMORY + 1)
    # In units of the field's variance, so that high powers do not overflow.
    unit = field.covariance.mean()
    node_variances = field.covariance[:, 0, 0] / unit
    projected = field_covariance([delta], cell, cell, lags, 0, 0) / unit

    series = np.zeros((len(cell.weights), 2 * order - 3))
    for r in range(2, order + 1):
        hurst = 1 + r * (delta - 0.5)  # the r-th power of the covariance belongs to this index
        variance = (kernel_constant(delta, delta) / unit) ** r / (hurst * (2 * hurst - 1))
        true = variance * fgn_covariance(hurst, lags)
        kept = cell.weights @ projected**r @ cell.weights
        # Near H = 1 nothing is missing, and rounding decides the sign.
        missing = max((true - kept).sum(), 1e-30)
        size = math.comb(order, r) ** 2 * math.factorial(r) * missing
        series[:, 2 * (order - r)] = size * node_variances ** (order - r)
    return series


class Volatility:
    """The local variance, as a polynomial in a standardised field x.

    For equal `h` it is V = sum_r C(d, r)^2 r! E_r :Y^(2(d - r)):, over r from 2 to d, with E_r the
    integral of R^r - R_J^r. For unequal `h` the polynomial of the Hermite process of the same order
    and Hurst index is applied to the standardised sum of the fields.

    At a node, x is `mixture[node]` times the fields. `polynomial[node]` has powers of x^2, and is
    scaled so that the floored values of a cell's nodes add up to 1 on average.
    """

    def __init__(self, field: Field) -> None:
        process = field.process
        deviations = np.sqrt(np.diagonal(field.covariance, axis1=1, axis2=2))
        sum_variance = np.einsum("nf,nfg,ng->n", 1 / deviations, field.covariance, 1 / deviations)
        self.mixture = np.ascontiguousarray(1 / (deviations * np.sqrt(sum_variance)[:, None]))

        twin = field
        if not process.has_equal_h:
            twin = Field(Hermite(process.order, process.hurst), field.rule)
        series = _hermite_series(twin) * field.cell.weights[:, None]
        self.polynomial = np.zeros((len(series), process.order - 1))
        for row, coefficients in zip(self.polynomial, series, strict=True):
            even_powers = hermite_e.herme2poly(coefficients)[::2]
            row[: len(even_powers)] = even_powers
        self.polynomial /= self.hermite_coefficients(0).sum()

    def hermite_coefficients(self, degree: int) -> Floats:
        """The coefficient of He_degree(x) in the floored variance, at each node."""
        x = _NORMAL_VALUES
        floored = np.maximum(polynomial.polyval(x**2, self.polynomial.T), 0)
        probabilities = np.exp(-0.5 * x**2) * (x[1] - x[0]) / math.sqrt(2 * math.pi)
        weighted = floored * (special.eval_hermitenorm(degree, x) * probabilities)
        return np.asarray(weighted.sum(axis=1) / float(math.factorial(degree)))
