"""Local Whittle estimators for long memory with something added: white noise, or level shifts.

With d = H - 1/2, both minimise log mean(I / g) + mean(log g) over d and theta >= 0, where

    noise:   g = w^(-2 d) + theta
    shifts:  g = w^(-2 d) + theta w^(-2) / n

Multiplying I and g by w^2 leaves the minimum in place, and turns the second problem into the first
with d - 1 for d. So one search serves both.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.minimum import global_minimum
from hermsim_core.estimators.spectral import LowFrequencies
from hermsim_core.kernels.contamination import profile_contrast
from hermsim_core.support.arrays import Floats, Ints

# With this many nodes an octave, a mean over the frequencies is right to 1e-8 at ordinary H.
_NODES = 8
# The width in H of the cells in which minima are sought.
_CELL = 0.1
# At d = 0 the two terms of g are alike and theta is undetermined, so the contrast has a corner.
# The grid has a point this far to each side of it.
_BESIDE_CORNER = 1e-4


class _Nodes:
    """A few values of log w that stand for all the frequencies, in means of smooth functions.

    Within an octave such a function is nearly a polynomial in log w. So its sum against any weights
    follows from its values at that octave's Chebyshev nodes.
    """

    def __init__(self, count: int) -> None:
        # The scale of w is absorbed by theta. Centring keeps the powers of w near 1.
        logs = np.log(np.arange(1, count + 1) / np.sqrt(count))
        # Octaves are counted down from the top. The lowest frequencies are their own nodes.
        stops = [count]
        while stops[0] > 2 * _NODES:
            stops.insert(0, stops[0] // 2)
        self.octaves = [slice(0, stops[0])]
        self.bases = [np.eye(stops[0])]
        nodes = [logs[: stops[0]]]
        points = chebyshev.chebpts1(_NODES)
        to_coefficients = np.linalg.inv(chebyshev.chebvander(points, _NODES - 1))
        for start, stop in itertools.pairwise(stops):
            middle = (logs[stop - 1] + logs[start]) / 2
            radius = (logs[stop - 1] - logs[start]) / 2
            polynomials = chebyshev.chebvander((logs[start:stop] - middle) / radius, _NODES - 1)
            self.octaves.append(slice(start, stop))
            self.bases.append(np.einsum("jp,pk->kj", polynomials, to_coefficients, order="C"))
            nodes.append(middle + radius * points)
        self.logs = np.concatenate(nodes)
        self.shares = self.weights(np.full((1, count), 1 / count))[0]

    def weights(self, values: Floats) -> Floats:
        """Weights over (row, node), from weights over (row, frequency)."""
        # Unlike a product by BLAS, this rounds a row in the same way in every batch.
        parts = [
            np.einsum("rj,kj->rk", values[:, octave], basis)
            for octave, basis in zip(self.octaves, self.bases, strict=True)
        ]
        return np.ascontiguousarray(np.concatenate(parts, axis=1))


@functools.lru_cache(maxsize=8)
def _nodes(count: int) -> _Nodes:
    return _Nodes(count)


@dataclass(frozen=True)
class _Contaminated(LowFrequencies):
    """The part of an estimator that fits a second power of w beside the series' own."""

    search: ClassVar[tuple[float, float]]
    added_hurst: ClassVar[float]  # the H whose spectrum the added term has

    bandwidth_exponent: ClassVar[float] = 0.8
    # The scale, d and theta would fit three frequencies exactly.
    least_bandwidth: ClassVar[int] = 4
    seconds_a_point: ClassVar[float] = 2e-7

    @property
    def shortest(self) -> int:
        # Below 32 steps, n^0.8 is more than the n / 2 frequencies that there are.
        return 2 * (self.bandwidth or 16)

    def _grid(self) -> Floats:
        """The values of H from which the search starts, with two beside the corner."""
        lowest, highest = self.search
        even = np.linspace(lowest, highest, round((highest - lowest) / _CELL) + 1)
        even = even[~np.isclose(even, self.added_hurst)]
        beside = [self.added_hurst - _BESIDE_CORNER, self.added_hurst + _BESIDE_CORNER]
        return np.sort(np.concatenate([even, beside]))

    def __call__(self, increments: Floats) -> Floats:
        centred = increments - increments.mean(axis=1, keepdims=True)
        frequencies, power = self.low_periodogram(centred)
        nodes = _nodes(len(frequencies))
        # This makes the added term flat.
        weights = nodes.weights(power * frequencies ** (2 * self.added_hurst - 1))

        def contrast(rows: Ints, hursts: Floats) -> tuple[Floats, Floats]:
            memories = hursts - self.added_hurst
            rows = np.ascontiguousarray(rows)
            values, slopes = profile_contrast(weights, nodes.shares, nodes.logs, rows, memories)
            return values, slopes

        return global_minimum(contrast, len(power), self._grid())


@dataclass(frozen=True)
class LocalWhittleNoise(_Contaminated, Estimator):
    """H for increments that were measured with white noise.

    Near H = 1/2 the increments are themselves like white noise, and the estimate means little.

    Parameters
    ----------
    bandwidth : int, optional
        The number of frequencies, floor(n^0.8) by default.
    """

    name: ClassVar[str] = "local_whittle_noise"
    # A steeper spectrum would be fitted to the first frequency alone, and the rest called noise.
    search: ClassVar[tuple[float, float]] = (0.0, 1.5)
    added_hurst: ClassVar[float] = 0.5


@dataclass(frozen=True)
class LocalWhittleShifts(_Contaminated, Estimator):
    """Hou and Perron's (2014) H, for increments whose mean has level shifts or a trend.

    Parameters
    ----------
    bandwidth : int, optional
        The number of frequencies, floor(n^0.8) by default.
    """

    name: ClassVar[str] = "local_whittle_shifts"
    search: ClassVar[tuple[float, float]] = (-0.5, 2.7)
    added_hurst: ClassVar[float] = 1.5
