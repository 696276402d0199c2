import math

import numpy as np
import pytest
from scipy.special import gamma, poch, rgamma

from hermsim_core import Banded, GeneralizedHermite, Hermite, Projection, accuracy
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.kernels.band import band_by_polynomial
from hermsim_core.methods.parts import band as band_module
from hermsim_core.methods.parts import tiling
from hermsim_core.methods.parts.band import Band
from tests.core.literal import SimulationProcess
from tests.core.support import farima_values, quiet_sample

PROCESSES = [
    Hermite(1, 0.3, False),
    Hermite(1, 0.8, False),
    *(Hermite(order, 0.7, False) for order in (2, 3, 4)),
    GeneralizedHermite((0.7, 0.9), False),
    GeneralizedHermite((0.8, 0.85, 0.9), False),
    GeneralizedHermite((0.9, 0.96, 0.9, 0.92), False),
]


@pytest.mark.parametrize("process", PROCESSES, ids=str)
@pytest.mark.parametrize(("width", "a", "t_max"), [(1, 0.75, 1.0), (2, 0.6, 1.3), (4, 0.8, 0.9)])
def test_both_kernels_follow_the_definition_across_chunk_borders(
    process, width, a, t_max, monkeypatch
):
    level, grid = 5 + (a == 0.75) * 3 * (process.order < 4), Grid(37, t_max)
    epsilon = math.log2(width + 0.5) / level
    z = farima_values(process, 11, level + (t_max > 1))
    paper = SimulationProcess(process.h, level, a, epsilon, z)
    monkeypatch.setattr(tiling, "TILE", 6)
    for interpolate, exact in [(False, paper.step_function), (True, paper.interpolated)]:
        expected = [exact(t) for t in grid.times()[1:]]
        for costs in [band_module.Operations(0, 1), band_module.Operations(1, 0)]:
            monkeypatch.setattr(band_module, "operations", lambda *_, costs=costs: costs)
            plan, found = (
                Banded(level, a, epsilon, interpolate).plan(process, grid),
                np.empty((1, 37)),
            )
            assert (plan.kernel.polynomial is None) == bool(costs[0])
            for start, stop in [(0, 5), (5, 6), (6, 37)]:
                plan.increments(Noise.from_seed(11, [0]), start, stop, found[:, start:stop])
            np.testing.assert_allclose(found[0].cumsum(), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("process", "width"),
    [
        (Hermite(10, 0.7), 2),
        (Hermite(2, 0.7), 300),
        (GeneralizedHermite((0.93, 0.94, 0.95, 0.96, 0.97, 0.98)), 1),
    ],
)
def test_the_kernels_agree_at_high_orders_and_widths(process, width):
    kernel = band_module.BandKernel(Band(process, width))
    z = np.random.default_rng(1).standard_normal((1, len(process.deltas), width + 200))
    by_polynomial = band_by_polynomial(z, 50, width, *kernel.expand())[..., :50]
    by_quadrature = kernel.by_quadrature(z, width, 50)[..., :50]
    np.testing.assert_allclose(
        by_polynomial, by_quadrature, atol=1e-11 * np.abs(by_polynomial).max()
    )


@pytest.mark.parametrize(
    ("level", "epsilon", "width"),
    [(20, 1e-4, 1), (20, 0.2, 16), (30, 0.1, 8), (25, 0.12, 8), (14, 0.2, 6)],
)
def test_width(level, epsilon, width):
    assert Banded(level, epsilon=epsilon).width == width


@pytest.mark.parametrize("process", [Hermite(3, 0.7), GeneralizedHermite((0.8, 0.9))], ids=str)
def test_a_wide_band_approaches_the_projection(process):
    target = quiet_sample(process, 16, method=Projection(12), replicates=20, rng=1)
    distances = []
    for epsilon in (0.1, 0.25, 0.42):
        paths = quiet_sample(process, 16, method=Banded(12, 0.99, epsilon), replicates=20, rng=1)
        distances.append(np.abs(paths - target).max(axis=1).mean())
    assert distances[0] > distances[1] > distances[2]
    # What remains is the margin of about two cells at each end.
    assert distances[2] < 5 * (2 / 2**12) ** process.hurst


@pytest.mark.heavy("a fine projection")
@pytest.mark.parametrize(
    ("process", "method", "t_max"),
    [
        (Hermite(1, 0.2), Banded(6), 1.0),
        (Hermite(2, 0.8), Banded(5, 0.6, 0.5), 1.3),
        (GeneralizedHermite((0.8, 0.95)), Banded(7, epsilon=1e-4, interpolate=False), 1.0),
    ],
)
def test_the_exact_error_is_the_distance_to_a_fine_projection(process, method, t_max):
    common = {"steps": 1, "t_max": t_max, "replicates": 6000, "rng": 2}
    fine = Projection(11)
    squares = (
        quiet_sample(process, method=method, **common)
        - quiet_sample(process, method=fine, **common)
    )[:, 1] ** 2
    expected = (
        accuracy(process, method, 1, t_max).rms_error ** 2
        - accuracy(process, fine, 1, t_max).rms_error ** 2
    )
    error = 4 * squares.std() / len(squares) ** 0.5
    assert abs(squares.mean() - expected) < error < 0.4 * expected


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.46, 0.5, 0.9])
@pytest.mark.parametrize("level", [8, 36])
def test_long_sums_match_the_closed_form_at_order_1(hurst, level):
    process, d, n = Hermite(1, hurst, False), hurst - 0.5, 2**level - 2 * 2 ** (level // 4) + 1
    exact = gamma(1 - 2 * d) / ((1 + 2 * d) * gamma(1 + d) * gamma(1 - d))
    exact *= poch(n - d, 1 + 2 * d) - gamma(1 + d) * rgamma(-d)
    share = exact / 2 ** (2 * level * hurst) / process.variance()
    assert accuracy(process, Banded(level)).variance_share == pytest.approx(share, rel=1e-5)


def test_a_window_at_level_40_costs_its_own_length():
    process, grid, found = Hermite(3, 0.8), Grid(2**36), np.empty((1, 100))
    Banded(40, epsilon=0.1).plan(process, grid).increments(
        Noise.from_seed(1, [0]), 2**35, 2**35 + 100, found
    )
    assert 0.01 < found.std() * 2 ** (36 * 0.8) < 10
