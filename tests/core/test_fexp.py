import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

import hermsim as hs
from hermsim_core.estimators.fexp import Fexp


def literal_fexp(series, terms):
    """Whittle's contrast at every Fourier frequency, by a general optimiser."""
    count = (len(series) - 1) // 2
    frequencies = 2 * np.pi * np.arange(1, count + 1) / len(series)
    power = np.abs(np.fft.rfft(series)[1 : count + 1]) ** 2 / len(series)
    cosines = np.cos(np.outer(frequencies, np.arange(terms + 1)))
    design = np.column_stack([-2 * np.log(2 * np.sin(frequencies / 2)), cosines])

    def contrast(coefficients):
        log_spectrum = design @ coefficients
        ratios = power * np.exp(-log_spectrum)
        return np.mean(log_spectrum + ratios), design.T @ (1 - ratios) / count

    found = optimize.minimize(contrast, np.zeros(terms + 2), jac=True, tol=1e-10)
    return found.x[0] + 0.5


def filtered(steps, order=1, replicates=1):
    paths = hs.simulate(hs.Hermite(order, 0.7), steps, steps, replicates=replicates, rng=1)
    return signal.lfilter([1], [1, -0.5], np.diff(paths.to_numpy()))


@pytest.mark.parametrize(("steps", "terms"), [(64, 2), (501, 0), (2000, 6), (30_000, 9)])
@pytest.mark.parametrize("order", [1, 3])
def test_it_minimises_whittles_contrast(steps, terms, order):
    series = filtered(steps, order)
    assert Fexp(terms)(series)[0] == pytest.approx(literal_fexp(series[0], terms), abs=1e-4)


def test_a_sharp_cycle_does_not_derail_the_search():
    series = filtered(1000) + 30 * np.sin(2 * np.pi * np.arange(1000) / 10)
    assert Fexp(3)(series)[0] == pytest.approx(literal_fexp(series[0], 3), abs=1e-4)


def test_it_has_no_bias_where_whittles_estimator_has():
    series = filtered(2000, replicates=40)
    estimates = Fexp()(series)
    assert abs(estimates.mean() - 0.7) < 3 * estimates.std() / np.sqrt(len(series))
    assert hs.estimate(series, "local_whittle", kind="increments", bandwidth=400).min() > 0.75


@given(st.integers(48, 300), st.floats(-50, 50), st.sampled_from([-3.0, 1e-9, 1e9]))
def test_location_scale_and_other_rows_do_not_matter(steps, level, scale):
    series = filtered(300, replicates=3)[:, :steps]
    together = Fexp(2)(series)
    assert Fexp(2)(series[1:2])[0] == together[1]
    np.testing.assert_allclose(Fexp(2)(scale * (series + level)), together, atol=1e-5)
