"""The built-in estimators follow their definitions, and find H."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyelw import LW
from scipy import optimize, special

import hermsim as hs
from hermsim.validation import z_score

NAMES = ["whittle", "local_whittle", "log_periodogram", "quadratic_variation", "wavelet", "dfa"]
each_estimator = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(scope="module")
def paths():
    return hs.simulate(hs.Hermite(1, 0.7), 1000, replicates=4, rng=1)


@each_estimator
@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.8])
def test_each_estimator_finds_h(name, hurst):
    found = hs.estimate(hs.simulate(hs.Hermite(1, hurst), 2**14, replicates=50, rng=2), name)
    assert found.mean() == pytest.approx(hurst, abs=0.02)


@pytest.mark.parametrize(("hurst", "bandwidth"), [(0.2, 40), (0.6, 100), (0.85, 300)])
def test_local_whittle_agrees_with_pyelw(hurst, bandwidth):
    for x in np.diff(hs.simulate(hs.Hermite(1, hurst), 2000, replicates=3, rng=1)):
        found = hs.estimate(x, "local_whittle", kind="increments", bandwidth=bandwidth)
        assert found == pytest.approx(LW().fit(x, m=bandwidth).d_hat_ + 0.5, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.* estimates are")
def test_the_rmse_of_whittle_over_all_h():
    spread = (np.arange(50) + 0.5) / 50
    paths = [
        hs.simulate(hs.Hermite(1, h), 1600, replicates=range(100 * n, 100 * n + 100), rng=1).data
        for n, h in enumerate(spread)
    ]
    assert np.mean((hs.estimate(paths) - spread[:, None]) ** 2) ** 0.5 <= 0.016


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.9])
def test_whittle_minimises_the_contrast_of_the_exact_spectrum(hurst):
    x = np.diff(hs.simulate(hs.Hermite(1, hurst), 777, rng=1))
    at, power = np.arange(1, 389) / 777, np.abs(np.fft.fft(x)[1:389]) ** 2

    def contrast(h):
        f = np.sin(np.pi * at) ** 2 * (
            special.zeta(2 * h + 1, at) + special.zeta(2 * h + 1, 1 - at)
        )
        return np.log(np.mean(power / f)) + np.mean(np.log(f))

    best = optimize.minimize_scalar(contrast, bounds=(1e-3, 1), options={"xatol": 1e-9}).x
    assert hs.estimate(x, kind="increments") == pytest.approx(best, abs=1e-6)


def test_regressions_follow_their_definitions(paths):
    path = paths.data[0]
    x = np.diff(path)
    coarse = np.mean((path[4:] - 2 * path[2:-2] + path[:-4]) ** 2)
    variation = np.log2(coarse / np.mean(np.diff(path, 2) ** 2)) / 2
    assert hs.estimate(path, "quadratic_variation") == pytest.approx(variation)
    regressor = -2 * np.log(2 * np.sin(np.pi * np.arange(1, 51) / 1000))
    memory = np.polyfit(regressor, np.log(np.abs(np.fft.fft(x)[1:51]) ** 2), 1)[0]
    assert hs.estimate(path, "log_periodogram", bandwidth=50) == pytest.approx(memory + 0.5)
    profile, windows, logs = np.cumsum(x - x.mean()), [10, 14, 20], []
    for s in windows:
        squares = np.polyfit(range(s), profile[: 1000 // s * s].reshape(-1, s).T, 2, full=True)[1]
        logs.append(np.log(squares.mean() / s) / 2)
    found = hs.estimate(path, "dfa", degree=2, min_window=10, max_window=20)
    assert found == pytest.approx(np.polyfit(np.log(windows), logs, 1)[0])


def test_the_wavelet_regression_is_unbiased_on_white_noise():
    found = hs.estimate(hs.simulate(hs.Hermite(1, 0.5), 1024, replicates=4000, rng=1), "wavelet")
    assert abs(z_score(found.data, 0.5)) < 4


@each_estimator
@settings(max_examples=10)
@given(st.floats(-250, 250), st.sampled_from([-1, 1]))
def test_scale_batch_and_kind_make_no_difference(name, paths, exponent, sign):
    expected = hs.estimate(paths.data, name)
    assert hs.estimate(paths.data[2], name) == expected[2]
    scaled = hs.estimate(sign * 10**exponent * np.diff(paths), name, kind="increments")
    np.testing.assert_allclose(scaled, expected, atol=1e-9)


def test_the_rescaled_range_is_its_definition():
    z = np.random.default_rng(1).normal(size=200)
    windows = [16, 32, 64]
    blocks = [z[: 200 // n * n].reshape(-1, n) for n in windows]
    means = [np.mean([np.ptp(np.cumsum(b - b.mean())) / b.std() for b in each]) for each in blocks]
    slope = np.polyfit(np.log(windows), np.log(means), 1)[0]
    assert hs.estimate(z, "rescaled_range", kind="increments") == pytest.approx(slope)
