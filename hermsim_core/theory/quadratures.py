"""Weighted sums of Wick products of filtered FARIMA values, and their exact covariances.

A cell of the projection, a step of the band and any part or sum of them all have this form.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import farima_covariance, permanent

# Covariances between nodes that are held at once, so that they stay in the cache.
_ENTRIES_AT_ONCE = 2**15


class Integrand(Protocol):
    """The Wick product that a process integrates. Every process has these properties."""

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
        """The index after the last of them."""
        return self.offset + self.span

    def moved(self, cells: int, factor: float = 1.0) -> "Quadrature":
        """The same sum this many cells later, times a factor."""
        return Quadrature(factor * self.weights, self.taps, self.offset + cells)


def add(parts: Sequence[Quadrature]) -> Quadrature:
    """The sum, as one quadrature."""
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
