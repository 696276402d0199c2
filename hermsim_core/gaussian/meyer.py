"""The Meyer scaling function and its fractional versions."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.support.arrays import Floats

# The spectrum vanishes beyond this frequency: (2.6) of the paper.
SUPPORT = 4 * np.pi / 3
# Sampling the spectrum periodises the function. At half this period it is below 1e-16.
_PERIOD = 2048


def scaling_spectrum(xi: ArrayLike) -> Floats:
    """cos(pi/2 nu(3|xi|/(2 pi) - 1)), with nu the regularised incomplete beta function I(6, 6).

    The paper leaves nu open. This one makes the function decay like |x|^-7, which keeps every
    filter short.
    """
    ramp = np.clip(3 * np.abs(xi) / (2 * np.pi) - 1, 0.0, 1.0)
    # As a sine of the complement, it is exactly 0 outside the support.
    return np.asarray(np.sin(np.pi / 2 * special.betainc(6, 6, 1 - ramp)))


class _Samples(NamedTuple):
    xi: Floats
    spectrum: Floats


@functools.cache
def _sampled_spectrum() -> _Samples:
    xi = 2 * np.pi * np.arange(-_PERIOD, _PERIOD) / _PERIOD
    return _Samples(xi, scaling_spectrum(xi))


def fractional_scaling(delta: float, fractions: ArrayLike, shifts: ArrayLike) -> Floats:
    """Phi^delta(fraction + shift) over (fraction, shift): Definition 2.5 of the paper.

    Its spectrum is exp(-i delta xi / 2) (sin(xi/2) / (xi/2))^delta times the scaling function's.
    The shifts are whole numbers.

    >>> fractional_scaling(0.35, [0.0, 0.5], [0]).round(4).tolist()
    [[0.9356], [0.8167]]
    """
    samples = _sampled_spectrum()
    inside = np.abs(samples.xi) < SUPPORT
    xi = samples.xi[inside]
    modulus = np.sinc(xi / (2 * np.pi)) ** delta * samples.spectrum[inside]
    offsets = np.asarray(fractions, dtype=float)[:, None] - delta / 2
    spectrum = np.zeros((len(offsets), len(samples.xi)), complex)
    spectrum[:, inside] = modulus * np.exp(1j * xi * offsets)

    # At whole shifts, frequencies that lie 2 pi apart cannot be told apart.
    folded = spectrum[:, :_PERIOD] + spectrum[:, _PERIOD:]
    values = np.fft.ifft(folded).real
    whole = np.asarray(shifts)
    return np.where(np.abs(whole) < _PERIOD // 2, values[:, whole % _PERIOD], 0.0)
