"""Noise that stands in for the details which a method's cells leave out.

It is a moving average of white innovations, one to a step, whose taps make the covariance exact.
See "Compensated" in docs/mathematics.md.
"""

import numpy as np
from scipy import special

from hermsim_core.gaussian.meyer import scaling_spectrum
from hermsim_core.methods.parts.cells import true_variance
from hermsim_core.methods.parts.field import MEMORY, Field
from hermsim_core.support.arrays import Floats

_FREQUENCIES = 1024
# The shortest filter is taken that is within this share of a step's variance of the best one.
_TOLERANCE = 1e-7
_GAUSSIAN_REACH = 32


def autocovariance(taps: Floats, size: int) -> Floats:
    """That of a moving average of white noise, at lags 0 up to `size`."""
    found = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    return np.pad(found, (0, size - len(found)))


def summed_to_steps(by_cell: Floats, oversample: int, size: int) -> Floats:
    """The autocovariance of sums of `oversample` cells at lags 0 up to `size`, from the cells'."""
    cell_lags = np.arange(1 - len(by_cell), len(by_cell))
    step_lags = np.arange(size)
    pairs = np.maximum(oversample - np.abs(cell_lags - oversample * step_lags[:, None]), 0)
    return np.asarray(pairs @ by_cell[np.abs(cell_lags)])


def spectral_root(target: Floats) -> Floats:
    """The symmetric filter with this autocovariance. Negative indices hold its left half."""
    spectrum = np.fft.rfft(np.concatenate([target, target[-2:0:-1]])).real
    return np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)))


def centred(root: Floats, reach: int) -> Floats:
    """The taps from -reach to reach."""
    return root[np.arange(-reach, reach + 1)]


def moving_average(field: Field, oversample: int) -> Floats:
    """Symmetric taps whose autocovariance is what steps of `oversample` cells lack."""
    target = summed_to_steps(field.residual(), oversample, _FREQUENCIES // 2 + 1)
    root = spectral_root(target)
    choices = [centred(root, reach) for reach in range(MEMORY // oversample + 9)]
    errors = [np.abs(autocovariance(taps, len(target)) - target).max() for taps in choices]
    good_enough = min(errors) + _TOLERANCE * true_variance(field.process, oversample)
    return next(taps for taps, error in zip(choices, errors, strict=True) if error < good_enough)


def gaussian_moving_average(hurst: float) -> Floats:
    """The taps at order 1, for steps of one cell.

    What the projection misses of the *path* is stationary there. Its spectrum is smooth and
    positive, and is factored in place of that of the increments, which vanishes at 0.
    """
    x = np.fft.rfftfreq(_FREQUENCIES)[1:]
    power = 2 * hurst + 1
    # The path's spectrum is |xi|^-power. Meyer's function passes a frequency and one alias of it.
    own = 2 * np.pi * x
    alias = 2 * np.pi * (x - 1)
    passed_own = scaling_spectrum(own) * (1j * own) ** (-power / 2)
    passed_alias = scaling_spectrum(alias) * (1j * alias) ** (-power / 2)
    all_aliases = (2 * np.pi) ** -power * (special.zeta(power, 1 + x) + special.zeta(power, 1 - x))

    # The true spectrum less |passed_own + passed_alias|^2, arranged so that nothing large cancels.
    missed = own**-power * scaling_spectrum(alias) ** 2 + all_aliases
    missed -= np.abs(passed_alias) ** 2 + 2 * (passed_own * passed_alias.conj()).real
    at_zero = 2 * (2 * np.pi) ** -power * special.zeta(power)
    root = np.fft.irfft(np.sqrt(np.concatenate([[at_zero], missed])))
    return np.diff(centred(root, _GAUSSIAN_REACH), prepend=0, append=0)
