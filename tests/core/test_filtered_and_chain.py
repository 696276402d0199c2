import numpy as np
import pytest
from scipy import linalg, signal

import hermsim as hs
from hermsim_core import sample
from hermsim_core.theory.covariances import fgn_covariance

NOISE = hs.Hermite(2, 0.7)
OPTIONS = {"steps": 64, "replicates": 6, "method": "lattice", "rng": 1}


def linear_map(model, process, grid):
    """The increments that a linear model makes of each basis vector of its noise."""
    size = model.noise_grid(process, grid).steps
    paths = np.empty((size, grid.steps + 1))
    model.drive(np.eye(size), process, grid, hs.Noise.from_seed(1, range(size)), paths)
    return np.diff(paths)


@pytest.mark.parametrize(
    ("ar", "ma"), [((0.95,), ()), ((), (0.4, 0.3)), ((1.2, -0.9), (0.5,)), ((0, 0, 0.5), ())]
)
def test_the_filter_starts_in_its_stationary_state(ar, ma):
    loadings = linear_map(hs.Filtered(ar, ma), hs.Hermite(1, 0.9), hs.Grid(20))
    found = loadings.T @ linalg.toeplitz(fgn_covariance(0.9, range(len(loadings)))) @ loadings

    weights = signal.lfilter([1, *ma], [1, *np.negative(ar)], np.arange(2000) == 0)
    of_weights = np.correlate(weights, weights, "full")
    expected = [of_weights @ fgn_covariance(0.9, np.arange(-1999, 2000) + k) for k in range(20)]
    np.testing.assert_allclose(found, linalg.toeplitz(expected), atol=1e-6 * expected[0])


def test_the_run_in_keeps_the_length_of_a_step():
    grid = hs.Grid(20, 3.0)
    assert hs.Filtered((0.9,)).noise_grid(NOISE, grid).dt == pytest.approx(grid.dt)


def test_the_run_in_does_not_change_how_a_sequence_is_normalised():
    process = hs.Subordinated(np.sign, 0.4)
    size = np.abs(np.diff(sample(process, 4, rng=1)))
    delayed = np.diff(sample(process, 4, rng=1, model=hs.Filtered(ma=[0] * 50)))
    np.testing.assert_allclose(np.abs(delayed), size)


def test_a_process_from_rest_is_filtered_from_rest():
    filtered = sample(hs.ARFIMA(1.2, stationary=False), model=hs.Filtered((0.5,)), **OPTIONS)
    np.testing.assert_allclose(
        filtered, sample(hs.ARFIMA(1.2, (0.5,), stationary=False), **OPTIONS)
    )


def test_a_filter_with_a_unit_root_is_refused():
    with pytest.raises(ValueError, match="unit root"):
        hs.Filtered(ar=(0.5, 0.5))


@pytest.mark.parametrize("start", [None, 3.0])
def test_a_function_gets_the_path_of_the_model_before_it(start):
    model = hs.OrnsteinUhlenbeck(rate=20.0, mean=1.0, start=start)
    alone = sample(NOISE, model=model, **OPTIONS)
    chained = sample(NOISE, model=hs.Chain(model, np.exp), **OPTIONS)
    np.testing.assert_array_equal(chained, np.exp(alone))


def test_an_equation_is_driven_by_the_path_before_it():
    chain = hs.Chain(lambda path: 2 * path, hs.OrnsteinUhlenbeck(20.0, start=1.0))
    doubled = hs.OrnsteinUhlenbeck(20.0, scale=2.0, start=1.0)
    np.testing.assert_allclose(
        sample(NOISE, model=chain, **OPTIONS), sample(NOISE, model=doubled, **OPTIONS), atol=1e-12
    )


def test_faults_and_filters_keep_the_start():
    model = hs.OrnsteinUhlenbeck(rate=2.0, mean=5.0)
    chain = hs.Chain(model, hs.Filtered(ma=(0, 0, 0)), hs.Contaminated())
    longer = sample(NOISE, model=model, **OPTIONS | {"steps": 67, "t_max": 67 / 64})
    np.testing.assert_allclose(sample(NOISE, model=chain, **OPTIONS), longer[:, 3:], atol=1e-9)
    assert chain.central_start() == 5.0


def test_each_model_has_randomness_of_its_own():
    noisy = hs.Contaminated(noise=1.0)
    options = OPTIONS | {"steps": 2000, "t_max": 2000}
    chain = hs.Chain(noisy, hs.Chain(noisy, noisy))
    paths = sample(NOISE, model=chain, **options)
    added = np.diff(paths - sample(NOISE, **options))
    assert added.var() == pytest.approx(3, abs=4 * 3 * np.sqrt(2 / added.size))
    alone = sample(NOISE, model=chain, **options | {"replicates": [4]})
    np.testing.assert_array_equal(alone[0], paths[4])


def test_a_failed_path_stays_failed_and_is_counted_once():
    ends = sample(NOISE, **OPTIONS)[:, -1]
    is_high = ends > np.median(ends)

    def fail_if_high(path):
        return np.append(path[:-1], np.nan) if path[-1] > np.median(ends) else path

    chain = hs.Chain(fail_if_high, np.nan_to_num, hs.Contaminated(noise=1))
    with pytest.warns(hs.HermsimWarning, match="^3 of 6 paths failed"):
        paths = sample(NOISE, model=chain, **OPTIONS)
    assert np.isnan(paths[is_high]).all()
    clean = sample(NOISE, model=hs.Chain(np.copy, np.copy, hs.Contaminated(noise=1)), **OPTIONS)
    np.testing.assert_array_equal(paths[~is_high], clean[~is_high])


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ((), "needs models"),
        ((3,), "not a model"),
        ((hs.Filtered((0.5,)), hs.OrnsteinUhlenbeck(100.0, start=0)), "substeps = 1"),
        ((hs.Contaminated(shift=1), hs.Filtered((0.5,))), "before time 0"),
        ((np.exp, hs.OrnsteinUhlenbeck()), "before time 0"),
    ],
)
def test_bad_chains_are_refused(models, message):
    with pytest.raises(ValueError, match=message):
        sample(NOISE, model=hs.Chain(*models), **OPTIONS)
