"""An SDE has the right law or a warning, at any level and in either order of its arguments."""

import functools
import re

import numpy as np
import pytest
from scipy import linalg, stats

import hermsim as hs
from hermsim.validation import z_score
from hermsim_core import sample
from hermsim_core.theory.covariances import fgn_covariance

GAUSSIAN = hs.Hermite(1, 0.7)


def draw(model, steps=256, t_max=4.0, replicates=3, process=GAUSSIAN):
    options = {"replicates": replicates, "method": "lattice", "rng": 1}
    return sample(process, steps, t_max, model=model, **options)


def reverting(rate, level=0.0, **options):
    return hs.SDE(lambda t, x: rate * (level - x), **{"start": level, **options})


@pytest.mark.parametrize(("rate", "level"), [(200, 1e4), (1000, 0)])
def test_a_stiff_equation_warns_and_has_the_right_law_with_the_advice(rate, level):
    grid = {"steps": 8, "t_max": 0.125, "replicates": 2000}
    with pytest.warns(hs.AccuracyWarning, match="too stiff") as caught:
        draw(reverting(rate, level, substeps=1), **grid)
    advice = int(re.search(r"Give substeps = (\d+)", str(caught[0].message))[1])
    ends = draw(reverting(rate, level, substeps=advice), **grid)[:, -1] - level
    assert abs(z_score(ends**2, hs.OrnsteinUhlenbeck(rate).covariance(GAUSSIAN))) < 4


@pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
@pytest.mark.parametrize(("start", "error"), [(1e4, 0.01), (0, 0.15)], ids=["near", "far"])
@pytest.mark.parametrize("rate", [200, 256, 1000])
def test_the_solver_is_stable_about_a_high_level(rate, start, error):
    """The recursion is exact on the same noise. At a rate of 256 the error's estimate is 0.

    After a long way the tolerance is loose, and steps are only halved until they are stable. Two
    at a slope of 2 leave 1/9 of a deviation in place of 1/55, and the stiffness is warned of.
    """
    grid = {"steps": 64, "t_max": 1.0}
    exact = draw(hs.OrnsteinUhlenbeck(rate, 1e4, start=start, substeps=1), **grid)[:, 24:]
    found = draw(reverting(rate, 1e4, start=start, substeps=1), **grid)[:, 24:]
    assert np.std(found - exact) < error * np.std(exact)


@pytest.mark.parametrize("level", [-1e3, 1e6])
def test_a_high_level_only_shifts_the_paths(level):
    def about(level):
        model = hs.SDE(lambda t, x: -((x - level) ** 3), lambda t, x: 2 + np.sin(x - level), level)
        return draw(model, t_max=1.0, replicates=20, process=hs.Hermite(3, 0.6)) - level

    np.testing.assert_allclose(about(level), about(0), atol=1e-6)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.7])
@pytest.mark.parametrize("rate", [0.03, 0.2, 0.6, 2.0])
def test_the_warning_comes_where_the_variance_is_two_percent_short(hurst, rate, recwarn):
    process = hs.Hermite(1, hurst)
    model = hs.OrnsteinUhlenbeck(rate, substeps=1)
    is_short = variance_share(model, process, hs.Grid(1)) < 0.98
    for each in (model, reverting(rate, substeps=1)):
        recwarn.clear()
        draw(each, steps=32, t_max=32.0, process=process)
        assert any("too stiff" in str(warning.message) for warning in recwarn) == is_short


def variance_share(model, process, grid):
    """The model is linear, so basis vectors give its weights."""
    fine = model.noise_grid(process, grid)
    weights = np.empty((fine.steps, grid.steps + 1))
    model.drive(np.eye(fine.steps), process, grid, None, weights)
    noise = fine.dt ** (2 * process.hurst) * fgn_covariance(process.hurst, np.arange(fine.steps))
    last = weights[:, -1]
    return last @ linalg.matmul_toeplitz(noise, last) / model.covariance(process)


@pytest.mark.parametrize(("hurst", "percent"), [(0.01, 0.44), (0.1, 0.15), (0.15, 0.08)])
def test_rough_noise_has_the_error_that_the_manual_gives(hurst, percent):
    share = variance_share(hs.OrnsteinUhlenbeck(), hs.Hermite(1, hurst), hs.Grid(1))
    assert round(100 * (1 - share), 2) == percent


