import math

import numpy as np
import pytest
from scipy import special, stats

from hermsim_core import Grid, Hermite, Lattice, Noise, Subordinated, sample
from hermsim_core.processes.hermite_expansion import hermite_series
from hermsim_core.theory.covariances import fgn_covariance

EULER = 0.5772156649015329
DENSITY = stats.norm.pdf


@pytest.mark.parametrize(
    ("function", "mean", "variance", "rank", "coefficient"),
    [
        (np.sign, 0, 1, 1, math.sqrt(2 / math.pi)),
        (np.abs, math.sqrt(2 / math.pi), 1 - 2 / math.pi, 2, math.pi**-0.5),
        (
            lambda x: x > 1.3,
            special.ndtr(-1.3),
            special.ndtr(-1.3) * special.ndtr(1.3),
            1,
            DENSITY(1.3),
        ),
        (lambda x: x > 5, special.ndtr(-5), special.ndtr(-5) * special.ndtr(5), 1, DENSITY(5)),
        (np.exp, math.exp(0.5), math.e**2 - math.e, 1, math.exp(0.5)),
        (np.cos, math.exp(-0.5), (1 - 1 / math.e) ** 2 / 2, 2, -math.exp(-0.5) / math.sqrt(2)),
        (lambda x: np.log(x**2), -EULER - math.log(2), math.pi**2 / 2, 2, math.sqrt(2)),
        (lambda x: x**3 - 3 * x, 0, 6, 3, math.sqrt(6)),
        (lambda x: 1e6 + x**2, 1e6 + 1, 2, 2, math.sqrt(2)),
        (lambda x: 1e-40 * x**2, 1e-40, 2e-80, 2, math.sqrt(2) * 1e-40),
        (
            lambda x: np.sign(x) - math.sqrt(2 / math.pi) * x,
            0,
            1 - 2 / math.pi,
            3,
            -((3 * math.pi) ** -0.5),
        ),
    ],
)
def test_the_expansion_matches_closed_forms(function, mean, variance, rank, coefficient):
    series = hermite_series(function, 0.5)
    assert series.rank == rank
    assert series.mean == pytest.approx(mean, rel=1e-13, abs=1e-9 * variance**0.5)
    assert series.variance == pytest.approx(variance, rel=1e-8, abs=0)
    assert series.leading_coefficient == pytest.approx(coefficient, rel=1e-8, abs=0)


def test_a_symmetric_indicator_has_rank_2_wherever_it_jumps():
    for level in np.linspace(0.01, 4, 12):
        series = hermite_series(lambda x, level=level: np.abs(x) > level, 0.5)
        assert series.rank == 2
        assert series.mean == pytest.approx(2 * special.ndtr(-level), abs=1e-11)


def test_a_change_of_marginal_that_overflows_in_the_far_tail_is_accepted():
    series = hermite_series(lambda x: stats.expon.ppf(stats.norm.cdf(x)), 0.5)
    assert (series.mean, series.variance) == pytest.approx((1, 1), rel=1e-9)


@pytest.mark.heavy("it integrates over thousands of panels")
def test_rounding_to_single_precision_is_not_taken_for_a_pole_or_a_term():
    series = hermite_series(lambda x: np.abs(x).astype(np.float32), 0.5)
    assert series.rank == 2
    assert series.variance == pytest.approx(1 - 2 / math.pi, rel=1e-7)


COVARIANCES = {
    np.sign: lambda r: 2 / np.pi * np.arcsin(r),
    np.abs: lambda r: 2 / np.pi * (r * np.arcsin(r) - r**2 / (1 + np.sqrt(1 - r**2))),
    np.exp: lambda r: np.e * np.expm1(r),
}


@pytest.mark.parametrize("function", COVARIANCES)
@pytest.mark.parametrize("gaussian_hurst", [0.1, 0.75, 0.99])
def test_the_variance_of_a_sum_is_exact(function, gaussian_hurst):
    process = Subordinated(function, gaussian_hurst)
    for steps in (1, 2, 100, 4097, 50_000):
        lags = np.arange(1 - steps, steps)
        covariances = COVARIANCES[function](fgn_covariance(gaussian_hurst, lags))
        expected = np.sum((steps - np.abs(lags)) * covariances)
        assert process.sum_variance(steps) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("gaussian_hurst", [0.2, 0.9])
