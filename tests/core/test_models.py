import math

import numpy as np
import pytest
from scipy import integrate, linalg

import hermsim as hs
from hermsim.validation import z_score
from hermsim_core.theory.covariances import fgn_covariance
from tests.core.support import quiet_sample

ROSENBLATT = hs.Hermite(2, 0.7)


def draw(process, steps, t_max=1.0, replicates=3, **options):
    options = {"method": "lattice", "rng": 1} | options
    return quiet_sample(process, steps, t_max, replicates=replicates, **options)


@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.7, 0.95])
@pytest.mark.parametrize("lag", [0, 0.3, 4, 14.9, 15.1, 100])
def test_the_covariance_is_that_of_the_spectrum(hurst, lag):
    def spectrum(x):
        return x ** (1 - 2 * hurst) / (4 + x**2)

    near = integrate.quad(lambda x: spectrum(x) * math.cos(lag * x), 0, 1, limit=200)[0]
    far = integrate.quad(spectrum, 1, np.inf, **({"weight": "cos", "wvar": lag} if lag else {}))[0]
    exact = 9 * math.gamma(2 * hurst + 1) * math.sin(math.pi * hurst) / math.pi * (near + far)
    model = hs.OrnsteinUhlenbeck(rate=2, scale=3)
    assert model.covariance(hs.Hermite(1, hurst), lag) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("hurst", [0.2, 0.55, 0.9])
@pytest.mark.parametrize("dt", [0.05, 0.4, 3.0])
def test_the_recursion_has_the_exact_covariance_on_any_grid(hurst, dt):
    """The model is linear, so basis vectors give its weights."""
    process, grid, model = hs.Hermite(1, hurst), hs.Grid(3, 3 * dt), hs.OrnsteinUhlenbeck(rate=2)
    fine = model.noise_grid(process, grid)
    weights = np.empty((fine.steps, grid.steps + 1))
    model.drive(np.eye(fine.steps), process, grid, None, weights)
    noise = fine.dt ** (2 * hurst) * fgn_covariance(hurst, np.arange(fine.steps))
    found = weights.T @ linalg.matmul_toeplitz(noise, weights)
    exact = linalg.toeplitz(model.covariance(process, grid.times()))
    np.testing.assert_allclose(found, exact, atol=1e-3 * exact[0, 0])


def third_moment(hurst, rate, cells=800):
    """8 trace (A K)^3, with A the decay and K the cell averages of |u - v|^(H - 1)."""

    def on_cells(count):
        width = 14 / rate / count
        index = (1 + hurst) / 2
        kernel = fgn_covariance(index, np.arange(count)) / (index * (2 * index - 1))
        decay = -np.diff(np.exp(-rate * width * np.arange(count + 1))) / rate
        product = decay[:, None] * linalg.toeplitz(kernel) * width ** (hurst - 1)
        return 8 * (hurst * (2 * hurst - 1) / 2) ** 1.5 * np.sum(product @ product * product.T)

    # What the cells lack falls like their number to the power 1 - 3H.
    gain = 2 ** (3 * hurst - 1)
    return (gain * on_cells(2 * cells) - on_cells(cells)) / (gain - 1)


