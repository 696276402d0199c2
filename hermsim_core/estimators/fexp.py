"""Whittle's estimator for the FEXP model, whose cosines take up short memory.

    log f(w) = -2 d log(2 sin(w/2)) + c_0 + c_1 cos(w) + ... + c_p cos(p w),   H = d + 1/2

The contrast is convex in the coefficients, so Fisher scoring finds its minimum.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.values import settle, whole

MAX_TERMS = 40
# BIC leaves out cosines that are too small to see, and yet large enough to move H. So this many are
# added to its choice.
_SPARE_TERMS = 2
# Fisher scoring stops after this many steps, even if it has not reached its tolerance.
_MOST_STEPS = 200
# The estimator's bins are so narrow that it is within 1e-4 or so of the one without bins.
_FINE_BINS = 2048
_FINE_TOLERANCE = 1e-7
# Ordinates are raised to this share of their mean, as an exact 0 has no logarithm.
_LEAST_POWER = 1e-24


class Bins:
    """Groups of neighbouring Fourier frequencies, over each of which the model hardly varies.

    A bin holds at most the share 1 / `count` of all frequencies. Towards the pole at 0 the bins
    shrink to single frequencies.
    """

    def __init__(self, steps: int, count: int) -> None:
        self.steps = steps
        self.last = (steps - 1) // 2
        starts = [0]
        while starts[-1] < self.last:
            width = min(4 * starts[-1], self.last) // count
            starts.append(starts[-1] + max(width, 1))
        self.starts = np.array(starts[:-1])
        self.sizes = np.diff(self.starts, append=self.last).astype(float)

    @property
    def frequencies(self) -> Floats:
        """The Fourier frequencies, before they are put in bins."""
        return 2 * np.pi * np.arange(1.0, self.last + 1) / self.steps

    def means(self, values: Floats) -> Floats:
        """The mean in each bin, over (..., bin), of values over (..., frequency)."""
        return np.asarray(np.add.reduceat(values, self.starts, axis=-1) / self.sizes)

    def power(self, series: Floats) -> Floats:
        """The periodogram over (series, bin), scaled so that white noise has its variance."""
        power = self.means(periodogram(series, self.last).power) / self.steps
        return np.asarray(np.maximum(power, _LEAST_POWER * power.mean(axis=1, keepdims=True)))


@functools.lru_cache(maxsize=8)
def bins_of(steps: int, count: int) -> Bins:
    return Bins(steps, count)


@functools.lru_cache(maxsize=128)
def _regressor(bins: Bins, index: int) -> Floats:
    """A regressor of log f in each bin: that of d at index 0, and then those of c_0, c_1, ..."""
    if index == 0:
        return bins.means(-2 * np.log(2 * np.sin(bins.frequencies / 2)))
    return bins.means(np.cos((index - 1) * bins.frequencies))


class FexpFit(NamedTuple):
    """The fit of one model. Each field has one value for every series."""

    hurst: Floats
    deviance: Floats  # -2 times Whittle's log-likelihood, up to a constant
    lowest_power: Floats  # the fitted spectrum at the lowest frequency


class FexpModel:
    """The model with a given number of cosines, for series of one length."""

    def __init__(self, bins: Bins, terms: int) -> None:
        self.bins = bins
        self.regressors = np.array([_regressor(bins, index) for index in range(terms + 2)])
        weighted = self.regressors * bins.sizes
        covariance = np.linalg.inv(weighted @ self.regressors.T)
        self.least_squares = covariance @ weighted
        self.hurst_variance = float(covariance[0, 0])  # by Gaussian theory

    def _regress(self, values: Floats) -> Floats:
        # Unlike a product by BLAS, this rounds a row in the same way in every batch.
        return np.asarray(np.einsum("rb,kb->rk", values, self.least_squares))

    def _log_spectrum(self, coefficients: Floats) -> Floats:
        return np.asarray(np.einsum("rk,kb->rb", coefficients, self.regressors))

    def _misfit(self, power: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The periodogram over the fitted spectrum, and the deviance."""
        log_spectrum = self._log_spectrum(coefficients)
        with np.errstate(over="ignore"):
            ratios = power * np.exp(-log_spectrum)
        return ratios, 2 * np.einsum("rb,b->r", log_spectrum + ratios, self.bins.sizes)

    def fit(self, power: Floats, tolerance: float) -> FexpFit:
        """Fit each row of `Bins.power`, until a step moves no coefficient by `tolerance`."""
        # The logarithm of a mean of k ordinates is too low by about 1 / (2 k).
        coefficients = self._regress(np.log(power) + 0.5 / self.bins.sizes)
        ratios, deviance = self._misfit(power, coefficients)
        lengths = np.ones(len(power))
        rows = np.arange(len(power))
        for _ in range(_MOST_STEPS):
            steps = self._regress(ratios[rows] - 1)
            sizes = np.abs(steps).max(axis=1)
            # A sharp cycle makes a ratio huge, and the step with it.
            steps *= (lengths[rows] / np.maximum(sizes, 1))[:, None]
            new_ratios, new_deviance = self._misfit(power[rows], coefficients[rows] + steps)
            is_better = new_deviance <= deviance[rows]
            better = rows[is_better]
            coefficients[better] += steps[is_better]
            ratios[better] = new_ratios[is_better]
            deviance[better] = new_deviance[is_better]
            lengths[rows[~is_better]] /= 2
            rows = rows[sizes * lengths[rows] > tolerance]
            if not len(rows):
                break
        lowest_power = np.exp(np.einsum("rk,k->r", coefficients, self.regressors[:, 0]))
        return FexpFit(coefficients[:, 0] + 0.5, deviance, lowest_power)


