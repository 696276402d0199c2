"""Weighted sums of Wick products of filtered FARIMA values, and their exact covariances.

A cell of the projection, a step of the band and any part or sum of them all have this form, which
is called a quadrature. A run is a sum of consecutive copies of one quadrature. The variance of a
run is found in a time that does not grow with the number of copies.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import farima_covariance, permanent

# Covariances between nodes that are held at once, so that they stay in the cache.
_ENTRIES_AT_ONCE = 2**15

# The degree of the polynomial in 1/n that stands for the far lags.
_DEGREE = 7
# Below this H the far lags fall fast enough for their sum to be trusted.
_ANTIPERSISTENT = 0.45
# Up to this many copies in two runs, summing lag by lag is cheaper than making a table.
_FEW_COPIES = 64


class Integrand(Protocol):
    """The Wick product that a process integrates. Hermite processes have these properties."""

    @property
    def deltas(self) -> tuple[float, ...]: ...

    @property
    def labels(self) -> tuple[int, ...]: ...

    @property
    def hurst(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Quadrature:
    """sum_n weights[n] :prod_f Y_f(n):, where Y_f(n) = sum_k taps[f, n, k] Z_f(offset + k)."""

    weights: Floats
    taps: Floats
    offset: int

    @property
    def span(self) -> int:
        """How many consecutive FARIMA values it uses."""
        return int(self.taps.shape[2])

    @property
    def end(self) -> int:
        """The index after the last FARIMA value that it uses."""
        return self.offset + self.span

    def moved(self, cells: int, factor: float = 1.0) -> "Quadrature":
        """The same sum this many cells later, times a factor."""
        return Quadrature(factor * self.weights, self.taps, self.offset + cells)


def add(parts: Sequence[Quadrature]) -> Quadrature:
    """The sum of several quadratures, as one quadrature."""
    low = min(part.offset for part in parts)
    high = max(part.end for part in parts)
    taps = []
    for part in parts:
        margins = (part.offset - low, high - part.end)
        taps.append(np.pad(part.taps, [(0, 0), (0, 0), margins]))
    weights = np.concatenate([part.weights for part in parts])
    return Quadrature(weights, np.concatenate(taps, axis=1), low)


def field_covariance(
    deltas: Sequence[float], a: Quadrature, b: Quadrature, lags: ArrayLike, f: int, g: int
) -> Floats:
    """E[Y_f Y_g] over (lag, node of `a` moved by the lag, node of `b`)."""
    gaps = np.add.outer(lags, a.offset - b.offset + np.arange(1 - b.span, a.span))
    values = farima_covariance(deltas[f], deltas[g], gaps)
    positions = np.subtract.outer(np.arange(a.span), np.arange(b.span)) + b.span - 1
    return np.asarray(a.taps[f] @ values[:, positions] @ b.taps[g].T)


def covariance(
    integrand: Integrand, a: Quadrature, b: Quadrature, lags: ArrayLike = (0,)
) -> Floats:
    """The covariance of `a`, moved by each lag, with `b`."""
    every = np.asarray(lags)
    at_once = max(1, _ENTRIES_AT_ONCE // (len(a.weights) * len(b.weights)))
    found = []
    for start in range(0, len(every), at_once):
        some = every[start : start + at_once]
        entry = functools.partial(field_covariance, integrand.deltas, a, b, some)
        between_nodes = permanent(integrand.labels, integrand.labels, entry)
        found.append(a.weights @ between_nodes @ b.weights)
    return np.concatenate(found)


class Run(NamedTuple):
    """`factor` times the sum of a quadrature moved by each of `moves`."""

    factor: float
    quadrature: Quadrature
    moves: range


class _Side(NamedTuple):
    """The covariances at the lags of one sign."""

    exact: Floats  # at 1 to `near`
    tail: Floats  # beyond, the coefficients of powers of n / near


class RunCovariance:
    """Covariances between runs of two quadratures.

    Near lags are computed one by one. Far ones are n^(2H-2) times a function analytic in 1/n,
    which is interpolated, so that their sum has a closed form.
    """

    def __init__(self, integrand: Integrand, a: Quadrature, b: Quadrature) -> None:
        extent = max(abs(a.end - b.offset), abs(b.end - a.offset))
        # Lags up to this one are near. Beyond it, the two quadratures are well apart.
        self.near = 2 * extent + 16
        self.powers: Floats = 2 * integrand.hurst - 2 - np.arange(_DEGREE + 1, dtype=np.float64)
        nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
        far = np.round(self.near / nodes).astype(np.int64)
        lags = np.concatenate([np.arange(1, self.near + 1), far])
        basis = (far[:, None] / self.near) ** self.powers

        def side(sign: int) -> _Side:
            values = covariance(integrand, a, b, sign * lags)
            tail = np.linalg.solve(basis, values[self.near :])
            return _Side(values[: self.near], np.asarray(tail, float))

        self.ahead = side(1)
        self.behind = self.ahead if a is b else side(-1)
        self.centre = float(covariance(integrand, a, b)[0])
        if integrand.hurst < _ANTIPERSISTENT:
            # Antipersistent covariances add up to exactly 0. Any error in that sum would be
            # multiplied by the length of the run, so the covariance at lag 0 is taken from it.
            self.centre = -self._sum_without_centre()

    def _sum_without_centre(self) -> float:
        """The sum of the covariances at all lags but 0."""
        # `beyond` is the limit of `_power_sums`, so that the two cancel to rounding.
        low = 1 + 0.5 / self.near
        p = self.powers
        integral = -self.near * low ** (p + 1) / (p + 1)
        correction = p * low ** (p - 1) / (24 * self.near)
        beyond = correction + integral
        near = np.sum([self.ahead.exact, self.behind.exact])
        return float(near + (self.ahead.tail + self.behind.tail) @ beyond)

    def _power_sums(self, powers: Floats, last: int) -> Floats:
        """The sum of (n / near)^power over near < n <= last, by Euler and Maclaurin."""
        low = 1 + 0.5 / self.near
        high = (last + 0.5) / self.near
        growth = np.log(high / low)
        integral = low ** (powers + 1) * growth * special.exprel((powers + 1) * growth)
        correction = powers * (high ** (powers - 1) - low ** (powers - 1)) / (24 * self.near)
        return np.asarray(self.near * integral - correction)

    def _twice_summed(self, lag: int) -> float:
        """The function whose second difference is the covariance."""
        side = self.behind if lag < 0 else self.ahead
        n = abs(lag)
        total: Any = n * self.centre / 2
        total += side.exact @ np.maximum(n - np.arange(1, self.near + 1), 0)
        if n > self.near:
            plain = self._power_sums(self.powers, n)
            weighted = self._power_sums(self.powers + 1, n)
            total += side.tail @ (n * plain - self.near * weighted)
        return float(total)

    def __call__(self, first: range, second: range) -> float:
        """The covariance of the run of `a` over `first` with the run of `b` over `second`."""
        twice = self._twice_summed
        outer = twice(first.stop - second.start) + twice(first.start - second.stop)
        return outer - twice(first.stop - second.stop) - twice(first.start - second.start)


def variance_of_runs(integrand: Integrand, runs: Sequence[Run]) -> float:
    """The variance of a sum of runs."""

    @functools.cache
    def table(a: Quadrature, b: Quadrature) -> RunCovariance:
        return RunCovariance(integrand, a, b)

    def between(first: Run, second: Run) -> float:
        if len(first.moves) + len(second.moves) > _FEW_COPIES:
            return table(first.quadrature, second.quadrature)(first.moves, second.moves)
        gaps = np.subtract.outer(first.moves, second.moves)
        lags, counts = np.unique(gaps, return_counts=True)
        return float(counts @ covariance(integrand, first.quadrature, second.quadrature, lags))

    kept = [run for run in runs if run.factor and run.moves]
    total = 0.0
    for i, first in enumerate(kept):
        for j, second in enumerate(kept[: i + 1]):
            orderings = 1 if i == j else 2
            total += orderings * first.factor * second.factor * between(first, second)
    return max(total, 0.0)
