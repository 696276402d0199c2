"""Blocks of FARIMA(0, delta, 0) sequences, made alone from keyed noise."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.blas import single_threaded
from hermsim_core.checks import MAX_STEPS, exponent, require_memory, whole
from hermsim_core.kernels.cascade import cascade
from hermsim_core.kernels.lanes import PAD
from hermsim_core.noise import Noise, Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.refinement import meyer_taps, wavelet_taps
from hermsim_core.theory.covariances import joint_farima_matrix, symmetric_root

# Root cells that can be refined on each side of index 0, beyond what the filters need.
SPAN = 14
# Values made in one go: enough to dwarf the coarse levels, few enough to stay in the cache.
TILE = 2**16


@dataclass(frozen=True, eq=False)
class Farima:
    """FARIMA sequences that share their innovations, at every depth below a root level."""

    root: Floats
    taps: Floats

    def block(self, noise: Noise, depth: int, start: int, count: int) -> Floats:
        """Values over (replicate, field, index) from index `start`, in padded rows."""
        odd = start % 2
        values = cascade(
            noise.key, noise.replicates, depth, start - odd, count + odd, self.root, self.taps
        )
        return np.ascontiguousarray(values[:, :, odd:])


def _root(deltas: tuple[float, ...], window: int) -> Floats:
    fields = len(deltas)
    with single_threaded():
        root = symmetric_root(joint_farima_matrix(deltas, window))
        # A reflection sends the first noise vector to what all the sequences have in common. A
        # path then tends to the Hermite one as its exponents meet.
        mirror = np.eye(fields)[0] + fields**-0.5
        reflection = 2 * np.outer(mirror, mirror) / (mirror @ mirror) - np.eye(fields)
        root = np.einsum("aibj,bc->acji", root.reshape(fields, window, fields, window), reflection)
    padded = np.zeros((fields, fields * window, window + PAD))
    padded[:, :, :window] = root.reshape(fields, -1, window)
    return padded


@functools.lru_cache(maxsize=16)
def sequences(deltas: tuple[float, ...], wavelet: Any = None) -> Farima:
    """The transform for these exponents, with Meyer's wavelet unless another is named."""
    with single_threaded():
        taps = np.stack(
            [meyer_taps(d) if wavelet is None else wavelet_taps(d, wavelet) for d in deltas]
        )
    return Farima(_root(deltas, 2 * (taps.shape[1] + 1 + SPAN) + 1), taps)


def depth_for(cells: int) -> int:
    """The fewest halvings of one root cell that give this many cells."""
    return (cells - 1).bit_length()


def farima(
    delta: float,
    size: int,
    *,
    replicates: Replicates = None,
    rng: Rng | None = None,
    wavelet: Any = None,
) -> Floats:
    """A Gaussian FARIMA(0, delta, 0) sequence with innovations of unit variance.

    `delta` is in (-1/2, 1/2). The fast wavelet transform starts from an exact draw, so the long
    memory is not truncated. `wavelet` names an orthogonal PyWavelets basis to use in place of
    Meyer's. `replicates` and `rng` are as in `sample`.

    >>> farima(0.3, 1000, rng=1).shape
    (1000,)
    """
    delta, size = exponent("delta", delta, -0.5, 0.5), whole("size", size, 1, MAX_STEPS)
    noise = Noise.from_seed(resolve_seed(rng), replicate_numbers(replicates))
    require_memory(8 * size * len(noise), f"size = {size:,}", "Ask for fewer values.")
    transform = sequences((delta,), wavelet)
    out = np.empty((len(noise), size))
    batch = max(1, TILE // (size + PAD))
    for row in range(0, len(noise), batch):
        for start in range(0, size, TILE):
            count = min(TILE, size - start)
            block = transform.block(noise[row : row + batch], depth_for(size), start, count)
            out[row : row + batch, start : start + count] = block[:, 0, :count]
    return out[0] if replicates is None else out
