"""Shimotsu and Phillips's (2005) exact local Whittle estimator.

With d = H - 1/2, let I_d be the periodogram of (1 - L)^d x, where x is 0 before its first value.
The estimate minimises

    R(d) = log mean(I_d) - 2 d mean(log w)

over the lowest frequencies w. Each d costs a convolution. But the filtered series' transform is
so smooth in d that a few Chebyshev nodes give it on all of [0, 1]. Whole sums and differences then
give it on [-1, 0], [1, 2] and [2, 3] with no further convolution.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.minimum import global_minimum
from hermsim_core.estimators.spectral import LowFrequencies, chebyshev_coefficients
from hermsim_core.kernels.estimators import chebyshev_values
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.values import one_of

Complexes = NDArray[np.complex128]

MEANS = ("sample", "first", "zero")
# The left ends of the unit intervals of d, on each of which exp(R) is one polynomial.
_PIECES = np.array([-1, 0, 1, 2])
# The transform varies like n^d. With ln n nodes and this many more, H is right to about 1e-6.
_SPARE_NODES = 4
# The contrast is searched in cells of 0.05, far less than the distance between two minima.
_GRID_POINTS = 65


def _difference_filter(memory: float, steps: int) -> Floats:
    """The first coefficients of (1 - L)^d."""
    lags = np.arange(1, steps)
    return np.concatenate([[1.0], np.cumprod((lags - 1 - memory) / lags)])


class _Filtered(NamedTuple):
    """The transform and the end of (1 - L)^d x, over (series, node in d, ...)."""

    transform: Complexes  # at the frequency 0, and at those that are used
    ends: Floats  # the last two values


def _filtered(series: Floats, memories: Floats, bandwidth: int) -> _Filtered:
    count, steps = series.shape
    # With this much padding the convolution does not wrap around.
    padded = fft.next_fast_len(2 * steps - 1, real=True)
    padded_transform = fft.rfft(series, padded)
    transform = np.empty((count, len(memories), bandwidth + 1), complex)
    ends = np.empty((count, len(memories), 2))
    for node, memory in enumerate(memories):
        gain = fft.rfft(_difference_filter(memory, steps), padded)
        filtered = fft.irfft(padded_transform * gain, padded)[:, :steps]
        transform[:, node] = fft.rfft(filtered)[:, : bandwidth + 1]
        ends[:, node] = filtered[:, -2:]
    return _Filtered(transform, ends)


def _transforms_by_piece(filtered: _Filtered, frequencies: Floats) -> Iterator[Complexes]:
    """The transforms of the filtered series' running sums, of itself, and of two differences."""
    total = filtered.transform[..., :1]
    own = filtered.transform[..., 1:]
    last = filtered.ends[..., 1:]
    # A difference multiplies the transform by 1 - exp(-i w), and adds the series' last value.
    gain = -np.expm1(-1j * frequencies)
    yield (own - total) * (1 / gain)
    yield own
    once = gain * own + last
    yield once
    yield gain * once + np.diff(filtered.ends)


class _Contrast:
    """A multiple of exp(R) for each series, as a Chebyshev series on each piece."""

    def __init__(self, series: Floats, bandwidth: int) -> None:
        steps = series.shape[1]
        frequencies = 2 * np.pi * np.arange(1, bandwidth + 1) / steps
        count = round(math.log(steps)) + _SPARE_NODES
        memories = (chebyshev.chebpts1(count) + 1) / 2
        transforms = _transforms_by_piece(_filtered(series, memories, bandwidth), frequencies)
        # The transform is interpolated before it is squared, which would double its range in
        # digits. Its square has twice the degree, and so is found at twice as many nodes.
        finer = chebyshev.chebpts1(2 * count)
        spreading = chebyshev.chebval(finer, chebyshev_coefficients(np.eye(count)))

        values = np.empty((len(series), len(_PIECES), len(finer)))
        for piece, transform in enumerate(transforms):
            penalty = np.exp(-(memories + _PIECES[piece]) * np.log(frequencies).mean())
            weights = spreading * penalty[:, None]
            # Unlike products by BLAS, these round a row in the same way in every batch.
            parts = transform.view(float)
            products = np.einsum("raj,rbj->rab", parts, parts)
            weighted = np.einsum("rab,bn->ran", products, weights)
            values[:, piece] = (weighted * weights).sum(axis=1)
        self.coefficients = chebyshev_coefficients(values.reshape(-1, len(finer)))
        self.derivatives = 2 * chebyshev.chebder(self.coefficients)

    def __call__(self, rows: Ints, hursts: Floats) -> tuple[Floats, Floats]:
        memory = hursts - 0.5
        whole_part = np.floor(memory)
        columns = rows * len(_PIECES) + whole_part.astype(int) - _PIECES[0]
        x = 2 * (memory - whole_part) - 1
        values = chebyshev_values(self.coefficients.take(columns, axis=1), x)
        slopes = chebyshev_values(self.derivatives.take(columns, axis=1), x)
        return values, slopes


@dataclass(frozen=True)
class ExactLocalWhittle(LowFrequencies, Estimator):
    """The H whose fractional difference leaves the flattest spectrum at low frequencies.

    Parameters
    ----------
    bandwidth : int, optional
        The number of frequencies, floor(n^0.65) by default.
    mean : {"sample", "first", "zero"}
        What is taken as the mean of the increments. Their sample mean suits H from 0 to 3/2. Their
        first value, which is then left out, suits H above 1. "zero" takes the mean as known to be
        0, as Shimotsu and Phillips do, and then suits any H.
    """

    mean: str = "sample"

    name: ClassVar[str] = "exact_local_whittle"
    search: ClassVar[tuple[float, float]] = (-0.5, 2.7)
    seconds_a_point: ClassVar[float] = 3e-7

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("mean", self.mean, MEANS)

    @property
    def shortest(self) -> int:
        return super().shortest + (self.mean == "first")

    def _centred(self, increments: Floats) -> Floats:
        if self.mean == "sample":
            return np.asarray(increments - increments.mean(axis=1, keepdims=True))
        if self.mean == "first":
            return np.asarray(increments[:, 1:] - increments[:, :1])
        return increments

    def __call__(self, increments: Floats) -> Floats:
        series = self._centred(increments)
        contrast = _Contrast(series, self.frequency_count(series.shape[1]))
        return global_minimum(contrast, len(series), np.linspace(*self.search, _GRID_POINTS))
