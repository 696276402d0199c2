"""Abry and Veitch's wavelet regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.gaussian.refinement import orthogonal_wavelet
from hermsim_core.kernels.fluctuations import wavelet_octave
from hermsim_core.kernels.scaling import for_kernel
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import settle, whole

# An octave with fewer coefficients than this is left out of the regression.
_FEWEST_COEFFICIENTS = 4
_MOST_OCTAVES = 40


@dataclass(frozen=True)
class Wavelet(Estimator):
    """(1 + s) / 2, with s the slope of log2 of the increments' wavelet energy on the octave.

    Coefficients that touch an end of the series are left out. The logarithms are corrected for
    their Gaussian bias, and weighted by the reciprocal of their Gaussian variance.
    """

    wavelet: str = "db2"
    first_octave: int = 3
    last_octave: int | None = None

    name: ClassVar[str] = "wavelet"

    def __post_init__(self) -> None:
        if not isinstance(self.wavelet, str):
            raise InputError(f"wavelet = {show(self.wavelet)} is not a name. Give one like 'db2'.")
        first = whole("first_octave", self.first_octave, 1, _MOST_OCTAVES - 1)
        last = self.last_octave
        if last is not None:
            last = whole("last_octave", last, first + 1, _MOST_OCTAVES)
        name = orthogonal_wavelet(self.wavelet).name
        settle(self, wavelet=name, first_octave=first, last_octave=last)

    @property
    def shortest(self) -> int:
        # Each octave loses this many values at the ends, and halves the rest.
        lost = int(orthogonal_wavelet(self.wavelet).dec_len) - 2
        octaves = self.last_octave or self.first_octave + 1
        return int((_FEWEST_COEFFICIENTS + lost) * 2**octaves - lost)

    def __call__(self, increments: Floats) -> Floats:
        basis = orthogonal_wavelet(self.wavelet)
        low_pass = np.array(basis.dec_lo)
        high_pass = np.array(basis.dec_hi)
        finer = for_kernel(increments)
        energies = []
        counts = []
        for octave in range(1, (self.last_octave or _MOST_OCTAVES) + 1):
            count = (finer.shape[1] - basis.dec_len) // 2 + 1
            if count < _FEWEST_COEFFICIENTS:
                break
            smooth = np.empty((len(finer), count))
            energy = wavelet_octave(finer, low_pass, high_pass, smooth)
            finer = smooth
            if octave >= self.first_octave:
                energies.append(energy)
                counts.append(count)

        # For Gaussian data an energy is about a chi-square over its degrees of freedom.
        half = np.array(counts) / 2
        logs = np.log(np.stack(energies, axis=1)) - special.digamma(half) + np.log(half)
        weights = 1 / special.polygamma(1, half)
        return (1 + slope(np.log(2) * np.arange(len(half)), logs, weights)) / 2
