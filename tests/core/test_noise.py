import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from hermsim_core import Hermite, sample
from hermsim_core.gaussian.noise import Noise, padded_normals
from hermsim_core.kernels import normals


@njit
def words(key, counter):
    state = normals.philox(key, (counter[0], counter[1], counter[2], counter[3]))
    first, out = np.array(state), np.empty(50, np.uint64)
    for i in range(50):
        out[i], state = normals.sfc64(state)
    return first, out


def test_the_bit_generators_are_numpys():
    key, counter = np.array([2**64 - 3, 99], np.uint64), np.array([7, 2**64 - 1, 5, 0], np.uint64)
    state, stream = words(key, counter)
    # NumPy steps its counter before it draws.
    before = counter - np.array([1, 0, 0, 0], np.uint64)
    np.testing.assert_array_equal(state, np.random.Philox(key=key, counter=before).random_raw(4))
    twin = np.random.SFC64(0)
    twin.state = twin.state | {"state": {"state": state}}
    np.testing.assert_array_equal(stream, twin.random_raw(50))


def test_the_ziggurat_has_layers_of_equal_area():
    areas = normals.WIDTHS[1:-1] * np.diff(normals.HEIGHTS[1:])
    tail = math.sqrt(2 * math.pi) * stats.norm.sf(normals.EDGE)
    np.testing.assert_allclose(areas, normals.EDGE * normals.HEIGHTS[1] + tail, rtol=1e-9)


def test_draws_are_normal_into_the_tails():
    count = 2**24
    x = padded_normals(Noise.from_seed(1, [0]), 3, -1000, count)[0, :count]
    edges = np.concatenate(
        [[-np.inf, -4.6, -4.3], np.linspace(-4.04, 4.04, 400), [4.3, 4.6, np.inf]]
    )
    seen, expected = np.histogram(x, edges)[0], count * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(seen, expected).pvalue > 1e-3
    assert stats.chisquare(np.histogram(1.003 * x, edges)[0], expected).pvalue < 1e-3


def test_seeds_replicates_streams_and_blocks_are_uncorrelated():
    count = 2**16
    rows = [
        row[:count]
        for seed in (0, 1)
        for stream in (-1, 0, 1)
        for start in (0, 1, 256)
        for row in padded_normals(Noise.from_seed(seed, [0, 1]), stream, start, count)
    ]
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4.5 / count**0.5


@given(st.integers(-1000, 1000), st.integers(1, 700))
def test_a_value_depends_on_its_index_alone(start, count):
    noise = Noise.from_seed(5, [3])
    whole = padded_normals(noise, 0, -1000, 2700)[0]
    np.testing.assert_array_equal(
        padded_normals(noise, 0, start, count)[0, :count], whole[start + 1000 :][:count]
    )


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.SeedSequence, np.random.PCG64, lambda n: [n, 1]]
)
def test_anything_that_seeds_numpy_seeds_a_path(make):
    first, again, other = (sample(Hermite(1, 0.7), 8, rng=make(n)) for n in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_generator_moves_on():
    generator = np.random.default_rng(1)
    assert (
        sample(Hermite(1, 0.7), 1, rng=generator)[1] != sample(Hermite(1, 0.7), 1, rng=generator)[1]
    )
