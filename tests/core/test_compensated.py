import functools

import numpy as np
import pytest
from scipy import integrate, stats

from hermsim.validation import z_score
from hermsim_core import (
    AccuracyWarning,
    Circulant,
    Compensated,
    GeneralizedHermite,
    Hermite,
    Lattice,
    Projection,
    accuracy,
    sample,
)
from hermsim_core.grid import Grid
from hermsim_core.methods.parts.field import REACH
from hermsim_core.theory.covariances import fgn_covariance
from hermsim_core.theory.quadratures import Quadrature, covariance
from tests.core.support import quiet_sample

LAGS = np.array([*range(70), 100, 1000, 10**4, 10**6, 10**9])
UNEQUAL = [
    (0.51, 0.999),
    (0.7, 0.9),
    (0.98, 0.999),
    (0.8, 0.85, 0.9),
    (0.6, 0.95, 0.99),
    (0.9, 0.92, 0.94, 0.96),
    (0.85, 0.9, 0.92, 0.95, 0.99),
    (0.87, 0.9, 0.92, 0.93, 0.94, 0.95),
]


def moving_average_covariance(taps):
    table = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
    return table[np.minimum(LAGS, len(taps))]


def covariance_error(process, oversample):
    """The worst error over the lags, from the plan's own filters, for steps of unit variance."""
    plan = Compensated(oversample).plan(process, Grid(64, 64.0))
    if process.order == 1:
        cell = Quadrature(np.ones(1), plan.cell_taps[None, None], -REACH)
        found = covariance(process, cell, cell, LAGS) + moving_average_covariance(plan.taps)
    else:
        offsets = np.arange(1 - oversample, oversample)
        lags = np.add.outer(oversample * LAGS, offsets)
        by_cell = covariance(process, plan.field.cell, plan.field.cell, lags.ravel())
        projected = by_cell.reshape(lags.shape) @ (oversample - np.abs(offsets))
        found = plan.scale**2 * (
            projected + mean_volatility(plan) * moving_average_covariance(plan.taps)
        )
    return np.abs(found - fgn_covariance(process.hurst, LAGS)).max()


def mean_volatility(plan):
    if plan.volatility is None:
        return 1.0
    mixture, total = plan.volatility.mixture, 0.0
    deviations = np.einsum("nf,nfg,ng->n", mixture, plan.field.covariance, mixture) ** 0.5
    x = np.linspace(-20, 20, 50_001)
    for polynomial, deviation in zip(plan.volatility.polynomial, deviations, strict=True):
        floored = np.maximum(np.polynomial.polynomial.polyval((deviation * x) ** 2, polynomial), 0)
        total += integrate.trapezoid(floored * stats.norm.pdf(x), x)
    return total


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 6, 10])
@pytest.mark.parametrize("oversample", [1, 3, 8, 16])
def test_the_covariance_is_exact_at_every_lag(order, oversample):
    for hurst in (0.51, 0.55, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99):
        assert covariance_error(Hermite(order, hurst), oversample) < 1e-4


@pytest.mark.parametrize("h", UNEQUAL, ids=str)
@pytest.mark.parametrize("oversample", [1, 8, 16])
def test_the_covariance_is_exact_for_unequal_h(h, oversample):
    assert covariance_error(GeneralizedHermite(h), oversample) < 1e-4


@pytest.mark.parametrize("hurst", [1e-6, 0.01, 0.1, 0.3, 0.49, 0.5, 0.999])
def test_order_1_is_fractional_brownian_motion_for_every_h(hurst):
    process = Hermite(1, hurst)
    assert covariance_error(process, 16) < 1e-4
    assert accuracy(process, steps=2**30).variance_share == pytest.approx(1, abs=1e-4)
    np.testing.assert_array_equal(
        sample(process, 50, rng=1), sample(process, 50, method=Compensated(1), rng=1)
    )


