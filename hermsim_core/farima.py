"""Gaussian FARIMA sequences as plain arrays."""

from typing import Any

import numpy as np

from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.gaussian.transform import TILE, depth_for, sequences
from hermsim_core.kernels.lanes import PAD
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.memory import require_memory
from hermsim_core.support.values import exponent, whole


def farima(
    delta: float,
    size: int,
    *,
    replicates: Replicates = None,
    rng: Rng | None = None,
    wavelet: Any = None,
) -> Floats:
    """A Gaussian FARIMA(0, delta, 0) sequence with innovations of unit variance.

    It is the Z of section 2 of the paper. The fast wavelet transform starts from an exact draw, so
    the long memory is not truncated.

    Parameters
    ----------
    delta : float
        The memory parameter, in (-1/2, 1/2).
    size : int
        The length of a sequence.
    replicates : int or sequence of int, optional
        A count, or the numbers of the replicates. By default, one sequence.
    rng : int or numpy.random.Generator, optional
        The seed, or what supplies one.
    wavelet : str, optional
        An orthogonal PyWavelets basis, such as "db4", in place of Meyer's.

    Returns
    -------
    numpy.ndarray
        Over (replicate, index), or over the index alone if `replicates` is None.

    Examples
    --------
    >>> hs.farima(0.3, 1000, rng=1).shape
    (1000,)
    """
    delta = exponent("delta", delta, -0.5, 0.5)
    size = whole("size", size, 1, MAX_STEPS)
    noise = Noise.from_seed(resolve_seed(rng), replicate_numbers(replicates))
    require_memory(8 * size * len(noise), f"size = {size:,}", "Ask for fewer values.")

    transform = sequences((delta,), wavelet)
    out = np.empty((len(noise), size))
    # Short sequences are made many at a time, and long ones a tile at a time.
    batch = max(1, TILE // (size + PAD))
    for row in range(0, len(noise), batch):
        rows = slice(row, row + batch)
        for start in range(0, size, TILE):
            count = min(TILE, size - start)
            block = transform.block(noise[rows], depth_for(size), start, count)
            out[rows, start : start + count] = block[:, 0, :count]
    return out[0] if replicates is None else out
