"""Fractional noises of several Hurst indices, which `Lattice` makes from one white noise.

Each has the filters of `fractional_noise`. Those are causal but for a symmetric factor, so the
cross-covariances are not even in the lag, and give a path its arrow of time. The indices must be
above 1/2. See "Unequal exponents" in docs/mathematics.md.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hermsim_core.gaussian.fractional_noise import (
    ROOT_WINDOW,
    TAPS,
    fractional_noise,
    shaping_taps,
)
from hermsim_core.gaussian.refinement import COARSE, DETAIL
from hermsim_core.kernels.lanes import SINGLE_LANES
from hermsim_core.support.arrays import Floats, Singles
from hermsim_core.theory.covariances import (
    farima_covariance,
    fgn_covariance,
    joint_farima_matrix,
    symmetric_root,
)

# An early level's covariances up to this lag depend on no longer lag of the level above it.
_CLOSED_LAG = 2 * TAPS


class JointNoise(NamedTuple):
    """The root and the filters of each field, rounded as the kernel uses them."""

    root: Singles  # from white noise to the root windows: (field, noise, index), in padded rows
    taps: Singles  # (field, k, filter, phase)
    last_taps: Singles
    covariance: Singles  # of the fields in one cell, as the filters really give it on average


def cross_covariance(hursts: Sequence[float], reach: int) -> Floats:
    """E[G_f(n + lag) G_g(n)] over (f, g, lag), at lags from -reach to reach, for uncut filters."""
    lags = np.arange(-reach, reach + 1)
    table = np.empty((len(hursts), len(hursts), len(lags)))
    shaping = [shaping_taps(hurst) for hurst in hursts]
    for f, hurst in enumerate(hursts):
        table[f, f] = fgn_covariance(hurst, lags)
        for g in range(f):
            both = np.convolve(shaping[f], shaping[g])
            wider = reach + len(both) // 2
            farima = farima_covariance(hurst - 0.5, hursts[g] - 0.5, np.arange(-wider, wider + 1))
            table[f, g] = np.convolve(farima, both, "valid")
            table[g, f] = table[f, g, ::-1]
    return table


def _root(deltas: Sequence[float]) -> Floats:
    """The map from white noise to the root windows of all the FARIMA sequences.

    The first window is drawn as it would be alone, and the others given it. A path then tends to
    the Hermite one as its exponents meet. The first sequence should be the roughest, as its
    covariance is the furthest from singular.
    """
    covariance = joint_farima_matrix(deltas, ROOT_WINDOW)
    # Near h = 1 a variance is vast, and its rounding would swamp the other sequences.
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)

    first = slice(ROOT_WINDOW)
    others = slice(ROOT_WINDOW, None)
    factor = np.zeros_like(correlation)
    factor[first, first] = np.linalg.cholesky(correlation[first, first])
    shared = linalg.solve_triangular(factor[first, first], correlation[first, others], lower=True)
    factor[others, first] = shared.T
    # What is left is singular to rounding, which rules out Cholesky's factor.
    factor[others, others] = symmetric_root(correlation[others, others] - shared.T @ shared)

    by_field = (deviations[:, None] * factor).reshape(len(deltas), ROOT_WINDOW, -1)
    return np.pad(by_field.transpose(0, 2, 1), [(0, 0), (0, 0), (0, SINGLE_LANES)])


def _correlation(first: Singles, second: Singles) -> Floats:
    """The cross-correlation of two filters whose taps are over (k, phase), centred on lag 0."""
    in_order = [taps[::-1].ravel().astype(float) for taps in (first, second)]
    return np.correlate(in_order[0], in_order[1], "full")


def _refined(covariance: Floats, first: Singles, second: Singles, levels: int) -> Floats:
    """A cross-covariance, averaged over positions, after some refinements with these filters."""
    of_coarse = _correlation(first[:, COARSE], second[:, COARSE])
    of_details = _correlation(first[:, DETAIL], second[:, DETAIL])
    # The coarse lags are the even ones of the next level.
    spread = np.zeros(4 * _CLOSED_LAG + 1)
    added = np.pad(of_details, (len(spread) - len(of_details)) // 2)
    for _ in range(levels):
        spread[::2] = covariance
        fine = (np.convolve(spread, of_coarse, "same") + added) / 2
        covariance = fine[_CLOSED_LAG:-_CLOSED_LAG]
    return covariance


def _mean_covariance(
    deltas: Sequence[float], taps: Singles, last_taps: Singles, depth: int
) -> Floats:
    """E[G_f G_g] as the filters really give it, averaged over the cells."""
    lags = np.arange(-_CLOSED_LAG, _CLOSED_LAG + 1)
    table = np.empty((len(deltas), len(deltas)))
    for f, g in itertools.combinations_with_replacement(range(len(deltas)), 2):
        at_root = farima_covariance(deltas[f], deltas[g], lags)
        early = _refined(at_root, taps[f], taps[g], depth - 1)
        table[f, g] = table[g, f] = _refined(early, last_taps[f], last_taps[g], 1)[_CLOSED_LAG]
    return table


def joint_noise(hursts: Sequence[float], depth: int) -> JointNoise:
    """The fields with these rising indices, of unit variance `depth` levels below the root."""
    deltas = [hurst - 0.5 for hurst in hursts]
    alone = [fractional_noise(hurst) for hurst in hursts]
    taps = np.array([field.taps for field in alone], np.float32)
    last_taps = np.array([field.last_taps for field in alone], np.float32)
    deviations = np.sqrt(_mean_covariance(deltas, taps, last_taps, depth).diagonal())
    last_taps = (last_taps / deviations[:, None, None, None]).astype(np.float32)
    # An error of 1e-5 in a covariance would give the Wick product a mean, and long paths a drift.
    covariance = _mean_covariance(deltas, taps, last_taps, depth)
    root = np.array(_root(deltas), np.float32, order="C")
    return JointNoise(root, taps, last_taps, covariance.astype(np.float32))
