import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hermsim_core import farima
from hermsim_core.gaussian.noise import Noise, padded_normals
from hermsim_core.gaussian.transform import sequences
from hermsim_core.kernels.cascade import ROOT_STREAM
from hermsim_core.theory.covariances import farima_covariance, farima_matrix, joint_farima_matrix


def refinement_matrices(taps, size):
    """The maps from `size` coarse values, and as many details, to the fine values."""
    count = size - len(taps) + 1
    maps = np.zeros((2, count, 2, size))
    for i in range(count):
        maps[:, i, :, i : i + len(taps)] = taps.transpose(1, 2, 0)
    return maps.reshape(2, 2 * count, size)


@pytest.mark.parametrize(
    "deltas", [(-0.49,), (0.0,), (0.3,), (0.499,), (0.05, 0.48), (0.3, 0.35, 0.4)]
)
def test_a_refinement_keeps_the_exact_joint_covariance(deltas):
    maps = [refinement_matrices(taps, 150) for taps in sequences(deltas).taps]
    for a, (u, v) in zip(deltas, maps, strict=True):
        for b, (other_u, other_v) in zip(deltas, maps, strict=True):
            fine = u @ farima_matrix(a, b, 150, 150) @ other_u.T + v @ other_v.T
            np.testing.assert_allclose(fine, farima_matrix(a, b, len(u), len(u)), atol=5e-7, rtol=0)


@pytest.mark.parametrize(("delta", "wavelet"), [(0.4, "db4"), (0.3, "haar"), (-0.3, "sym8")])
def test_other_bases_keep_the_covariance_at_long_lags_too(delta, wavelet):
    (taps,) = sequences((delta,), wavelet).taps
    u, v = refinement_matrices(taps, len(taps) + 300)
    fine = u @ farima_matrix(delta, delta, u.shape[1], u.shape[1]) @ u.T + v @ v.T
    exact = farima_matrix(delta, delta, len(u), len(u))
    np.testing.assert_allclose(fine, exact, atol=1e-5 * exact[0, 0], rtol=0)


@pytest.mark.parametrize("deltas", [(-0.4,), (0.49,), (0.3, 0.35, 0.4), (0.4, 0.4, 0.45)])
def test_the_root_has_the_exact_joint_covariance(deltas):
    root = sequences(deltas).root
    window = root.shape[1] // len(deltas)
    matrix = root[:, :, :window].transpose(0, 2, 1).reshape(-1, root.shape[1])
    np.testing.assert_allclose(matrix @ matrix.T, joint_farima_matrix(deltas, window), atol=1e-10)


def test_the_kernel_is_the_plain_recursion():
    transform, noise = sequences((0.3, 0.45)), Noise.from_seed(4, [9])
    window, reach = transform.root.shape[1] // 2, transform.taps.shape[1] // 2
    white = np.concatenate(
        [padded_normals(noise, ROOT_STREAM - f, 0, window)[0, :window] for f in (0, 1)]
    )
    for field in (0, 1):
        z, first = white @ transform.root[field, :, :window], -(window // 2)
        for depth in range(5):
            u, v = refinement_matrices(transform.taps[field], len(z))
            z, first = (
                u @ z + v @ padded_normals(noise, depth, first, len(z))[0, : len(z)],
                2 * (first + reach),
            )
        found = transform.block(noise, 5, -101, 300)[0, field, :300]
        np.testing.assert_allclose(found, z[-101 - first :][:300], atol=1e-12)


@given(st.integers(0, 1500), st.integers(1, 500), st.sampled_from([0, 2**20 + 1, 2**40 - 2000]))
def test_any_block_can_be_made_alone(start, count, base):
    transform = sequences((0.3,))
    whole = transform.block(Noise.from_seed(1, [0, 7]), 40, base, 2000)[1, 0]
    alone = transform.block(Noise.from_seed(1, [7]), 40, base + start, count)[0, 0]
    np.testing.assert_array_equal(alone[:count], whole[start : start + count])


def test_a_block_outside_the_root_window_is_refused():
    with pytest.raises(IndexError):
        sequences((0.3,)).block(Noise.from_seed(1, [0]), 2, 500, 10)


@pytest.mark.heavy("many long samples")
@pytest.mark.parametrize(
    ("delta", "wavelet"), [(0.4, None), (-0.3, None), (0.4, "db4"), (0.3, "haar"), (-0.3, "sym8")]
)
def test_sampled_covariance(delta, wavelet):
    z = farima(delta, 300, replicates=40_000, rng=1, wavelet=wavelet)
    for lag in (0, 1, 2, 250):
        products = (z[:, :50] * z[:, lag : lag + 50]).mean(axis=1)
        error = 4 * products.std() / len(z) ** 0.5
        assert abs(products.mean() - farima_covariance(delta, delta, lag)) < error
    assert abs(z.var() - farima_covariance(delta - 0.1, delta - 0.1, 0)) > 0.02


@pytest.mark.parametrize("wavelet", ["dmey", "bior2.2", "morl", "nonsense", 3])
def test_a_basis_that_is_not_orthonormal_is_refused(wavelet):
    with pytest.raises(ValueError, match="orthogonal PyWavelets basis"):
        farima(0.3, 10, wavelet=wavelet)
