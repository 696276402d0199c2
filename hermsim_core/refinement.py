"""The filters that take a FARIMA sequence from one level to the next.

    Z_{j+1}(n) = sum_k u(n - 2k) Z_j(k) + sum_k v(n - 2k) e_j(k)

`u` is the wavelet's low-pass filter times (1 + z)^delta, and `v` its high-pass filter times
(1 - z)^-delta. Taps are over (k, filter, phase), in the order that the kernel reads them.
"""

import functools
from typing import Any

import numpy as np
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError, show
from hermsim_core.meyer import scaling_spectrum
from hermsim_core.theory.covariances import farima_covariance, farima_matrix

MEYER_REACH = 24
_TOLERANCE = 1e-5
_POINTS = 2048


def _polyphase(u: Floats, v: Floats, delta: float) -> Floats:
    """Arrange filters given on n = -2 reach, ..., 2 reach + 1."""
    taps = np.stack([u.reshape(-1, 2)[::-1], v.reshape(-1, 2)[::-1]], axis=1)
    # Truncation spoils the gain at frequency 0, where long memory lives. Put it back.
    taps[:, 0] += (2.0 ** (delta - 0.5) - taps[:, 0].sum(axis=0)) / len(taps)
    taps[:, 1] -= taps[:, 1].mean()
    return np.ascontiguousarray(taps)


@functools.cache
def _meyer_pair() -> tuple[Floats, Floats, Floats]:
    omega = 2 * np.pi * np.fft.rfftfreq(_POINTS)
    low, high = (np.sqrt(2) * scaling_spectrum(2 * w) for w in (omega, np.pi - omega))
    return omega, low, high


def meyer_taps(delta: float) -> Floats:
    omega, low, high = _meyer_pair()
    z = np.exp(-1j * omega)
    # Each factor is singular only where its filter vanishes.
    u = np.fft.irfft(np.where(low > 0, 1 + z, 1) ** delta * low)
    v = np.fft.irfft(np.where(high > 0, 1 - z, 1) ** -delta * z * high)
    n = np.arange(-2 * MEYER_REACH, 2 * MEYER_REACH + 2)
    return _polyphase(u[n], v[n], delta)


def covariance_error(taps: Floats, delta: float) -> float:
    """How far one refinement moves the exact autocovariance, as a share of the variance."""
    size, worst = len(taps), 0.0
    for shift in (0, 1, 2, 3, size // 2, size):
        coarse = farima_matrix(delta, delta, size, size, shift)
        fine = taps[:, 0].T @ coarse @ taps[:, 0]
        fine += taps[: size - shift, 1].T @ taps[shift:, 1]
        worst = max(worst, np.abs(fine - farima_matrix(delta, delta, 2, 2, 2 * shift)).max())
    return float(worst / farima_covariance(delta, delta, 0))


def orthogonal_wavelet(name: Any) -> Any:
    """The PyWavelets basis of this name, if it is orthonormal to rounding."""
    import pywt

    remedy = "Name an orthogonal PyWavelets basis, such as 'db4', 'sym8' or 'coif3'."
    try:
        wavelet = name if isinstance(name, pywt.Wavelet) else pywt.Wavelet(name)
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"wavelet = {show(name)} is not a discrete wavelet. {remedy}") from None
    low = np.array(wavelet.rec_lo)
    overlaps = np.correlate(low, low, "full")[len(low) - 1 :: 2]
    if not wavelet.orthogonal or np.abs(overlaps - (np.arange(len(overlaps)) == 0)).max() > 1e-8:
        raise InputError(f"wavelet = {wavelet.name!r} is not orthonormal. {remedy}")
    return wavelet


def wavelet_taps(delta: float, name: Any) -> Floats:
    """Taps for a PyWavelets basis, as short as keeps the covariance within the tolerance."""
    wavelet = orthogonal_wavelet(name)
    for reach in (32, 64, 128, 256, 512):
        n = np.arange(4 * reach + 2)
        u = np.convolve(special.binom(delta, n), wavelet.rec_lo)[: len(n)]
        v = np.convolve(special.binom(-delta, n) * (-1.0) ** n, wavelet.rec_hi)[: len(n)]
        taps = _polyphase(u, v, delta)
        if (error := covariance_error(taps, delta)) < _TOLERANCE:
            return taps
    raise InputError(
        f"wavelet = {wavelet.name!r} has too few vanishing moments for delta = {delta}: the "
        f"covariance would be off by {error:.0e}. Use a smoother one, such as 'db4'."
    )
