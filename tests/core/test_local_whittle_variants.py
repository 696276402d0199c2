"""The exact local Whittle estimator, and those that allow for noise and for level shifts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyelw import ELW, LWLFC
from scipy import optimize, signal

import hermsim as hs
from hermsim_core.estimators.minimum import global_minimum

pytestmark = pytest.mark.filterwarnings("ignore::hermsim.HermsimWarning")

NAMES = ["exact_local_whittle", "local_whittle_noise", "local_whittle_shifts"]
each_estimator = pytest.mark.parametrize("name", NAMES)
NILE = Path(__file__).parents[2] / "notebooks" / "data" / "nile_minima.csv"


def estimate(increments, name, **options):
    return hs.estimate(increments, name, kind="increments", dim=-1, **options)


def noise(hurst, steps, series, seed=1):
    """Rows of fractional Gaussian noise with variance 1."""
    paths = hs.simulate(hs.Hermite(1, hurst), steps, replicates=series, rng=seed)
    return np.diff(paths.values) * steps**hurst


def differenced(x, d):
    coefficients = np.cumprod([1, *((lag - 1 - d) / lag for lag in range(1, len(x)))])
    return np.convolve(x, coefficients)[: len(x)]


def low_periodogram(x, bandwidth):
    frequencies = 2 * np.pi * np.arange(1, bandwidth + 1) / len(x)
    return frequencies, np.abs(np.fft.fft(x)[1 : bandwidth + 1]) ** 2


def exact_contrast(hurst, x):
    d = hurst - 0.5
    frequencies, power = low_periodogram(differenced(x, d), int(len(x) ** 0.65))
    return np.log(power.mean()) - 2 * d * np.log(frequencies).mean()


def contaminated_contrast(hurst, x, name):
    """The contrast at the best theta, sought on a fine grid and then between its points."""
    frequencies, power = low_periodogram(x, int(len(x) ** 0.8))
    added = 1.0 if name == "local_whittle_noise" else frequencies**-2 / len(x)

    def contrast(log_theta):
        g = frequencies ** (1 - 2 * hurst) + np.exp(log_theta)[..., None] * added
        return np.log(np.mean(power / g, axis=-1)) + np.mean(np.log(g), axis=-1)

    grid = np.linspace(-35, 35, 141)
    best = grid[contrast(grid).argmin()]
    return optimize.minimize_scalar(contrast, bounds=(best - 0.5, best + 0.5)).fun


def slow_minimum(contrast, lowest, highest):
    grid = np.linspace(lowest, highest, 81)
    best = np.argmin([contrast(hurst) for hurst in grid])
    bounds = (grid[max(best - 1, 0)], grid[min(best + 1, 80)])
    return optimize.minimize_scalar(contrast, bounds=bounds, options={"xatol": 1e-8})


def awkward_series(steps):
    """Their contrasts are flat, or have several minima, or are least at an end of the range."""
    rng = np.random.default_rng(steps)
    rough, white, smooth = (noise(hurst, steps, 1)[0] for hurst in (0.1, 0.5, 0.9))
    return [
        rough,
        white,
        white.cumsum(),
        smooth + rng.standard_normal(steps),
        rough + 2 * (np.arange(steps) > steps / 3),
        signal.lfilter([1], [1, -0.8], white),
    ]


@pytest.mark.parametrize("mean", ["sample", "first", "zero"])
def test_the_exact_estimator_minimises_its_definition(mean):
    for x in awkward_series(151):
        centred = {"sample": x - x.mean(), "first": x[1:] - x[0], "zero": x}[mean]
        best = slow_minimum(lambda hurst, x=centred: exact_contrast(hurst, x), -0.5, 2.7)
        assert estimate(x, "exact_local_whittle", mean=mean) == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "search"), [("local_whittle_noise", (0, 1.5)), ("local_whittle_shifts", (-0.5, 2.7))]
)
def test_the_estimators_for_contamination_minimise_their_definitions(name, search):
    for x in awkward_series(300):
        best = slow_minimum(lambda hurst, x=x: contaminated_contrast(hurst, x, name), *search)
        found = estimate(x, name)
        assert contaminated_contrast(found, x, name) < best.fun + 1e-9
        assert found == pytest.approx(best.x, abs=1e-4)


def test_a_deep_dip_between_the_points_of_the_grid_beats_a_shallow_one_on_a_point():
    def contrast(rows, x):
        shallow = np.exp(-(((x - 0.2) / 0.1) ** 2))
        deep = 1.1 * np.exp(-(((x - 0.75) / 0.04) ** 2))
        return -shallow - deep, 2 * shallow * (x - 0.2) / 0.1**2 + 2 * deep * (x - 0.75) / 0.04**2

    assert global_minimum(contrast, 1, np.linspace(0, 1, 11)) == pytest.approx(0.75, abs=1e-8)


# Values of d from pyelw 1.0.2, by Jason R. Blevins, with its classes ELW and LWLFC.
@pytest.mark.parametrize(
    ("name", "options", "added", "memory"),
    [
        ("exact_local_whittle", {}, 0, 0.407458),
        ("exact_local_whittle", {"bandwidth": 30}, 0, 0.466742),
        ("exact_local_whittle", {"mean": "first"}, 0, 0.408302),
        ("exact_local_whittle", {"mean": "zero"}, -1150, 0.407702),
        ("local_whittle_shifts", {}, 0, 0.325130),
        ("local_whittle_shifts", {"bandwidth": 100}, 0, 0.272601),
    ],
)
def test_the_nile_minima_get_the_values_of_pyelw(name, options, added, memory):
    levels = pd.read_csv(NILE, comment="#")["level"].to_numpy()
    assert estimate(levels + added, name, **options) == pytest.approx(memory + 0.5, abs=1e-4)


def test_where_pyelw_stops_short_on_the_shifted_nile_our_contrast_is_lower():
    name = "local_whittle_shifts"
    levels = pd.read_csv(NILE, comment="#")["level"].to_numpy() + 200 * (np.arange(663) >= 300)
    ours = estimate(levels, name)
    theirs = 0.835387
    assert contaminated_contrast(ours, levels, name) < contaminated_contrast(theirs, levels, name)


@pytest.mark.heavy("pyelw takes a fifth of a second for each series")
@pytest.mark.parametrize("hurst", [0.3, 0.6, 0.85])
def test_pyelw_agrees_or_stops_at_a_higher_contrast(hurst):
    name = "local_whittle_shifts"
    agreed = 0
    for x in noise(hurst, 1000, 5) + (np.arange(1000) > 400):
        exact = ELW(mean_est="mean").fit(x).d_hat_ + 0.5
        assert estimate(x, "exact_local_whittle") == pytest.approx(exact, abs=1e-4)
        ours = estimate(x, name)
        theirs = LWLFC().fit(x).d_hat_ + 0.5
        if abs(ours - theirs) < 1e-4:
            agreed += 1
        else:
            assert contaminated_contrast(ours, x, name) < contaminated_contrast(theirs, x, name)
    assert agreed >= 3


@pytest.mark.parametrize(
    ("d", "bias", "deviation"),
    [(-0.3, -0.0033, 0.0777), (0.3, -0.0020, 0.0782), (1.7, -0.0025, 0.0780)],
)
def test_a_known_mean_gives_the_table_of_shimotsu_and_phillips(d, bias, deviation):
    """The figures are from Table 1 of their paper of 2005, as pyelw transcribes it."""
    count = 400
    innovations = np.random.default_rng(1).standard_normal((count, 500))
    series = np.array([differenced(row, -d) for row in innovations])
    errors = estimate(series, "exact_local_whittle", mean="zero", bandwidth=56) - 0.5 - d
    assert errors.mean() == pytest.approx(bias, abs=4 * deviation / count**0.5)
    assert errors.std() == pytest.approx(deviation, abs=4 * deviation / (2 * count) ** 0.5)


@pytest.mark.parametrize(
    ("name", "hurst", "added"),
    [
        ("local_whittle_noise", 0.85, np.random.default_rng(1).standard_normal((100, 4000))),
        ("local_whittle_shifts", 0.6, np.arange(4000) // 1000 % 2),
        ("local_whittle_shifts", 0.6, np.linspace(0, 2, 4000)),
    ],
    ids=["noise", "shifts", "trend"],
)
def test_the_bias_of_contamination_is_removed(name, hurst, added):
    series = noise(hurst, 4000, 100) + added
    plain = estimate(series, "local_whittle", bandwidth=int(4000**0.8))
    assert abs(plain.mean() - hurst) > 0.1
    assert estimate(series, name).mean() == pytest.approx(hurst, abs=0.025)


def test_the_estimator_for_noise_warns_where_it_cannot_tell_the_signal(recwarn):
    estimate(noise(0.8, 2000, 1)[0] + noise(0.5, 2000, 1, seed=2)[0], "local_whittle_noise")
    assert not recwarn
    estimate(noise(0.5, 2000, 1)[0], "local_whittle_noise")
    assert "is too like white noise" in str(recwarn.pop().message)


@each_estimator
@pytest.mark.parametrize("steps", [32, 333, 2048])
def test_location_scale_and_other_rows_make_no_difference(name, steps):
    series = noise(0.8, steps, 19)
    expected = estimate(series, name)
    assert [estimate(row, name) for row in series] == expected.tolist()
    np.testing.assert_allclose(estimate(1e-90 * (1000 - series), name), expected, atol=1e-7)


@pytest.mark.heavy("each fit simulates thousands of series")
@pytest.mark.filterwarnings("ignore::hermsim.HermsimWarning")
@each_estimator
def test_a_fit_covers_h_on_clean_series(name):
    series = 50 + noise(0.8, 500, 100)
    found = hs.fit(series, kind="increments", estimator=name, orders=1, replicates=300, rng=1)
    # That is four standard errors below 95%.
    assert ((found["low"] <= 0.8) & (found["high"] >= 0.8)).mean() > 0.86


@pytest.mark.parametrize(
    ("name", "steps", "options", "words"),
    [
        ("exact_local_whittle", 100, {"mean": "sampel"}, "Did you mean 'sample'"),
        ("exact_local_whittle", 100, {"mean": "first", "bandwidth": 50}, "at least 101"),
        ("local_whittle_noise", 100, {"bandwidth": 3}, "a count of frequencies"),
        ("local_whittle_shifts", 31, {}, "at least 32"),
    ],
)
def test_bad_options_and_short_series_are_explained(name, steps, options, words):
    with pytest.raises(ValueError, match=words):
        estimate(noise(0.7, steps, 1)[0], name, **options)
