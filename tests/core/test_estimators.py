"""The built-in estimators follow their definitions, and find H."""

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from pyelw import LW
from scipy import optimize, special

import hermsim as hs
from hermsim.validation import z_score
from hermsim_core.estimators.base import choose_estimator
from hermsim_core.estimators.running import apply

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


def literal_local_whittle(x, bandwidth):
    logs = np.log(np.arange(1, bandwidth + 1))
    logs -= logs.mean()
    power = np.abs(np.fft.fft(x)[1 : bandwidth + 1]) ** 2

    def derivative(hurst):
        return np.sum(power * logs * np.exp((2 * hurst - 1) * logs))

    if derivative(-0.5) > 0:
        return -0.5
    return 2.7 if derivative(2.7) < 0 else optimize.brentq(derivative, -0.5, 2.7)


def literal_dfa(x, degree, min_window):
    profile = np.cumsum(x - x.mean())
    windows = [round(min_window * 2 ** (n / 2)) for n in range(20)]
    windows = [window for window in windows if window <= len(x) // 4]
    logs = []
    for window in windows:
        blocks = profile[: len(x) // window * window].reshape(-1, window).T
        powers = np.vander(np.linspace(-1, 1, window), degree + 1)
        rest = blocks - powers @ np.linalg.lstsq(powers, blocks)[0]
        logs.append(np.log(np.mean(rest**2)) / 2)
    return np.polyfit(np.log(windows), logs, 1)[0]


def literal_rescaled_range(x, min_window):
    windows = [min_window * 2**n for n in range(10) if min_window * 2**n <= len(x) // 2]
    logs = []
    for window in windows:
        blocks = x[: len(x) // window * window].reshape(-1, window)
        ratios = [np.ptp(np.cumsum(b - b.mean())) / b.std() for b in blocks if b.std()]
        logs.append(np.log(np.mean(ratios)))
    return np.polyfit(np.log(windows), logs, 1)[0]


def literal_wavelet(x, wavelet, first_octave):
    basis = pywt.Wavelet(wavelet)
    details = []
    while len(x) >= basis.dec_len + 6:
        details.append(np.convolve(x, basis.dec_hi, "valid")[::2])
        x = np.convolve(x, basis.dec_lo, "valid")[::2]
    details = details[first_octave - 1 :]
    half = np.array([len(each) / 2 for each in details])
    logs = np.log([np.mean(each**2) for each in details]) - special.digamma(half) + np.log(half)
    weights = special.polygamma(1, half) ** -0.5
    return (1 + np.polyfit(np.log(2) * np.arange(len(half)), logs, 1, w=weights)[0]) / 2


def hard_increments():
    """Rows of an awkward length, on which a shortcut would lose digits or leave its range."""
    z = np.random.default_rng(1).normal(size=1003)
    n = np.arange(len(z))
    inside = (n > 200) & (n < 600)
    rows = [z, z.cumsum(), z.cumsum().cumsum(), np.diff(z, 3, prepend=[0, 0, 0]), z / np.roll(z, 1)]
    rows += [z + 1e6, z + 100 * n, 1e-7 * z + (n >= 512), np.sin(n / 3) + 1e-3 * z]
    rows += [np.sin(2 * np.pi * n / len(z)) + 1e-6 * z, np.where(inside, 0, z)]
    rows += [np.where(inside, 0.3, z), np.where(inside, 0.3 + 1e-16 * z, z)]
    return np.array(rows)


LITERAL = [
    (literal_local_whittle, "local_whittle", {"bandwidth": 2}),
    (literal_local_whittle, "local_whittle", {"bandwidth": 89}),
    (literal_dfa, "dfa", {"degree": 1, "min_window": 16}),
    (literal_dfa, "dfa", {"degree": 3, "min_window": 7}),
    (literal_rescaled_range, "rescaled_range", {"min_window": 16}),
    (literal_rescaled_range, "rescaled_range", {"min_window": 27}),
    (literal_wavelet, "wavelet", {"wavelet": "db2", "first_octave": 3}),
    (literal_wavelet, "wavelet", {"wavelet": "sym5", "first_octave": 1}),
]


@pytest.mark.parametrize(("literal", "name", "options"), LITERAL)
def test_a_kernel_is_its_literal_definition_on_hard_series(literal, name, options):
    rows = hard_increments()
    found = apply(choose_estimator(name, options), rows, "increments")
    np.testing.assert_allclose(found, [literal(x, **options) for x in rows], rtol=0, atol=1e-7)


def test_the_lines_of_dfa_may_fit_closely():
    # The profile is straight within every window, but for the noise.
    x = 1e-9 * np.random.default_rng(1).normal(size=2 * 16 * 23 * 32) + np.repeat([1, -1], 11776)
    found = apply(choose_estimator("dfa", {"max_window": 32}), x, "increments")
    assert found == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("name", [*NAMES, "rescaled_range"])
def test_neither_the_batch_nor_the_layout_in_memory_changes_an_estimate(name):
    estimator = choose_estimator(name, {})
    rows = hard_increments()
    together = apply(estimator, rows, "increments")
    np.testing.assert_array_equal([apply(estimator, x, "increments") for x in rows], together)
    awkward = np.asfortranarray(rows)
    awkward.flags.writeable = False
    np.testing.assert_array_equal(apply(estimator, awkward, "increments"), together)


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_only_finite_series_that_vary_get_an_estimate(kind):
    rows = np.tile(np.random.default_rng(1).normal(size=100), (6, 1))
    rows[1] *= 1e-310
    rows[2] *= 5e307
    rows[3, -1] = np.nan
    rows[4, 50] = -np.inf
    rows[5] = 0.1 * np.arange(100) if kind == "path" else 0.1
    found = apply(choose_estimator("quadratic_variation", {}), rows, kind)
    np.testing.assert_allclose(found, [found[0]] * 3 + [np.nan] * 3)
    assert np.isfinite(found[0])
