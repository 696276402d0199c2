"""Short filters that refine a root window into fractional Gaussian noise of unit variance.

All levels but the last hold FARIMA values, as in `refinement`. The last one's filters also turn
FARIMA's spectrum into that of fractional noise. See "Lattice" in docs/mathematics.md.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hermsim_core.gaussian.refinement import (
    COARSE,
    DETAIL,
    FilterPair,
    causal_pair,
    orthogonal_wavelet,
    polyphase,
)
from hermsim_core.kernels.lanes import SINGLE_LANES
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import farima_matrix

# The wavelet, and the lengths of the filters at the early levels and at the last level.
WAVELET = "db4"
TAPS = 16
LAST_TAPS = 24
# The last filters start this many taps early, as the root of the spectrum is symmetric.
_LEAD = 6
# The root has this many values. The filters' overlap uses up all but `ROOT_CELLS` of them.
ROOT_WINDOW = 48
ROOT_CELLS = ROOT_WINDOW - LAST_TAPS
# The spectra are smooth, so the filters are designed on a coarse grid of frequencies.
_FREQUENCIES = 128
# The filter of the noise that is added for H < 1/2 has this many taps to each side.
_ROUGH_REACH = 6


class FractionalNoise(NamedTuple):
    """The root and the filters from which `Lattice` makes its Gaussian noise."""

    root: Floats  # from white noise to the root window: (noise, index), in padded rows
    taps: Floats  # (k, filter, phase)
    last_taps: Floats
    # For H < 1/2, the taps of a second white noise that is added to the last level.
    rough_taps: Floats


class _Frequencies(NamedTuple):
    x: Floats  # frequencies in turns, from 0 to 1/2
    sine: Floats  # sin(pi x)
    wavelet: Any


@functools.cache
def _frequencies() -> _Frequencies:
    x = np.fft.rfftfreq(_FREQUENCIES).astype(float)
    return _Frequencies(x, np.sin(np.pi * x), orthogonal_wavelet(WAVELET))


def _aliases(power: float) -> Floats:
    """The sum of |omega + 2 pi k|^-power over all k but 0."""
    x = _frequencies().x
    return np.asarray(
        (2 * np.pi) ** -power * (special.zeta(power, 1 + x) + special.zeta(power, 1 - x))
    )


def _centred(amplitude: Floats, reach: int) -> Floats:
    """The taps from -reach to reach of the symmetric filter with this amplitude."""
    return np.fft.irfft(amplitude)[np.arange(-reach, reach + 1)]


def _exact_amplitude(power: float) -> Floats:
    """The root of fractional noise's spectrum over FARIMA's, scaled to 1 at frequency 0."""
    grid = _frequencies()
    return np.sqrt(np.sinc(grid.x) ** power + (2 * grid.sine) ** power * _aliases(power))


def shaping_taps(hurst: float) -> Floats:
    """The symmetric filter from FARIMA values to fractional noise, for an index above 1/2."""
    taps = _centred(_exact_amplitude(2 * hurst + 1), _FREQUENCIES // 2)
    taps[[0, -1]] /= 2  # these two are one tap of the periodic filter
    # sin(pi H) is taken at 1 - H, where it keeps its digits as H nears 1.
    return math.sqrt(math.gamma(2 * hurst + 1) * math.sin(math.pi * (1 - hurst))) * taps


def _smooth_amplitude(power: float) -> Floats:
    """sinc(x)^(power / 2) as a cubic in sin(pi x)^2: a short filter that is right near 0."""
    square = _frequencies().sine ** 2
    # Expand (power / 2) log(y / arcsin y) in y^2, with y = sin(pi x), and then its exponential.
    a, b, c = (-power / 2 * term for term in (1 / 6, 11 / 180, 191 / 5670))
    quadratic = b + a * a / 2
    cubic = c + a * b + a**3 / 6
    return 1 + square * (a + square * (quadratic + square * cubic))


def _rough_taps(power: float, passed: Floats) -> Floats:
    """The taps of the noise that a filter of amplitude `passed` leaves out of fractional noise.

    What the filter leaves out of the *path* has a smooth and positive spectrum. So that spectrum is
    factored, and the taps are then differenced to give increments.
    """
    grid = _frequencies()
    missed = _aliases(power)
    own = np.sinc(grid.x[1:]) ** power - passed[1:] ** 2
    missed[1:] += own * (2 * grid.sine[1:]) ** -power
    return np.diff(_centred(np.sqrt(missed), _ROUGH_REACH), prepend=0, append=0)


def _root(delta: float) -> Floats:
    """The Cholesky factor that turns white noise into the FARIMA values of the root window."""
    covariance = farima_matrix(delta, delta, ROOT_WINDOW, ROOT_WINDOW)
    root = np.zeros((ROOT_WINDOW, ROOT_WINDOW + SINGLE_LANES))
    root[:, :ROOT_WINDOW] = np.linalg.cholesky(covariance).T
    return root


def fractional_noise(hurst: float) -> FractionalNoise:
    """The root and the filters for any Hurst index in (0, 1)."""
    grid = _frequencies()
    delta = hurst - 0.5
    power = 2 * hurst + 1
    # The spectrum of fractional noise is this constant times FARIMA's, times `amplitude` squared.
    gain = math.sqrt(math.gamma(power) * math.sin(math.pi * hurst))
    if hurst >= 0.5:
        amplitude = _exact_amplitude(power)
        rough_taps = np.zeros(0)
    else:  # the aliases' cusp at 0 would give that amplitude a long tail
        amplitude = _smooth_amplitude(power)
        rough_taps = gain * _rough_taps(power, amplitude)

    reach = _FREQUENCIES // 4
    long = causal_pair(delta, grid.wavelet, LAST_TAPS + reach)
    shaping = _centred(amplitude, reach)
    kept = slice(reach - _LEAD, reach - _LEAD + LAST_TAPS)
    last = FilterPair(np.convolve(long.u, shaping)[kept], np.convolve(long.v, shaping)[kept])
    early = FilterPair(long.u[:TAPS], long.v[:TAPS])
    return FractionalNoise(
        _root(delta), polyphase(early, delta), gain * polyphase(last, delta), rough_taps
    )


class _CovarianceMap(NamedTuple):
    """One refinement turns an autocovariance c, averaged over positions, into matrix c + added."""

    matrix: Floats
    added: Floats


def _autocorrelation(taps: Floats, lags: int) -> Floats:
    """The autocorrelation of a filter whose taps are over (k, phase), at the first `lags` lags."""
    in_order = taps[::-1].ravel()
    return np.correlate(np.concatenate([in_order, np.zeros(lags - 1)]), in_order)


def _covariance_map(taps: Floats, lags: int) -> _CovarianceMap:
    of_coarse = _autocorrelation(taps[:, COARSE], 3 * lags)
    fine = np.arange(lags)[:, None]
    coarse = 2 * np.arange(lags)
    matrix = of_coarse[np.abs(fine - coarse)] + of_coarse[fine + coarse] * (coarse > 0)
    return _CovarianceMap(matrix / 2, _autocorrelation(taps[:, DETAIL], lags) / 2)


def mean_variance(field: FractionalNoise, depth: int) -> float:
    """The variance that the filters really give, averaged over the cells."""
    covariance = field.root[0, 0] * field.root[0, :LAST_TAPS]
    early = _covariance_map(field.taps, LAST_TAPS)
    for level in [early] * (depth - 1) + [_covariance_map(field.last_taps, LAST_TAPS)]:
        covariance = level.matrix @ covariance + level.added
    return float(covariance[0])
