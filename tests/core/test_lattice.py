import math
import os
import platform
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import hermsim as hs
from benchmarks.distances import distances
from benchmarks.lattice_covariance import covariance_error, field_covariance, refinement
from hermsim.validation import z_score
from hermsim_core.kernels import lattice
from hermsim_core.kernels.box_muller import normals
from hermsim_core.methods.parts.lattice_law import law
from tests.core.support import quiet_sample


def literal_steps(process, cells, steps, seed):
    """The construction as the manual gives it, in double precision, on the kernel's normals."""
    plan = hs.Lattice(cells).plan(process, hs.Grid(steps, steps))
    noise = hs.Noise.from_seed(seed, [0])

    def white(stream, indices):
        return normals(noise.key, noise.replicates, stream, indices[0], len(indices))[0]

    def values(level, indices):
        if level == 0:
            root = plan.field.root
            return white(lattice.ROOT_STREAM, np.arange(len(root))) @ root[:, indices]
        taps = plan.field.last_taps if level == plan.depth else plan.field.taps
        parents, u, v = refinement(taps, indices)
        return u @ values(level - 1, parents) + v @ white(level - 1, parents)

    d, m = process.order, cells
    own = law(d, process.hurst, m)
    reach = len(own.taps) // 2
    every = np.arange(steps + 2 * reach)
    g = values(plan.depth, np.arange(len(every) * m)).reshape(-1, m)
    he = special.eval_hermitenorm
    volatility = np.maximum(np.polynomial.polynomial.polyval(g**2, own.volatility), 0).sum(axis=1)

    alpha = 2 * (1 - process.hurst) / d
    spread = m ** (-alpha / 2)  # of a step's mean of G
    sigma = math.sqrt(4**alpha - 1)
    factors = {
        r: math.comb(d, r) * spread ** (d - r) * he(d - r, g.mean(axis=1) / spread) * sigma**r
        for r in range(2, d + 1)
    }
    shape = sum(
        factor * he(r, white(lattice.SHAPED_STREAM, every)) for r, factor in factors.items()
    )
    shape /= np.sqrt(sum(factor**2 * math.factorial(r) for r, factor in factors.items()))
    plain = white(lattice.PLAIN_STREAM, every)
    eta = np.sqrt(volatility) * (math.sqrt(1 - own.share**2) * plain + own.share * shape)
    found = he(d, g).sum(axis=1)[reach:-reach] + np.correlate(eta, own.taps)
    return found / math.sqrt(own.step_variance)


@pytest.mark.parametrize(("order", "cells"), [(2, 4), (3, 4), (3, 1), (4, 16), (7, 3), (16, 4)])
def test_the_kernel_is_the_construction(order, cells):
    process = hs.Hermite(order, 0.65)
    found = np.diff(quiet_sample(process, 150, 150, method=hs.Lattice(cells), rng=3))
    literal = literal_steps(process, cells, 150, seed=3)
    np.testing.assert_allclose(found, literal, atol=2e-6 * order * np.abs(literal).max())


@pytest.mark.parametrize("hurst", [0.001, 0.1, 0.3, 0.4999, 0.5, 0.7, 0.95, 0.999])
def test_the_covariance_is_exact_at_order_1(hurst):
    assert covariance_error(hs.Hermite(1, hurst), hs.Lattice()) < 1e-4


@pytest.mark.parametrize("cells", [1, 4, pytest.param(16, marks=pytest.mark.heavy("fine cells"))])
@pytest.mark.parametrize("hurst", [0.51, 0.6, 0.95])
@pytest.mark.parametrize("order", [2, 3, 4, 6])
def test_the_covariance_is_exact_at_every_lag(order, hurst, cells):
    assert covariance_error(hs.Hermite(order, hurst), hs.Lattice(cells)) < 1e-4


@pytest.mark.parametrize("hurst", [0.02, 0.1, 0.3, 0.8])
def test_long_increments_have_their_variance_at_order_1(hurst):
    """A rough path's is a tiny sum of large covariances, so it is a harder test than theirs."""
    paths = hs.simulate(hs.Hermite(1, hurst), 2**13, replicates=2000, method="lattice", rng=1)
    for lag in (1, 8, 2**9, 2**13):
        rises = np.diff(paths.values[:, ::lag]) / (lag / 2**13) ** hurst
        assert abs(z_score((rises**2).mean(axis=1), 1)) < 4


def test_long_paths_of_order_2_have_no_drift():
    plan = hs.Lattice().plan(hs.Hermite(2, 0.51), hs.Grid(2**20))
    # The variance depends a little on a cell's place in each level, so places are spread widely.
    starts = np.random.default_rng(1).integers(2**22, size=200)
    windows = [start + np.arange(64) for start in starts]
    variances = [np.diag(field_covariance(plan, cells, cells)) for cells in windows]
    assert abs(np.mean(variances) - 1) < 2e-7


