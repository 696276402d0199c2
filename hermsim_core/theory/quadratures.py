"""Weighted sums of Wick products of filtered FARIMA values, and their exact covariances.

A cell of the projection, a step of the band and any part or sum of them all have this form.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.processes import Process
from hermsim_core.theory.covariances import farima_covariance, permanent


@dataclass(frozen=True, eq=False)
class Quadrature:
    """sum_n weights[n] :prod_f Y_f(n):, where Y_f(n) = sum_k taps[f, n, k] Z_f(offset + k)."""

    weights: Floats
    taps: Floats
    offset: int

    @property
    def span(self) -> int:
        return int(self.taps.shape[2])

    def moved(self, cells: int, factor: float = 1.0) -> "Quadrature":
        return Quadrature(factor * self.weights, self.taps, self.offset + cells)


def add(parts: Sequence[Quadrature]) -> Quadrature:
    """The sum, as one quadrature."""
    low, high = min(p.offset for p in parts), max(p.offset + p.span for p in parts)
    taps = [
        np.pad(p.taps, [(0, 0), (0, 0), (p.offset - low, high - p.offset - p.span)]) for p in parts
    ]
    return Quadrature(np.concatenate([p.weights for p in parts]), np.concatenate(taps, axis=1), low)


def field_covariance(
    deltas: Sequence[float], a: Quadrature, b: Quadrature, lags: ArrayLike, f: int, g: int
) -> Floats:
    """E[Y_f Y_g] over (lag, node of `a` moved by the lag, node of `b`)."""
    gaps = np.add.outer(lags, a.offset - b.offset + np.arange(1 - b.span, a.span))
    values = farima_covariance(deltas[f], deltas[g], gaps)
    toeplitz = values[:, np.subtract.outer(np.arange(a.span), np.arange(b.span)) + b.span - 1]
    return np.asarray(a.taps[f] @ toeplitz @ b.taps[g].T)


def covariance(process: Process, a: Quadrature, b: Quadrature, lags: ArrayLike = (0,)) -> Floats:
    """The covariance of `a`, moved by each lag, with `b`."""
    deltas, labels, every = process._deltas, process._labels, np.asarray(lags)
    block = max(1, 2**15 // (len(a.weights) * len(b.weights)))
    found = []
    for start in range(0, len(every), block):
        entry = functools.partial(field_covariance, deltas, a, b, every[start : start + block])
        found.append(a.weights @ permanent(labels, labels, entry) @ b.weights)
    return np.concatenate(found)


class RunCovariance:
    """Covariances between sums of consecutive copies of two quadratures, however many.

    Near lags are computed one by one. Far ones are n^(2H-2) times a function analytic in 1/n,
    which is interpolated, so that their sum has a closed form.
    """

    _DEGREE = 7

    def __init__(self, process: Process, a: Quadrature, b: Quadrature) -> None:
        extent = max(abs(a.offset + a.span - b.offset), abs(b.offset + b.span - a.offset))
        self.near = 2 * extent + 16
        self.powers = 2 * process.hurst - 2 - np.arange(self._DEGREE + 1)
        nodes = (1 + np.polynomial.chebyshev.chebpts1(self._DEGREE + 1)) / 2
        far = np.round(self.near / nodes).astype(np.int64)
        lags = np.concatenate([np.arange(1, self.near + 1), far])
        ahead = covariance(process, a, b, lags)
        sides = [ahead, ahead if a is b else covariance(process, a, b, -lags)]
        basis = (far[:, None] / self.near) ** self.powers
        self.exact = [side[: self.near] for side in sides]
        self.tails = [np.linalg.solve(basis, side[self.near :]) for side in sides]
        self.centre = float(covariance(process, a, b)[0])
        if process.hurst < 0.45:
            # Antipersistent covariances add up to exactly 0. Any error in that sum would be
            # multiplied by the length of the run, so the covariance at lag 0 is taken from it.
            # `beyond` is the limit of `_power_sums`, so that the two cancel to rounding.
            low, p = 1 + 0.5 / self.near, self.powers
            beyond = p * low ** (p - 1) / (24 * self.near) - self.near * low ** (p + 1) / (p + 1)
            self.centre = -float(np.sum(self.exact) + np.sum(self.tails, axis=0) @ beyond)

    def _power_sums(self, powers: Floats, last: int) -> Floats:
        """The sum of (n / near)^power over near < n <= last, by Euler and Maclaurin."""
        low, high = 1 + 0.5 / self.near, (last + 0.5) / self.near
        growth = np.log(high / low)
        integral = low ** (powers + 1) * growth * special.exprel((powers + 1) * growth)
        correction = powers * (high ** (powers - 1) - low ** (powers - 1)) / (24 * self.near)
        return np.asarray(self.near * integral - correction)

    def _twice_summed(self, lag: int) -> float:
        side, n = int(lag < 0), abs(lag)
        total: Any = n * self.centre / 2
        total += self.exact[side] @ np.maximum(n - np.arange(1, self.near + 1), 0)
        if n > self.near:
            plain, weighted = (self._power_sums(self.powers + k, n) for k in (0, 1))
            total += self.tails[side] @ (n * plain - self.near * weighted)
        return float(total)

    def __call__(self, first: range, second: range) -> float:
        """The covariance of the sum of `a` moved by each of `first`, with that of `b`."""
        twice = self._twice_summed
        outer = twice(first.stop - second.start) + twice(first.start - second.stop)
        return outer - twice(first.stop - second.stop) - twice(first.start - second.start)


# A factor, and a quadrature that is summed over a range of moves.
Run = tuple[float, Quadrature, range]


def variance_of_runs(process: Process, runs: Sequence[Run]) -> float:
    """The variance of a weighted sum of runs."""
    tables = functools.cache(lambda a, b: RunCovariance(process, a, b))
    kept, total = [run for run in runs if run[0] and run[2]], 0.0
    for i, (x, a, first) in enumerate(kept):
        for j, (y, b, second) in enumerate(kept[: i + 1]):
            if len(first) * len(second) <= 1024 and len(first) + len(second) <= 64:
                lags, counts = np.unique(np.subtract.outer(first, second), return_counts=True)
                value = float(counts @ covariance(process, a, b, lags))
            else:
                value = tables(a, b)(first, second)
            total += (1 if i == j else 2) * x * y * value
    return max(total, 0.0)
