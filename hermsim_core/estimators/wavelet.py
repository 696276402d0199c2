"""Abry and Veitch's wavelet regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError, show, whole
from hermsim_core.estimators.base import Estimator, slope
from hermsim_core.refinement import orthogonal_wavelet

_FEWEST_COEFFICIENTS = 4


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
        first = whole("first_octave", self.first_octave, 1, 39)
        last = self.last_octave
        vars(self).update(
            wavelet=orthogonal_wavelet(self.wavelet).name,
            first_octave=first,
            last_octave=None if last is None else whole("last_octave", last, first + 1, 40),
        )

    @property
    def shortest(self) -> int:
        lost = int(orthogonal_wavelet(self.wavelet).dec_len) - 2
        return ((_FEWEST_COEFFICIENTS + lost) << (self.last_octave or self.first_octave + 1)) - lost

    def __call__(self, increments: Floats) -> Floats:
        import pywt

        basis, smooth = orthogonal_wavelet(self.wavelet), increments
        energies, counts = [], []
        for _ in range(self.last_octave or 64):
            inside = slice(basis.dec_len // 2 - 1, smooth.shape[1] // 2)
            if inside.stop - inside.start < _FEWEST_COEFFICIENTS:
                break
            smooth, detail = (part[:, inside] for part in pywt.dwt(smooth, basis, mode="zero"))
            energies.append(np.mean(detail**2, axis=1))
            counts.append(detail.shape[1])
        used = slice(self.first_octave - 1, None)
        half = np.array(counts[used]) / 2
        logs = np.log(np.stack(energies[used], axis=1)) - special.digamma(half) + np.log(half)
        weights = 1 / special.polygamma(1, half)
        return (1 + slope(np.log(2) * np.arange(len(half)), logs, weights)) / 2
