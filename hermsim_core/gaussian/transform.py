"""Blocks of FARIMA(0, delta, 0) sequences, each made alone from keyed noise.

A window at a root level is drawn from its exact covariance, and the fast wavelet transform refines
it. See "FARIMA sequences" in docs/mathematics.md.

The sequences of one process are drawn jointly. Those of two processes share their normal values,
but each root window has only its own covariance. So two values of H have nearly, and not exactly,
the same Brownian motion.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.refinement import meyer_taps, wavelet_taps
from hermsim_core.kernels.cascade import cascade
from hermsim_core.kernels.lanes import PAD
from hermsim_core.support.arrays import Floats
from hermsim_core.support.blas import single_threaded
from hermsim_core.theory.covariances import joint_farima_matrix, symmetric_root

# Root cells that can be refined on each side of index 0, beyond what the filters need.
SPAN = 14
# Values made in one go: enough to dwarf the coarse levels, few enough to stay in the cache.
TILE = 2**16


@dataclass(frozen=True, eq=False)
class Farima:
    """FARIMA sequences that share their innovations, at every depth below a root level."""

    root: Floats  # from white noise to the root window: (field, noise, index), in padded rows
    taps: Floats  # (field, k, filter, phase)

    def block(self, noise: Noise, depth: int, start: int, count: int) -> Floats:
        """Values over (replicate, field, index) from index `start`, in padded rows."""
        # The kernel makes values in pairs, from an even index.
        odd = start % 2
        values = cascade(
            noise.key, noise.replicates, depth, start - odd, count + odd, self.root, self.taps
        )
        return np.ascontiguousarray(values[:, :, odd:])


def _root(deltas: tuple[float, ...], window: int) -> Floats:
    """The map from white noise to `window` values of each sequence."""
    fields = len(deltas)
    with single_threaded():
        root = symmetric_root(joint_farima_matrix(deltas, window))
        root = root.reshape(fields, window, fields, window)
        # A reflection sends the first noise vector to what all the sequences have in common. A
        # path then tends to the Hermite one as its exponents meet.
        mirror = np.eye(fields)[0] + fields**-0.5
        reflection = 2 * np.outer(mirror, mirror) / (mirror @ mirror) - np.eye(fields)
        root = np.einsum("aibj,bc->acji", root, reflection)
    padded = np.zeros((fields, fields * window, window + PAD))
    padded[:, :, :window] = root.reshape(fields, -1, window)
    return padded


@functools.lru_cache(maxsize=16)
def sequences(deltas: tuple[float, ...], wavelet: Any = None) -> Farima:
    """The FARIMA sequences with these exponents, by Meyer's wavelet unless another is named."""
    with single_threaded():
        if wavelet is None:
            taps = np.stack([meyer_taps(delta) for delta in deltas])
        else:
            taps = np.stack([wavelet_taps(delta, wavelet) for delta in deltas])
    # Each level needs some neighbours from the level above. At the root they add up to the length
    # of one filter.
    each_side = taps.shape[1] + 1 + SPAN
    return Farima(_root(deltas, window=2 * each_side + 1), taps)


def depth_for(cells: int) -> int:
    """The fewest halvings of one root cell that give this many cells."""
    return (cells - 1).bit_length()