def test_a_stiff_equation_without_noise_is_solved_without_a_warning():
    paths = draw(reverting(1000, 1e4, diffusion=0, start=0), steps=8, t_max=0.5, replicates=1)
    np.testing.assert_allclose(paths[0, 1:], 1e4, rtol=1e-9)


@pytest.mark.parametrize("rate", [1e6, 1e12])
def test_a_hopelessly_stiff_equation_is_given_up_after_bounded_work(rate):
    times = []

    def drift(t, x):
        times.append(t)
        assert len(times) < 100_000
        return -rate * x

    with pytest.warns(hs.HermsimWarning, match="3 of 3 paths failed.*NaN: the equation is too st"):
        paths = draw(hs.SDE(drift), steps=1024, t_max=1.0)
    assert np.isnan(paths[:, -1]).all()


@pytest.mark.filterwarnings("ignore::hermsim.HermsimWarning")
def test_a_path_that_is_given_up_does_not_change_the_others(monkeypatch):
    monkeypatch.setattr("hermsim_core.models.runge_kutta._STIFF_HALVINGS", 4)
    monkeypatch.setattr("hermsim_core.models.runge_kutta._STIFF_HALVINGS_A_STEP", 0)
    model = hs.SDE(lambda t, x: -1e5 * (x - 0.4) * (x > 0.3), substeps=1)
    together = draw(model, steps=16, t_max=1.0, replicates=6)
    assert 0 < np.isnan(together[:, -1]).sum() < 6
    for row, path in enumerate(together):
        np.testing.assert_array_equal(draw(model, steps=16, t_max=1.0, replicates=[row])[0], path)


def pull(x, t, rate):
    return t - rate * x


@pytest.mark.parametrize(
    "drift",
    [
        lambda x, t: t - 2 * x,
        lambda v, time: time - 2 * v,
        lambda x, t=0: t - 2 * x,
        functools.partial(pull, rate=2),
        lambda s, x: s - 2 * x,
        lambda x, y: x - 2 * y,
    ],
)
def test_the_names_of_the_arguments_give_their_order(drift):
    expected = draw(hs.SDE(lambda t, x: t - 2 * x, substeps=1), steps=32)
    np.testing.assert_array_equal(draw(hs.SDE(drift, substeps=1), steps=32), expected)


def test_the_drift_and_the_diffusion_each_have_their_own_order():
    found = draw(hs.SDE(lambda _, x: x / 2, lambda x, _: x, start=1), t_max=1.0)
    exact = np.exp(np.linspace(0, 0.5, 257) + draw(None, t_max=1.0))
    np.testing.assert_allclose(found, exact, rtol=1e-6)


@pytest.mark.parametrize(
    "drift",
    [lambda x, s: -x, lambda y, x: -y, lambda r, speed=2: -speed * r, np.sin, stats.norm.pdf],
)
def test_a_function_whose_order_is_unclear_is_refused(drift):
    with pytest.raises(ValueError, match="Name its first two arguments t and x"):
        hs.SDE(drift)


@pytest.mark.parametrize("substeps", [50_000_000, 1_000_000_000])
@pytest.mark.parametrize("kind", [hs.SDE, hs.OrnsteinUhlenbeck])
def test_the_refusal_of_too_many_substeps_names_them(kind, substeps):
    with pytest.raises(ValueError, match=f"substeps = {substeps:,}"):
        draw(kind(substeps=substeps), steps=1024)


def test_a_vectorized_function_is_read_by_its_names():
    model = hs.SDE(np.vectorize(lambda x, t: -x), diffusion=0.0, start=1.0)
    assert hs.simulate(hs.Hermite(1, 0.7), 4, model=model, rng=1)[-1] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("drift", [lambda price, day: -day, lambda *given: -given[1]])
def test_names_that_say_nothing_are_read_time_first_with_a_warning(drift):
    with pytest.warns(hs.HermsimWarning, match="does not say which is which"):
        path = hs.simulate(hs.Hermite(1, 0.7), 4, model=hs.SDE(drift, 0.0, 1.0), rng=1)
    assert path[-1] == pytest.approx(np.exp(-1))