def test_a_path_is_the_centred_and_scaled_function_of_fractional_noise(gaussian_hurst):
    x = np.diff(sample(Hermite(1, gaussian_hurst), 300, 300, method=Lattice(), rng=4))
    plain = sample(Subordinated(np.abs, gaussian_hurst, normalize=False), 300, 5.0, rng=4)
    np.testing.assert_allclose(np.diff(plain), np.abs(x) - math.sqrt(2 / math.pi), atol=1e-4)
    process = Subordinated(np.abs, gaussian_hurst)
    scale = 5.0**process.hurst / math.sqrt(process.sum_variance(300))
    np.testing.assert_allclose(sample(process, 300, 5.0, rng=4), scale * plain, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "gaussian_hurst", "order", "hurst"),
    [
        (np.sign, 0.7, 1, 0.7),
        (np.abs, 0.9, 2, 0.8),
        (lambda x: 3 * x - x**3, 0.9, 3, 0.7),
        (np.abs, 0.75, 1, 0.5),
        (lambda x: x**3 - 3 * x, 5 / 6, 1, 0.5),
        (np.cos, 0.6, 1, 0.5),
        (np.sign, 0.3, 1, 0.5),
        (lambda x: 1 - 2 * x, 0.3, 1, 0.3),
    ],
)
def test_the_limit(function, gaussian_hurst, order, hurst):
    process = Subordinated(function, gaussian_hurst)
    assert (process.order, process.hurst) == (order, hurst)
    assert process.limit == Hermite(order, hurst)


def test_a_negative_leading_coefficient_mirrors_the_limit():
    process = Subordinated(lambda x: -(x**2), 0.9)
    limit = process.limit
    ends = sample(process, 512, replicates=2000, rng=1)[:, -1]
    assert stats.kstest(ends, limit.cdf).pvalue > 1e-3
    assert stats.kstest(ends, Hermite(2, 0.8).cdf).pvalue < 1e-9
    assert limit.skewness() == -Hermite(2, 0.8).skewness()
    assert limit.cdf(limit.ppf(0.1)) == pytest.approx(0.1, abs=1e-6)
    assert limit.pdf(0.3) == Hermite(2, 0.8).pdf(-0.3)
    options = {"steps": 8, "method": "lattice", "rng": 1}
    np.testing.assert_array_equal(sample(limit, **options), -sample(Hermite(2, 0.8), **options))


def test_a_replicate_does_not_depend_on_batches_workers_or_windows():
    process = Subordinated(np.cos, 0.9)
    together = sample(process, 40_000, replicates=3, rng=1)
    np.testing.assert_array_equal(sample(process, 40_000, replicates=[2], rng=1)[0], together[2])
    in_windows = sample(process, 40_000, rng=1, workers=3)
    np.testing.assert_array_equal(in_windows, together[0])
    window = np.empty((3, 7))
    process.plan(Grid(40_000), Lattice()).increments(Noise.from_seed(1, range(3)), 33, 40, window)
    np.testing.assert_allclose(window, np.diff(together)[:, 33:40], atol=1e-15)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 3.0, "constant"),
        (np.zeros_like, "constant"),
        (lambda x: np.sin(x) ** 2 + np.cos(x) ** 2, "constant"),
        (lambda x: 1 / x, "infinite variance"),
        (lambda x: np.abs(x - 1) ** -0.5, "infinite variance|not finite"),
        (np.tan, "infinite variance"),
        (lambda x: np.exp(x**2 / 4), "infinite variance"),
        (lambda x: np.exp(x**2), "infinite variance"),
        (lambda x: stats.cauchy.ppf(stats.norm.cdf(x)), "infinite variance"),
        (np.log, "not finite"),
        (np.cumsum, "each value alone"),
        (lambda x: x - x.mean(), "each value alone"),
        (np.mean, "each value alone"),
        (math.cos, "NumPy's functions"),
        (lambda x: x * 1j, "real number"),
        (2.0, "not a function"),
    ],
)
def test_bad_functions_are_refused(function, message):
    with pytest.raises(ValueError, match=message):
        Subordinated(function, 0.9)


def test_a_function_that_has_changed_is_not_centred_by_its_old_mean():
    levels = [0.0]
    process = Subordinated(lambda x: x > levels[0], 0.9)
    levels[0] = 1.0
    with pytest.raises(ValueError, match="has changed"):
        sample(process, 8)