@pytest.mark.parametrize(("cells", "allowed"), [(4, 0.03), (16, 0.01)])
@pytest.mark.parametrize("hurst", [0.6, 0.7, 0.95])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_step_has_the_true_skewness_and_kurtosis(order, hurst, cells, allowed):
    exact = hs.accuracy(hs.Hermite(order, hurst), hs.Lattice(cells))
    assert exact.step_skewness == pytest.approx(exact.true_skewness, rel=allowed)
    assert exact.step_excess_kurtosis == pytest.approx(exact.true_excess_kurtosis, rel=allowed)
    assert exact.step_variance_share == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("order", "hurst", "cells"), [(2, 0.55, 1), (3, 0.51, 4), (4, 0.51, 2)])
def test_accuracy_gives_the_moments_of_sampled_steps(order, hurst, cells):
    process, method = hs.Hermite(order, hurst), hs.Lattice(cells)
    exact = hs.accuracy(process, method)
    steps = np.diff(quiet_sample(process, 512, 512, replicates=8000, method=method, rng=1))
    moments = [0, 1, exact.step_skewness, exact.step_excess_kurtosis + 3]
    power = np.ones_like(steps)
    for moment in moments[: 3 if order == 4 else 4]:  # the eighth moment of order 4 is vast
        power *= steps
        assert abs(z_score(power.mean(axis=1), moment)) < 4


@pytest.mark.heavy("large samples")
@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_whole_law_of_steps_is_near_the_true_one(order):
    process = hs.Hermite(order, 0.6)
    assert max(distances(process, hs.Lattice(), paths=60_000)) < 0.007
    assert min(distances(process, hs.Circulant(4), paths=60_000)) > 0.02


@settings(max_examples=40)
@given(
    st.sampled_from([(1, 0.2), (1, 0.7), (2, 0.6), (5, 0.9)]),
    st.sampled_from([1, 3, 4, 200]),
    st.integers(0, 8999),
    st.integers(1, 9000),
)
def test_any_window_of_any_replicate_is_the_same(subject, cells, start, count):
    plan = hs.Lattice(cells).plan(hs.Hermite(*subject), hs.Grid(9000))
    noise = hs.Noise.from_seed(1, [0, 7])
    whole = np.empty((2, 9000))
    plan.increments(noise, 0, 9000, whole)
    stop = min(start + count, 9000)
    part = np.empty((1, stop - start))
    plan.increments(noise[1:], start, stop, part)
    np.testing.assert_array_equal(part, whole[1:, start:stop])


def test_the_end_of_the_longest_path_is_drawn_alone():
    steps = 2**36
    out = np.empty((400, 256))
    plan = hs.Lattice().plan(hs.Hermite(2, 0.6), hs.Grid(steps, steps))
    plan.increments(hs.Noise.from_seed(1, range(400)), steps - 256, steps, out)
    assert abs(z_score((out**2).mean(axis=1), 1)) < 4


DIGEST = """
import hashlib, hermsim_core as c
paths = [c.sample(c.Hermite(*p), 5000, method="lattice", rng=1) for p in [(1, 0.2), (3, 0.7)]]
paths.append(c.sample(c.GeneralizedHermite((0.8, 0.85, 0.9)), 5000, method="lattice", rng=1))
digest = hashlib.sha256(b"".join(path.tobytes() for path in paths)).hexdigest()
"""


@pytest.mark.heavy("it compiles the kernels again")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names a processor of that kind")
def test_a_processor_without_avx_gives_the_same_bits(tmp_path):
    older = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "HERMSIM_CACHE_DIR": tmp_path}
    command = [sys.executable, "-c", DIGEST + "print(digest)"]
    printed = subprocess.check_output(command, env=os.environ | older, text=True)
    here = {}
    exec(DIGEST, here)
    assert printed.strip() == here["digest"]


def test_a_generalized_process_with_equal_h_has_the_hermite_path():
    equal = hs.GeneralizedHermite((0.85, 0.85))
    paths = [hs.simulate(p, 8, method="lattice", rng=1) for p in (equal, hs.Hermite(2, 0.7))]
    np.testing.assert_allclose(*paths, atol=1e-6)


def test_a_large_error_is_warned_of():
    with pytest.warns(hs.AccuracyWarning, match="Raise oversample"):
        hs.simulate(hs.Hermite(4, 0.51), 8, method="lattice")
    with warnings.catch_warnings(action="error"):
        for order in (1, 2, 3, 4):
            hs.simulate(hs.Hermite(order, 0.6), 8, method="lattice")
