"""The ingredients of a step of `Lattice`, for a field of unit variance on unit cells.

The numbers in comments are those of the construction under "Lattice" in docs/mathematics.md.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e, polynomial

from hermsim_core.methods.parts.residual import centred, spectral_root, summed_to_steps
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import fgn_covariance

# What the cells lack falls like lag^-2 or faster, and is negligible beyond this many of them.
_LAGS = np.arange(256)
_STEP_LAGS = 33
# Means of even functions of a standard normal are sums over these. A floor rules out Gauss's nodes.
_SPACING = 0.005
NORMAL_VALUES = (np.arange(3000) + 0.5) * _SPACING
NORMAL_WEIGHTS = 2 * _SPACING * np.exp(-0.5 * NORMAL_VALUES**2) / math.sqrt(2 * math.pi)


@functools.cache
def _hermite_in_squares(half_degree: int) -> Floats:
    """He_(2 half_degree)(x), in rising powers of x^2."""
    return np.asarray(hermite_e.herme2poly([0] * 2 * half_degree + [1])[::2])


@functools.cache
def squared_roots(degree: int) -> Floats:
    """The squares of the positive roots of He_degree."""
    roots = hermite_e.hermegauss(degree)[0]
    return np.asarray(roots[len(roots) - degree // 2 :] ** 2)


def finer_share(order: int, hurst: float, cells: int) -> float:
    """The weight `a` of the finer details' shape in an innovation.

    The formula is fitted to the exact moments of a step. It restores all the skewness that is
    missing at order 2, and about two thirds of it, or of the kurtosis, above. Restoring all of it
    there makes the distribution worse.
    """
    memory = hurst - 0.5
    with_one_cell = 1.53 * memory**0.46 if order < 4 else 1.31 * memory**0.35
    return float(min(with_one_cell * cells**-0.145, 0.75))


@dataclass(frozen=True, eq=False)
class Law:
    order: int
    cells: int  # to a step
    field_hurst: float
    step_variance: float  # the true one
    missing: Floats  # the autocovariance that the steps' sums lack
    taps: Floats
    volatility: Floats  # a cell's part of V before its floor, in rising powers of G^2
    share: float  # a
    finer_weights: Floats  # of He_(d-r)(standardised mean of G) He_r(N') in S, for r from 0

    @property
    def total_variance(self) -> float:
        """That of the sum of G over a step."""
        return float(self.cells ** (2 * self.field_hurst))


def _taps(missing: Floats, cells: int) -> Floats:
    taps = centred(spectral_root(missing), reach=max(3, 12 // cells))
    # Cutting the taps short must not change the variance of a long sum.
    at_zero = math.sqrt(max(2 * missing.sum() - missing[0], 0.0))
    return np.asarray(taps + (at_zero - taps.sum()) / len(taps))


def floored(volatility: Floats, g: Floats) -> Floats:
    """A cell's part of V, where the field has these values."""
    return np.asarray(np.maximum(polynomial.polyval(g**2, volatility), 0))


def _volatility(order: int, gaps: dict[int, Floats], cells: int) -> Floats:
    """(4), scaled so that the floored values of a step's cells add up to 1 on average."""
    powers = np.zeros(order - 1)
    for r, gap in gaps.items():
        # Near H = 1 nothing is missing, and rounding decides the sign.
        total_gap = max(2 * gap.sum() - gap[0], 1e-30)
        size = math.comb(order, r) ** 2 * math.factorial(r) * total_gap
        powers[: order - r + 1] += size * _hermite_in_squares(order - r)
    mean = np.sum(floored(powers, NORMAL_VALUES) * NORMAL_WEIGHTS)
    return np.asarray(powers / (cells * mean))


@functools.lru_cache(maxsize=64)
def law(order: int, hurst: float, cells: int) -> Law:
    """For orders from 2."""
    alpha = 2 * (1 - hurst) / order

    def cell_covariance(r: int) -> Floats:
        """C_r, that of |u - v|^(-r alpha)."""
        index = 1 - r * alpha / 2
        return np.asarray(fgn_covariance(index, _LAGS) / (index * (2 * index - 1)))

    field = cell_covariance(1)
    true = {r: cell_covariance(r) / field[0] ** r for r in range(2, order + 1)}
    gaps = {r: each - (field / field[0]) ** r for r, each in true.items()}
    missing = summed_to_steps(math.factorial(order) * gaps[order], cells, _STEP_LAGS)  # (3)

    # (5). The details of the next two levels have this deviation, over that of a step's mean.
    sigma = math.sqrt(math.expm1(alpha * math.log(4)) * cells**alpha)
    weights = [math.comb(order, r) * sigma ** (r - 2) for r in range(2, order + 1)]
    return Law(
        order=order,
        cells=cells,
        field_hurst=1 - alpha / 2,
        step_variance=math.factorial(order) * true[order][0] * cells ** (2 * hurst),  # (2)
        missing=missing,
        taps=_taps(missing, cells),
        volatility=_volatility(order, gaps, cells),
        share=finer_share(order, hurst, cells),
        finer_weights=np.array([0.0, 0.0, *weights]),
    )
