import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from hermsim_core import GeneralizedHermite, Hermite
from hermsim_core.theory import cumulants, moments
from hermsim_core.theory.covariances import fgn_covariance


@pytest.mark.parametrize(
    "process", [Hermite(2, 0.55), Hermite(2, 0.9), GeneralizedHermite((0.7, 0.9))], ids=str
)
def test_the_density_has_the_moments_that_the_diagrams_give(process):
    x = np.linspace(-15, 45, 300_001)
    found = [integrate.trapezoid(x**k * process.pdf(x), x) for k in range(5)]
    expected = [1, 0, 1, process.skewness(), process.excess_kurtosis() + 3]
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    "process", [Hermite(1, 0.3), Hermite(2, 0.7, False), Hermite(2, 0.999)], ids=str
)
def test_quantiles_invert_the_distribution_function(process):
    q = np.array([0, 1e-4, 0.1, 0.5, 0.99, 1])
    np.testing.assert_allclose(process.cdf(process.ppf(q, t=3), t=3), q, atol=1e-9)
    assert process.cdf(3**process.hurst * 0.4, t=3) == pytest.approx(process.cdf(0.4))


def test_the_rosenblatt_law_tends_to_its_two_limits():
    x = np.array([-0.5, 0, 1, 3])
    np.testing.assert_allclose(Hermite(2, 0.5 + 1e-8).cdf(x), stats.norm.cdf(x), atol=1e-4)
    np.testing.assert_allclose(
        Hermite(2, 1 - 1e-8).cdf(x), stats.chi2.cdf(1 + 2**0.5 * x, 1), atol=1e-4
    )


@pytest.mark.parametrize("order", [2, 3, 4, 7, 10, 16])
def test_near_h_1_the_process_is_a_hermite_polynomial_of_one_normal(order):
    x, w = special.roots_hermitenorm(40)
    y = special.eval_hermitenorm(order, x) / math.sqrt(math.factorial(order))
    third, fourth = (w @ y**k / w.sum() for k in (3, 4))
    process = Hermite(order, 1 - 1e-6)
    assert process.skewness() == pytest.approx(third, rel=1e-4, abs=1e-8)
    assert process.excess_kurtosis() == pytest.approx(fourth - 3, rel=1e-4)
    one = moments.Vertex(np.ones(1), np.ones((1, 1, 1)), (0,) * order)
    assert moments.shape(one) == pytest.approx((third, fourth - 3), rel=1e-12, abs=1e-8)


@pytest.mark.parametrize("power", [-0.05, -0.33])
def test_the_four_point_integral_is_selbergs(power):
    g, half = math.gamma, power / 2
    terms = (
        g(1 + j * half) ** 2 * g(1 + (j + 1) * half) / (g(2 + (3 + j) * half) * g(1 + half))
        for j in range(4)
    )
    assert 24 * cumulants.four_point_integral(*[power] * 6) == pytest.approx(
        math.prod(terms), rel=1e-7
    )


def test_unequal_h_tend_to_equal_h():
    near, equal = GeneralizedHermite((0.9 - 1e-5, 0.9, 0.9 + 1e-5)), Hermite(3, 0.7)
    assert near.excess_kurtosis() == pytest.approx(equal.excess_kurtosis(), rel=1e-6)


def test_covariance():
    process, s = Hermite(3, 0.75), np.array([0, 1, 4])
    np.testing.assert_allclose(process.covariance(s, 1), [0, 1, (9 - 3**1.5) / 2])
    assert fgn_covariance(0.75, 10**12) == pytest.approx(0.375e-6, rel=1e-12)


def test_what_is_not_known_is_said():
    with pytest.raises(NotImplementedError, match="No formula is known"):
        Hermite(3, 0.7).cdf(0)
    with pytest.raises(NotImplementedError, match="not known"):
        GeneralizedHermite((0.9, 0.92, 0.94, 0.96)).excess_kurtosis()
