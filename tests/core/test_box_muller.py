"""`Lattice`'s generator of normals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from hermsim_core import Noise
from hermsim_core.kernels.box_muller import BLOCK, COUNTERS, box_muller, normals, philox
from hermsim_core.kernels.lanes import make_load, store

KEY = Noise.from_seed(1, [0]).key
load_words = make_load(COUNTERS)
load_half = make_load(BLOCK // 2)


def draw(count, replicates=(0,), stream=0, start=0, key=KEY):
    return normals(key, np.array(replicates), stream, start, count)


@njit
def encrypt(key, words):
    a, b = load_words(words, (0, 0)), load_words(words, (1, 0))
    c, d = load_words(words, (2, 0)), load_words(words, (3, 0))
    for row, lanes in enumerate(philox(key, (a, b, c, d))):
        store(words, (row, 0), lanes)


@njit
def transform(upper, lower):
    out = np.empty((2, len(upper)), np.float32)
    for i in range(0, len(upper), BLOCK // 2):
        x, y = box_muller(load_half(upper, i), load_half(lower, i))
        store(out, (0, i), x)
        store(out, (1, i), y)
    return out


# The known answers that come with Random123.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_the_bits_are_philoxs(counter, key, answer):
    words = np.repeat(np.array(counter, np.uint64)[:, None], COUNTERS, axis=1)
    encrypt(np.array(key, np.uint32).view(np.int64)[0], words)
    assert (words.T % 2**32).tolist() == [answer] * COUNTERS


def test_the_transform_is_right_out_to_seven_deviations():
    rng = np.random.default_rng(1)
    upper = np.floor(2.0 ** rng.uniform(-1, 31, 2**16)).astype(np.int32)
    lower = rng.integers(-(2**31), 2**31, 2**16).astype(np.int32)
    radius = np.sqrt(-2 * np.log((upper * 512.0 + lower % 512 + 0.5) / 2**40))
    angle = (lower // 512 + 0.5) * np.pi / 2**23
    exact = radius * np.array([np.cos(angle), np.sin(angle)])
    # Near radius 0 the root magnifies the rounding of the uniform number.
    assert (np.abs(transform(upper, lower) - exact) < 3e-7 * (radius + 1 / radius)).all()
    assert np.abs(exact).max(axis=1).min() > 7


def test_draws_are_normal_into_the_tails():
    inner = np.linspace(-4.04, 4.04, 400)
    edges = np.concatenate([[-np.inf, -5, -4.6, -4.3], inner, [4.3, 4.6, 5, np.inf]])
    seen = stretched = 0
    for replicate in range(8):
        x = np.sort(draw(2**23, [replicate])[0])
        seen += np.diff(x.searchsorted(edges))
        stretched += np.diff(x.searchsorted(edges / 1.001))
    expected = 2**26 * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(seen, expected).pvalue > 1e-3
    assert stats.chisquare(stretched, expected).pvalue < 1e-3


def assert_independent(rows):
    """The two normals of one radius are uncorrelated anyway, so their squares are tested too."""
    both = np.concatenate([rows, rows**2])
    scores = (np.corrcoef(both) - np.eye(len(both))) * rows.shape[1] ** 0.5
    # A normal and its own square have a noisier correlation, and are not meant to be independent.
    scores[np.eye(len(both), k=len(rows), dtype=bool)] = 0
    assert np.abs(np.triu(scores)).max() < stats.norm.isf(1e-3 / len(both) ** 2)


def test_lanes_and_neighbouring_blocks_are_independent():
    lanes = draw(2**16 * 2 * BLOCK).reshape(-1, 2 * BLOCK).T
    assert_independent(lanes)
    with pytest.raises(AssertionError):
        assert_independent(np.array([lanes[0], lanes[1] * (1 + 0.02 * lanes[0] ** 2)]))


def test_seeds_levels_replicates_and_far_indices_are_independent():
    keys = [KEY, KEY + np.array([1, 0], np.uint64), KEY + np.array([0, 1], np.uint64)]
    rows = [
        draw(2**16, [0, 1, 2**29], stream, start, key)
        for key in keys
        for stream in (-3, -2, -1, 0, 1, 40)
        for start in (0, 2**34)
    ]
    assert_independent(np.concatenate(rows))


@given(st.integers(0, 300), st.integers(1, 300))
def test_a_value_depends_on_its_index_alone(start, count):
    np.testing.assert_array_equal(draw(count, start=start), draw(600)[:, start:][:, :count])
