"""The Meyer scaling function and its fractional versions."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.arrays import Floats

SUPPORT = 4 * np.pi / 3
# Sampling the spectrum periodises the function. At half this period it is below 1e-16.
_PERIOD = 2048


def scaling_spectrum(xi: ArrayLike) -> Floats:
    """cos(pi/2 nu(3|xi|/(2 pi) - 1)), with nu the regularised incomplete beta function I(6, 6).

    This nu makes the function decay like |x|^-7, which keeps every filter short.
    """
    ramp = np.clip(3 * np.abs(xi) / (2 * np.pi) - 1, 0.0, 1.0)
    return np.asarray(np.sin(np.pi / 2 * special.betainc(6, 6, 1 - ramp)))


@functools.cache
def _sampled_spectrum() -> tuple[Floats, Floats]:
    xi = 2 * np.pi * np.arange(-_PERIOD, _PERIOD) / _PERIOD
    return xi, scaling_spectrum(xi)


def fractional_scaling(delta: float, fractions: ArrayLike, shifts: ArrayLike) -> Floats:
    """Phi^delta(fraction + shift) over (fraction, shift), for whole shifts.

    Its spectrum is exp(-i delta xi / 2) (sin(xi/2) / (xi/2))^delta times the scaling function's.

    >>> fractional_scaling(0.35, [0.0, 0.5], [0]).round(4).tolist()
    [[0.9356], [0.8167]]
    """
    xi, meyer = _sampled_spectrum()
    inside = np.abs(xi) < SUPPORT
    offsets = np.asarray(fractions, dtype=float)[:, None] - delta / 2
    spectrum = np.zeros((len(offsets), len(xi)), complex)
    modulus = np.sinc(xi[inside] / (2 * np.pi)) ** delta * meyer[inside]
    spectrum[:, inside] = modulus * np.exp(1j * xi[inside] * offsets)
    values = np.fft.ifft(spectrum[:, :_PERIOD] + spectrum[:, _PERIOD:]).real
    whole = np.asarray(shifts)
    return np.where(np.abs(whole) < _PERIOD // 2, values[:, whole % _PERIOD], 0.0)