@functools.lru_cache(maxsize=128)
def model_of(bins: Bins, terms: int) -> FexpModel:
    return FexpModel(bins, terms)


def term_range(steps: int) -> range:
    """The numbers of cosines that may be chosen for a series of this length."""
    return range(math.floor(math.log(steps)) - 2, 2 * round(math.log(steps)) + 1)


class Choice(NamedTuple):
    """The fits with every number of cosines from 0, and the number that is chosen."""

    hursts: Floats  # over (series, terms)
    terms: Ints
    least_bic: Floats
    terms_by_bic: Ints


def choose_terms(bins: Bins, power: Floats, tolerance: float) -> Choice:
    """Fit every number of cosines, and choose a few more than BIC does."""
    allowed = term_range(bins.steps)
    counts = np.arange(allowed.stop)
    fits = [model_of(bins, terms).fit(power, tolerance) for terms in counts.tolist()]
    bic = np.stack([fit.deviance for fit in fits], axis=1) + counts * math.log(bins.steps)
    return Choice(
        hursts=np.stack([fit.hurst for fit in fits], axis=1),
        terms=np.clip(bic.argmin(axis=1) + _SPARE_TERMS, allowed[0], allowed[-1]),
        least_bic=bic.min(axis=1),
        terms_by_bic=bic.argmin(axis=1),
    )


@dataclass(frozen=True)
class Fexp(Estimator):
    """H from the whole spectrum, with `terms` cosines for its short memory.

    By default there are two more than BIC picks, at least floor(ln n) - 2 and at most
    2 round(ln n).
    """

    terms: int | None = None

    name: ClassVar[str] = "fexp"
    seconds_a_point: ClassVar[float] = 1e-6

    def __post_init__(self) -> None:
        if self.terms is not None:
            settle(self, terms=whole("terms (a count of cosines)", self.terms, 0, MAX_TERMS))

    @property
    def shortest(self) -> int:
        # Each coefficient needs two frequencies, and a frequency needs two steps.
        return 48 if self.terms is None else max(16, 4 * (self.terms + 2))

    def __call__(self, increments: Floats) -> Floats:
        bins = bins_of(increments.shape[1], _FINE_BINS)
        power = bins.power(increments)
        if self.terms is not None:
            return model_of(bins, self.terms).fit(power, _FINE_TOLERANCE).hurst
        choice = choose_terms(bins, power, _FINE_TOLERANCE)
        return np.asarray(choice.hursts[np.arange(len(power)), choice.terms])