@pytest.mark.parametrize("steps", [2, 200], ids=["coarse", "fine"])
def test_stationary_paths_have_the_exact_moments(steps):
    model = hs.OrnsteinUhlenbeck(rate=2, mean=5)
    x = draw(ROSENBLATT, steps, 4.0, 60_000, model=model)[:, :: steps // 2] - 5
    for n, lag in enumerate([0, 2, 4]):
        assert abs(z_score(x[:, n], 0)) < 4
        assert abs(z_score(x[:, 0] * x[:, n], model.covariance(ROSENBLATT, lag))) < 4
    cubes = (x**3).mean(axis=1)
    assert abs(z_score(cubes, third_moment(0.7, 2))) < 4
    assert abs(z_score(cubes, 1.2 * third_moment(0.7, 2))) > 4


def test_a_given_start_decays_to_the_mean():
    model = hs.OrnsteinUhlenbeck(rate=2, mean=1, scale=0, start=3)
    path = hs.simulate(ROSENBLATT, 5, model=model)
    np.testing.assert_allclose(path, 1 + 2 * np.exp(-2 * path["time"]))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_sde_agrees_with_closed_forms_on_the_same_noise(order):
    process = hs.Hermite(order, 0.6)
    z, t = draw(process, 1024, replicates=20), np.linspace(0, 1, 1025)
    geometric = hs.SDE(lambda t, x, mu: mu * x, lambda t, x: x, start=1, mu=0.5)
    np.testing.assert_allclose(
        draw(process, 1024, replicates=20, model=geometric), np.exp(0.5 * t + z), rtol=1e-4
    )
    hyperbolic = hs.SDE(lambda t, x: 2 * t * np.hypot(1, x), lambda t, x: np.hypot(1, x))
    found = draw(process, 1024, replicates=20, model=hyperbolic)
    np.testing.assert_allclose(found, np.sinh(t**2 + z), rtol=1e-4, atol=1e-4)


def test_a_linear_sde_is_the_ornstein_uhlenbeck_process():
    models = [hs.SDE(lambda t, x: -2 * x, 1, 1), hs.OrnsteinUhlenbeck(rate=2, start=1)]
    np.testing.assert_allclose(*(draw(ROSENBLATT, 512, model=m) for m in models), atol=1e-8)


def test_the_solver_has_the_order_that_the_manual_gives():
    from benchmarks.models import solver_errors

    errors = solver_errors(hs.Hermite(1, 0.6), powers=(8, 10), replicates=200)
    rate = np.log2(errors[0].geometric / errors[1].geometric) / 2
    assert rate > 1.8
    assert errors[1].geometric < 1e-6 < 0.05 < errors[1].euler
    assert np.log2(errors[0].mixed / errors[1].mixed) / 2 == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("steps", [4, 100, 1024])
def test_a_solution_that_blows_up_is_nan_and_is_counted(steps):
    model = hs.SDE(lambda t, x: x**2, 0, start=1)  # 1 / (1 - t)
    with pytest.warns(hs.HermsimWarning, match="2 of 2 paths failed.*blew up"):
        paths = hs.simulate(ROSENBLATT, steps, 1.9, replicates=2, model=model)
    before = paths.sel(time=slice(0.96))
    np.testing.assert_allclose(before[0], 1 / (1 - before["time"]), rtol=1e-3)
    assert paths.sel(time=slice(1.001, None)).isnull().all()


def test_only_the_replicates_that_blow_up_are_nan():
    z = draw(ROSENBLATT, 1024, replicates=300)
    with pytest.warns(hs.HermsimWarning, match="paths failed"):
        x = draw(ROSENBLATT, 1024, replicates=300, model=hs.SDE(0, lambda t, x: x**2, start=1))
    highest = np.maximum.accumulate(z, axis=1)  # X = 1 / (1 - Z), until Z reaches 1
    assert np.isnan(x[highest > 1.001]).all()
    np.testing.assert_allclose(x[highest < 0.9], 1 / (1 - z[highest < 0.9]), rtol=1e-3)


def test_an_sdes_functions_get_all_replicates_at_once():
    shapes = set()
    draw(ROSENBLATT, 8, replicates=50, model=hs.SDE(lambda t, x: shapes.add(x.shape) or -x))
    assert shapes == {(50,)}


def test_contamination_has_its_stated_sizes():
    def added(**faults):
        options = {"steps": 400, "t_max": 7.0, "replicates": 500}
        spoilt = draw(ROSENBLATT, model=hs.Contaminated(**faults), **options)
        return np.diff(spoilt - draw(ROSENBLATT, **options)) / (7 / 400) ** 0.7

    np.testing.assert_allclose(added(trend=2)[0], np.arange(400) / 200, atol=1e-9)
    np.testing.assert_allclose(added(shift=3, shift_at=0.25)[0], [0] * 100 + [3] * 300, atol=1e-9)
    assert abs(z_score(added(noise=0.5).ravel() ** 2, 0.25)) < 4
    outliers = added(outliers=0.02).round(6).ravel()
    assert set(outliers) == {-10, 0, 10}
    assert abs(z_score(outliers != 0, 0.02)) < 4


def noisy(path, rng, dt):
    return path + rng.normal(size=len(path)) * dt


MODELS = [
    hs.OrnsteinUhlenbeck(rate=20),
    hs.SDE(lambda t, x: -(x**3), lambda t, x: 3 * np.cos(x), substeps=1),
    hs.Contaminated(outliers=0.1, noise=1),
    noisy,
]


@pytest.mark.parametrize("model", MODELS, ids=["ou", "sde", "contaminated", "transform"])
@pytest.mark.parametrize("method", ["lattice", "compensated", "circulant", hs.Banded(8)], ids=str)
def test_a_driven_path_does_not_depend_on_the_others(model, method):
    options = {"model": model, "method": method}
    together = draw(ROSENBLATT, 32, replicates=9, workers=2, **options)
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(draw(ROSENBLATT, 32, replicates=[7], **options), together[[7]])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hs.OrnsteinUhlenbeck(rate=0), "rate = 0"),
        (lambda: hs.OrnsteinUhlenbeck(rate=1e-9), "Give a start"),
        (lambda: hs.Contaminated(outliers=5), "outliers = 5"),
        (lambda: hs.SDE("-x"), "never evaluated"),
        (lambda: hs.SDE(lambda x: x), r"cannot be called with \(t, x\)"),
        (lambda: hs.SDE(lambda t, x, rate=1: x, rat=2), "Did you mean 'rate'"),
        (lambda: hs.SDE(lambda t, x: math.sin(x)), "NumPy's functions"),
        (lambda: hs.SDE(0, lambda t, x: x), "no single solution"),
        (lambda: lambda path: path[1:], "of the shape that it is given"),
        (lambda: "ornstein", "Did you mean 'ornstein_uhlenbeck'"),
    ],
)
def test_a_bad_model_is_explained(make, words):
    with pytest.raises(ValueError, match=words):
        draw(hs.Hermite(1, 0.5), 8, model=make())
