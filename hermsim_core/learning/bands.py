"""How far a series' summaries lie from those of the simulations in a band of H."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hermsim_core.learning.networks import Multiply, products
from hermsim_core.support.arrays import Floats
from hermsim_core.support.blas import single_threaded

# This share of each variance is added to it, as many summaries nearly repeat others.
_RIDGE = 1e-4


class Band(NamedTuple):
    """The mean and the covariance of the summaries of some training paths."""

    mean: Floats
    whitening: Floats  # the inverse of the Cholesky factor of the covariance


def bands_of(summaries: Floats, count: int) -> list[Band]:
    """A band for each of `count` equal runs of the rows."""
    found = []
    with single_threaded():
        for rows in np.split(summaries, count):
            covariance = np.cov(rows, rowvar=False)
            factor = linalg.cholesky(covariance + _RIDGE * np.diag(np.diag(covariance)), lower=True)
            whitening = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
            found.append(Band(rows.mean(axis=0), whitening))
    return found


def distances(bands: Sequence[Band], summaries: Floats, multiply: Multiply = products) -> Floats:
    """The squared Mahalanobis distances, over (series, band)."""
    whitened = (multiply(summaries - band.mean, band.whitening) for band in bands)
    return np.column_stack([np.square(each).sum(axis=1) for each in whitened])


def left_out_distances(bands: Sequence[Band], summaries: Floats, multiply: Multiply) -> Floats:
    """`distances` for the rows that the bands were made of, as if each row had been left out.

    A row is otherwise nearer to its own band than a new series would be. The Sherman-Morrison
    formula takes it out of the covariance.
    """
    found = distances(bands, summaries, multiply)
    size = len(summaries) // len(bands)
    own = (np.arange(len(summaries)), np.repeat(np.arange(len(bands)), size))
    leverage = found[own] * size / (size - 1) ** 2
    found[own] = size * (size - 2) / (size - 1) * leverage / (1 - leverage)
    return found
