"""The filters that take a FARIMA sequence from one level to the next.

    Z_{j+1}(n) = sum_k u(n - 2k) Z_j(k) + sum_k v(n - 2k) e_j(k)

`u` is the wavelet's low-pass filter times (1 + z)^delta, and `v` its high-pass filter times
(1 - z)^-delta. Taps are over (k, filter, phase), in the order that the kernel reads them. See
"FARIMA sequences" in docs/mathematics.md.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.meyer import scaling_spectrum
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.theory.covariances import farima_covariance, farima_matrix

# The two filters, along the second axis of the taps.
COARSE = 0
DETAIL = 1

# Meyer's filters are cut off this many coarse values to each side. With 21 or fewer, one
# refinement would move the covariance by more than 5e-7.
MEYER_REACH = 24
# What one refinement with another wavelet may move the covariance by.
_TOLERANCE = 1e-5
# Meyer's filters are computed from this many frequencies, which is far more than their length.
_FREQUENCIES = 2048


class FilterPair(NamedTuple):
    """The two filters of a refinement, on the same indices."""

    u: Floats
    v: Floats


def polyphase(pair: FilterPair, delta: float) -> Floats:
    """Split two filters of an even length into their even and odd phases: (k, filter, phase)."""
    taps = np.stack([each.reshape(-1, 2)[::-1] for each in pair], axis=1)
    # Truncation spoils the gain at frequency 0, where long memory lives. Put it back.
    missing_gain = 2.0 ** (delta - 0.5) - taps[:, COARSE].sum(axis=0)
    taps[:, COARSE] += missing_gain / len(taps)
    taps[:, DETAIL] -= taps[:, DETAIL].mean()
    return np.ascontiguousarray(taps)


class _MeyerSpectra(NamedTuple):
    omega: Floats
    low: Floats
    high: Floats


@functools.cache
def _meyer_spectra() -> _MeyerSpectra:
    omega = 2 * np.pi * np.fft.rfftfreq(_FREQUENCIES)
    low = np.sqrt(2) * scaling_spectrum(2 * omega)
    high = np.sqrt(2) * scaling_spectrum(2 * (np.pi - omega))
    return _MeyerSpectra(omega, low, high)


def meyer_taps(delta: float) -> Floats:
    """Taps for Meyer's wavelet, which is the paper's."""
    meyer = _meyer_spectra()
    z = np.exp(-1j * meyer.omega)
    # Each factor is singular only where its filter vanishes.
    u = np.fft.irfft(np.where(meyer.low > 0, 1 + z, 1) ** delta * meyer.low)
    v = np.fft.irfft(np.where(meyer.high > 0, 1 - z, 1) ** -delta * z * meyer.high)
    kept = np.arange(-2 * MEYER_REACH, 2 * MEYER_REACH + 2)
    return polyphase(FilterPair(u[kept], v[kept]), delta)


def covariance_error(taps: Floats, delta: float) -> float:
    """How far one refinement moves the exact autocovariance, as a share of the variance."""
    size = len(taps)
    u = taps[:, COARSE]
    v = taps[:, DETAIL]
    worst = 0.0
    # The shortest lags are tried, and two at which the filters overlap by half and not at all.
    for shift in (0, 1, 2, 3, size // 2, size):
        coarse = farima_matrix(delta, delta, size, size, shift)
        fine = u.T @ coarse @ u + v[: size - shift].T @ v[shift:]
        exact = farima_matrix(delta, delta, 2, 2, 2 * shift)
        worst = max(worst, np.abs(fine - exact).max())
    return float(worst / farima_covariance(delta, delta, 0))


def orthogonal_wavelet(name: Any) -> Any:
    """The PyWavelets basis of this name, if it is orthonormal to rounding."""
    import pywt

    remedy = "Name an orthogonal PyWavelets basis, such as 'db4', 'sym8' or 'coif3'."
    try:
        wavelet = name if isinstance(name, pywt.Wavelet) else pywt.Wavelet(name)
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"wavelet = {show(name)} is not a discrete wavelet. {remedy}") from None
    # PyWavelets calls "dmey" orthogonal, though it is only close to that.
    low = np.array(wavelet.rec_lo)
    overlaps = np.correlate(low, low, "full")[len(low) - 1 :: 2]
    overlaps[0] -= 1
    if not wavelet.orthogonal or np.abs(overlaps).max() > 1e-8:
        raise InputError(f"wavelet = {wavelet.name!r} is not orthonormal. {remedy}")
    return wavelet


def causal_pair(delta: float, wavelet: Any, length: int) -> FilterPair:
    """The first `length` taps of u and v, for a wavelet with finite filters."""
    n = np.arange(length)
    u = np.convolve(special.binom(delta, n), wavelet.rec_lo)
    v = np.convolve(special.binom(-delta, n) * (-1.0) ** n, wavelet.rec_hi)
    return FilterPair(u[:length], v[:length])


def wavelet_taps(delta: float, name: Any) -> Floats:
    """Taps for a PyWavelets basis, as short as keeps the covariance within the tolerance."""
    wavelet = orthogonal_wavelet(name)
    for reach in (32, 64, 128, 256, 512):
        taps = polyphase(causal_pair(delta, wavelet, 4 * reach + 2), delta)
        error = covariance_error(taps, delta)
        if error < _TOLERANCE:
            return taps
    raise InputError(
        f"wavelet = {wavelet.name!r} has too few vanishing moments for delta = {delta}: the "
        f"covariance would be off by {error:.0e}. Use a smoother one, such as 'db4'."
    )
