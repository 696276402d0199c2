"""Standard normal values addressed by (key, replicate, stream, index), for `Lattice`.

Philox4x32-10 turns an address into four numbers, and Box and Muller's transform turns each two of
those into two normals. Nothing branches, so all of it runs in vector lanes. The transform is in
single precision, with sums and products that are never fused, so every processor gives the same
bits.
"""

import math
from typing import Any

import numpy as np

from hermsim_core.kernels.compiler import compiled_once, inlined, kernel
from hermsim_core.kernels.lanes import convert, make_lane_numbers, make_load, sqrt, store, view
from hermsim_core.support.arrays import Floats, Ints, Singles, Words

Lanes = Any
State = tuple[Lanes, Lanes, Lanes, Lanes]

# The lanes are the same on every processor, as they decide which normal has which index.
COUNTERS = 8
BLOCK = 4 * COUNTERS
_HALF = BLOCK // 2
# How many entries `fill_normals` may write besides the values that are asked for.
SPARE = 2 * BLOCK
_lane_numbers = make_lane_numbers(COUNTERS)
_load_half = make_load(_HALF)

# Taylor's series, from the highest power down. Each is good to single precision on its range.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(6, -1, -1))
_ARTANH = tuple(1 / (2 * k + 1) for k in range(3, -1, -1))
_BITS_OF_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
_SIGN_BIT = -(2**31)


@inlined
def _round(key: int, number: int, state: State) -> State:
    """One round of Philox4x32, with the multipliers and key increments of Salmon and others."""
    a, b, c, d = state
    left = key + number * 0x9E3779B9
    right = (key >> 32) + number * 0xBB67AE85
    first = (a & 0xFFFFFFFF) * 0xD2511F53
    second = (c & 0xFFFFFFFF) * 0xCD9E8D57
    return (second >> 32) ^ (b ^ left), second, (first >> 32) ^ (d ^ right), first


@inlined
def _five_rounds(key: int, first: int, state: State) -> State:
    """Five rounds of Philox. They are written out, as the compiler would keep a slower loop."""
    state = _round(key, first, state)
    state = _round(key, first + 1, state)
    state = _round(key, first + 2, state)
    state = _round(key, first + 3, state)
    return _round(key, first + 4, state)


@inlined
def philox(key: int, counter: State) -> State:
    """Philox4x32-10 of Salmon and others. Its 32-bit numbers are the low halves of words."""
    return _five_rounds(key, 5, _five_rounds(key, 0, counter))


@inlined
def _packed(first: Lanes, second: Lanes) -> Lanes:
    """The numbers in the low halves of both, as the bits of single floats."""
    return view((first & 0xFFFFFFFF) ^ (second << 32), np.float32)


@inlined
def _series(terms: tuple[float, ...], square: Lanes) -> Lanes:
    """A polynomial in `square` by Horner's rule. The terms start with the highest power."""
    total = terms[0] * square + terms[1]
    for term in terms[2:]:
        total = total * square + term
    return total


@inlined
def _log(u: Lanes) -> Lanes:
    """The logarithm of u.

    Write u = 2^e m, with m between the square roots of 1/2 and 2. Then log u is
    e log 2 + 2 artanh(s), where s = (m - 1) / (m + 1).
    """
    bits = view(u, np.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 23
    m = view(bits - (exponent << 23), np.float32)
    s = (m - 1) / (m + 1)
    return convert(exponent, np.float32) * math.log(2) + 2 * s * _series(_ARTANH, s * s)


@inlined
def box_muller(upper: Lanes, lower: Lanes) -> tuple[Lanes, Lanes]:
    """Two standard normals from 64 random bits, which are given as two halves.

    The radius takes 40 bits, and so reaches 7.5. The angle takes 23 bits, and a sign the last one.
    """
    coarse = convert(upper & 0x7FFFFFFF, np.float32) * 2.0**-31
    fine = convert(lower & 0x1FF, np.float32) * 2.0**-40 + 2.0**-41
    radius = sqrt(-2 * _log(coarse + fine))

    angle = (convert(lower >> 9, np.float32) + 0.5) * (math.pi * 2.0**-23)  # within pi / 2 of 0
    square = angle * angle
    signed = view(view(radius, np.int32) ^ (upper & _SIGN_BIT), np.float32)
    x = signed * _series(_COSINE, square)
    y = radius * angle * _series(_SINE, square)
    return x, y


@compiled_once
def fill_normals(
    key: Words, replicate: int, stream: int, start: int, count: int, out: Singles
) -> int:
    """Put whole blocks of normals into `out`, and give the position there of index `start`."""
    first, skipped = divmod(start, BLOCK)
    blocks = (skipped + count + BLOCK - 1) // BLOCK
    zeros = _lane_numbers() & 0
    cipher_key: Any = np.int64(key[0])
    more_key = zeros + key[1]
    for n in range(blocks):
        # The counter has 48 bits of index, 16 of stream, the replicate, and more of the key.
        index = (first + n) * COUNTERS
        place = ((index >> 32) & 0xFFFF) | (stream << 16)
        counter = (_lane_numbers() + index, zeros + place, zeros + replicate, more_key)
        a, b, c, d = philox(cipher_key, counter)
        store(out, n * BLOCK, _packed(a, c))
        store(out, n * BLOCK + _HALF, _packed(b, d))
    # In one loop, the two halves of the work would not fit into the registers.
    for at in range(0, blocks * BLOCK, BLOCK):
        upper = view(_load_half(out, at), np.int32)
        lower = view(_load_half(out, at + _HALF), np.int32)
        x, y = box_muller(upper, lower)
        store(out, at, x)
        store(out, at + _HALF, y)
    return skipped


@kernel("f8[:, ::1](u8[::1], i8[::1], i8, i8, i8)")
def normals(key: Words, replicates: Ints, stream: int, start: int, count: int) -> Floats:
    """Normals over (replicate, index)."""
    out = np.empty((len(replicates), count))
    values = np.empty(count + SPARE, np.float32)
    for row in range(len(replicates)):
        skipped = fill_normals(key, replicates[row], stream, start, count, values)
        for i in range(count):
            out[row, i] = values[skipped + i]
    return out


@kernel("f8(u8[::1], i8[::1], i8)")
def fill_rows(key: Words, replicates: Ints, count: int) -> float:
    """Draw normals into one buffer, and keep zeros: the floor of `Lattice`'s time."""
    values = np.empty(count + SPARE, np.float32)
    total = 0.0
    for replicate in replicates:
        fill_normals(key, replicate, 0, 0, count, values)
        total += values[0]
    return total
