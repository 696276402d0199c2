"""The local variance of the details that the projection leaves out.

Letting the stand-in noise follow it brings the higher moments close to the true ones. See step 2
of "Compensated" in docs/mathematics.md.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from hermsim_core.methods.parts.field import MEMORY, Field
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import fgn_covariance, kernel_constant
from hermsim_core.theory.quadratures import field_covariance

# Means over a standard normal are sums over these values. The floor rules out Gauss's nodes.
_NORMAL_VALUES = np.linspace(-16, 16, 16001)


def _hermite_series(field: Field) -> Floats:
    """V in Hermite polynomials of the standardised field, for equal `h`: (node, degree)."""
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
