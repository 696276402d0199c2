"""Standard normal values addressed by (key, replicate, stream, index).

Philox4x64-10 turns the address of a block into the state of an SFC64 generator, and a ziggurat
turns that generator's words into the block's normals. Both generators are NumPy's, bit for bit.
They are written out here because building a NumPy generator costs as much as thousands of draws,
and because NumPy does not promise to keep its normals from one release to the next.
"""

import math

import numpy as np

from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.kernels.lanes import PAD
from hermsim_core.support.arrays import Floats, Ints, Words

BLOCK = 256
LAYERS = 1024
# The edge of the base layer for which LAYERS layers of equal area end exactly at the mode.
EDGE = 4.038849846109505

Word = np.uint64
State = tuple[Word, Word, Word, Word]


def _layer_widths() -> Floats:
    """Stack rectangles that each have the area of the base layer with its tail."""
    height = math.exp(-0.5 * EDGE**2)
    area = EDGE * height + math.sqrt(math.pi / 2) * math.erfc(EDGE / math.sqrt(2))
    widths = [area / height, EDGE]
    while len(widths) < LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


WIDTHS = _layer_widths()
_SCALED_WIDTHS = WIDTHS * 2.0**-52
HEIGHTS = np.exp(-0.5 * WIDTHS**2)


@inlined
def _high_product(a: Word, b: Word) -> Word:
    """The upper 64 bits of a b, from products of halves."""
    half = Word(32)
    mask = Word(0xFFFFFFFF)
    middle = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    carry = ((a & mask) * (b >> half) + (middle & mask)) >> half
    return (a >> half) * (b >> half) + (middle >> half) + carry


@inlined
def philox(key: Words, counter: State) -> State:
    """Philox4x64-10 of Salmon and others, with their multipliers and key increments."""
    first = Word(0xD2E7470EE14C6C93)
    second = Word(0xCA5A826395121157)
    left = key[0]
    right = key[1]
    a, b, c, d = counter
    for _ in range(10):
        new_a = _high_product(second, c) ^ b ^ left
        new_c = _high_product(first, a) ^ d ^ right
        b = second * c
        d = first * a
        a = new_a
        c = new_c
        left += Word(0x9E3779B97F4A7C15)
        right += Word(0xBB67AE8584CAA73B)
    return a, b, c, d


@inlined
def sfc64(state: State) -> tuple[Word, State]:
    """The next word of Doty-Humphrey's SFC64, and its next state."""
    a, b, c, count = state
    word = a + b + count
    rotated = (c << Word(24)) | (c >> Word(40))
    return word, (b ^ (b >> Word(11)), c + (c << Word(3)), rotated + word, count + Word(1))


@inlined
def _uniform(state: State) -> tuple[float, State]:
    """A uniform value in (0, 1], so that it has a logarithm."""
    word, state = sfc64(state)
    return (float(np.int64(word >> Word(11))) + 1.0) * 2.0**-53, state


@inlined
def _normal(state: State) -> tuple[float, State]:
    """Marsaglia and Tsang's ziggurat. A word's low bits pick the layer, and its high bits x."""
    while True:
        word, state = sfc64(state)
        layer = word & Word(LAYERS - 1)
        x = (float(np.int64(word) >> 11) + 0.5) * _SCALED_WIDTHS[layer]
        above = layer + Word(1)
        if abs(x) < WIDTHS[above]:  # wholly under the density, as nearly all draws are
            return x, state
        u, state = _uniform(state)
        if layer == 0:
            while True:  # Marsaglia's method for the tail
                v, state = _uniform(state)
                excess = -math.log(u) / EDGE
                if excess * excess < -2 * math.log(v):
                    return math.copysign(EDGE + excess, x), state
                u, state = _uniform(state)
        if HEIGHTS[layer] + u * (HEIGHTS[above] - HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x, state


@inlined
def fill_normals(
    key: Words, replicate: int, stream: int, start: int, count: int, out: Floats
) -> None:
    """Put the normals of indices `start` to `start + count` at the head of `out`."""
    # Index 0 lies in the middle of a block, so the few values of a coarse level need only one.
    first = start + BLOCK // 2
    for block in range(first // BLOCK, (first + count - 1) // BLOCK + 1):
        state = philox(key, (Word(replicate), Word(stream), Word(block), Word(0)))
        offset = block * BLOCK - first
        for _ in range(offset, 0):
            _, state = _normal(state)
        for position in range(max(offset, 0), min(offset + BLOCK, count)):
            out[Word(position)], state = _normal(state)


@kernel("f8[:, ::1](u8[::1], i8[::1], i8, i8, i8)")
def normals(key: Words, replicates: Ints, stream: int, start: int, count: int) -> Floats:
    """Normals over (replicate, index), in padded rows."""
    out = np.zeros((len(replicates), count + PAD))
    for row in range(len(replicates)):
        fill_normals(key, replicates[row], stream, start, count, out[row])
    return out
