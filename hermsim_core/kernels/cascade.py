"""The fast wavelet transform that refines FARIMA sequences from a root window to a fine level."""

import numpy as np

from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.kernels.lanes import LANES, PAD, fill, fma, load, store, store_alternating
from hermsim_core.kernels.normals import fill_normals
from hermsim_core.support.arrays import Floats, Ints, Words

# Streams from 0 up hold the details of each depth. Streams from here down hold the root's noise.
ROOT_STREAM = -16


@inlined
def _draw_root(root: Floats, noise: Floats, start: int, count: int, out: Floats) -> None:
    """out[f, i] = sum_k root[f, k, start + i] noise[k]"""
    for field in range(root.shape[0]):
        for i in range(0, count, LANES):
            total = fill(0.0)
            for k in range(root.shape[1]):
                total = fma(noise[k], load(root, (field, k, start + i)), total)
            store(out, (field, i), total)


@inlined
def _refine(taps: Floats, coarse: Floats, skip: int, noise: Floats, n: int, out: Floats) -> None:
    """out[2i + p] = sum_k taps[k, 0, p] coarse[skip + i + k] + taps[k, 1, p] noise[i + k]"""
    for i in range(0, n, LANES):
        even = odd = fill(0.0)
        for k in range(len(taps)):
            z = load(coarse, skip + i + k)
            e = load(noise, i + k)
            even = fma(taps[k, 1, 0], e, fma(taps[k, 0, 0], z, even))
            odd = fma(taps[k, 1, 1], e, fma(taps[k, 0, 1], z, odd))
        store_alternating(out, 2 * i, even, odd)


@kernel("f8[:, :, ::1](u8[::1], i8[::1], i8, i8, i8, f8[:, :, ::1], f8[:, :, :, ::1])")
def cascade(
    key: Words, replicates: Ints, depth: int, start: int, count: int, root: Floats, taps: Floats
) -> Floats:
    """`count` values of each sequence, `depth` levels below the root, from an even `start`.

    The result is over (replicate, field, index), in padded rows.
    """
    fields = taps.shape[0]
    reach = taps.shape[1] // 2
    window = root.shape[1] // fields

    # Level j needs the indices from low[j] up to high[j]: half of those of the next level, and
    # the neighbours that the filters reach.
    low = np.empty(depth + 1, np.int64)
    high = np.empty(depth + 1, np.int64)
    low[depth] = start
    high[depth] = start + count
    for j in range(depth, 0, -1):
        low[j - 1] = low[j] // 2 - reach
        high[j - 1] = (high[j] + 1) // 2 + reach
    if start % 2 or low[0] < -(window // 2) or high[0] > window // 2 + 1:
        raise IndexError("the block starts at an odd index or lies outside the root window")

    room = max(count // 2 + 4 * reach + 8, window) + PAD  # the longest level but the last
    noise = np.empty(max(room, fields * window))
    work = np.empty((2, fields, room))  # levels take turns in these two
    out = np.empty((len(replicates), fields, count + PAD))
    for row in range(len(replicates)):
        replicate = replicates[row]
        for field in range(fields):
            fill_normals(key, replicate, ROOT_STREAM - field, 0, window, noise[field * window :])
            # Later kernels read the padding, and stray denormal numbers there would slow them.
            store(out, (row, field, count), fill(0.0))
            store(out, (row, field, count + LANES), fill(0.0))
        fine = work[0] if depth else out[row]
        _draw_root(root, noise, low[0] + window // 2, high[0] - low[0], fine)
        for j in range(depth):
            coarse = fine
            fine = work[(j + 1) % 2] if j + 1 < depth else out[row]
            # A refined row starts at an even index, which may be one before the first needed.
            skip = low[j] % 2 if j else 0
            n = high[j] - low[j]
            fill_normals(key, replicate, j, low[j], n, noise)
            for field in range(fields):
                _refine(taps[field], coarse[field], skip, noise, n - 2 * reach, fine[field])
    return out