def test_a_rough_path_keeps_its_small_variance_over_many_steps():
    ends = sample(Hermite(1, 0.05), 4096, replicates=3000, rng=1)[:, -1]
    assert abs(z_score(ends**2, 1)) < 4


@pytest.mark.parametrize(
    ("order", "name", "circulant_error"),
    [(2, "skewness", 0.63), (3, "excess_kurtosis", 1.02), (4, "skewness", 0.70)],
)
def test_a_step_has_nearly_the_true_shape(order, name, circulant_error):
    def error(method):
        found = vars(accuracy(Hermite(order, 0.6), method))
        return found[f"step_{name}"] / found[f"true_{name}"] - 1

    assert abs(error(Compensated(16))) < 0.015
    assert error(Circulant(16)) == pytest.approx(circulant_error, abs=0.005)


@pytest.mark.parametrize(
    ("process", "power"),
    [(Hermite(3, 0.51), 4), (Hermite(4, 0.51), 3), (GeneralizedHermite((0.8, 0.85, 0.86)), 4)],
    ids=str,
)
def test_sampled_steps_have_the_shape_that_the_varying_noise_gives(process, power):
    """Near H = 1/2 with one cell a step, that noise makes nearly all of a step's shape."""
    method = Compensated(1)
    exact = accuracy(process, method)
    expected = exact.step_skewness if power == 3 else exact.step_excess_kurtosis + 3
    steps = np.diff(sample(process, 64, 64.0, replicates=40_000, method=method, rng=1))
    moments = (steps**power).mean(axis=1)
    assert abs(z_score((steps**2).mean(axis=1), 1)) < 4
    assert abs(z_score(moments, expected)) < 4
    assert z_score(moments, 0 if power == 3 else 3) > 8


@pytest.mark.parametrize("process", [Hermite(2, 0.6), Hermite(3, 0.9)], ids=str)
def test_the_path_is_the_projection_plus_noise_of_the_stated_size(process):
    draw = functools.partial(quiet_sample, process, 4, replicates=20_000, rng=1)
    gap = (draw() - draw(method=Projection(6)))[:, -1]
    whole, lacking = (accuracy(process, x, 4).rms_error for x in (Compensated(), Projection(6)))
    assert abs(z_score(gap**2, whole**2 - lacking**2)) < 4


@pytest.mark.heavy("the exact kurtosis with unequal h")
@pytest.mark.parametrize("h", [(0.8, 0.8, 0.999999), (0.99, 0.8, 0.8), (0.79, 0.79, 0.94)], ids=str)
def test_a_kurtosis_that_far_exponents_spoil_is_warned_of(h):
    process = GeneralizedHermite(h)
    exact = accuracy(process, Compensated())
    assert exact.step_excess_kurtosis < 0.95 * exact.true_excess_kurtosis
    with pytest.warns(AccuracyWarning, match=r"Use Lattice\(16\)") as caught:
        sample(process, 8, rng=1)
    assert len(caught) == 1
    assert Lattice(16).caveat(process) is None


@pytest.mark.parametrize("oversample", [1, 64, 2**20])
@pytest.mark.parametrize("h", [(0.8, 0.8, 0.999999), (0.81, 0.81, 0.99, 0.99)], ids=str)
def test_far_exponents_are_warned_of_with_any_number_of_cells(h, oversample):
    assert "Lattice(16)" in Compensated(oversample).caveat(GeneralizedHermite(h))


@pytest.mark.parametrize(
    "h",
    [(0.8, 0.85, 0.9), (0.81, 0.81, 0.98), (0.9, 0.9, 0.9999), (0.84,) * 3, (0.6, 0.999999)],
    ids=str,
)
def test_exponents_with_nearly_the_true_kurtosis_get_no_warning(h):
    process = GeneralizedHermite(h)
    exact = accuracy(process, Compensated())
    assert exact.step_excess_kurtosis == pytest.approx(exact.true_excess_kurtosis, rel=0.05)
    assert Compensated().caveat(process) is None
