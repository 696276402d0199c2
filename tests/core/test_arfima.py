import numpy as np
import pytest
from scipy import integrate, linalg, signal, special, stats

from benchmarks.lattice_covariance import refinement
from hermsim_core import ARFIMA, Grid, Lattice, Noise, sample
from hermsim_core.kernels import box_muller, lattice
from hermsim_core.processes import arfima
from hermsim_core.processes.arfima import SequenceFromRest


def spectral_autocovariance(process, lags):
    """The integral of the spectral density, which shares nothing with the sampler."""

    def smooth_part(w, lag):
        z = np.exp(-1j * w)
        gain = np.polyval([1, *process.ma][::-1], z) / np.polyval([*process.ar[::-1], -1], z)
        return abs(gain) ** 2 * np.sinc(w / (2 * np.pi)) ** (-2 * process.d) * np.cos(lag * w)

    def whole(w, lag):
        return smooth_part(w, lag) * w ** (-2 * process.d)

    # The density has the factor w^-2d, and sharp peaks at the angles of the AR roots.
    angles = np.abs(np.angle(np.roots([1, *np.negative(process.ar)])))
    gaps = 10.0 ** -np.arange(1, 7)
    points = np.add.outer([0, *angles], [*gaps, *-gaps]).ravel()
    points = np.unique(points[(points > 1e-7) & (points < np.pi)])
    singular = {"weight": "alg", "wvar": (-2 * process.d, 0)}
    found = []
    for lag in lags:
        near = integrate.quad(smooth_part, 0, 1e-7, (lag,), **singular)[0]
        far = integrate.quad(whole, 1e-7, np.pi, (lag,), points=points, limit=500, epsrel=1e-10)[0]
        found.append((near + far) / np.pi)
    return np.array(found)


def wavelet_matrices(sequence):
    """The Gaussian sequence as (stream, matrix) for each run of normals it uses."""
    indices = np.arange(sequence.count)
    from_level = np.eye(sequence.count)
    for level in range(sequence.depth - 1, -1, -1):
        indices, of_coarse, of_white = refinement(sequence.taps.astype(float), indices)
        yield level, from_level @ of_white
        from_level = from_level @ of_coarse
    yield lattice.ROOT_STREAM, from_level @ sequence.root.astype(float)[:, indices].T


class BasisNoise:
    """Noise whose replicates are basis vectors, so that their outer products are a covariance."""

    def __init__(self, vectors):
        self.vectors = vectors

    def __len__(self):
        return len(self.vectors)

    def __getitem__(self, rows):
        return BasisNoise(self.vectors[rows])

    def normals(self, start, stop, stream=0):
        first = -64 if stream else 0  # the past has the last few vectors, and innovations the first
        return self.vectors[:, first:][:, start:stop]


def exact_covariance(process, steps, monkeypatch):
    plan = process.plan(Grid(steps), Lattice())
    if process.innovations == "normal" and process.stationary:
        sequence = getattr(plan.sequence, "sequence", plan.sequence)
        loadings = np.hstack([matrix for _, matrix in wavelet_matrices(sequence)])
        size = loadings.shape[1]
        sequence.draw = lambda noise: noise.normals(0, size) @ loadings.T
    else:
        size = 1024 + plan.sequence.count
        monkeypatch.setattr(arfima, "draw_innovations", lambda _, noise, n: noise.normals(0, n))
    responses = np.empty((size + 64, steps))
    plan.increments(BasisNoise(np.eye(size + 64)), 0, steps, responses)
    return responses.T @ responses


@pytest.mark.parametrize("d", [-0.499, 0.0, 0.3, 0.499])
def test_the_kernel_applies_the_matrices_whose_covariance_is_tested(d):
    noise = Noise.from_seed(1, [5])
    sequence = arfima.GaussianSequence(d, 300)
    expected = sum(
        matrix @ box_muller.normals(noise.key, noise.replicates, stream, 0, matrix.shape[1])[0]
        for stream, matrix in wavelet_matrices(sequence)
    )
    found = sequence.draw(noise)[0]
    np.testing.assert_allclose(found, expected, atol=2e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    "process",
    [
        ARFIMA(0.3),
        ARFIMA(-0.4999, ma=(0.4, -0.2)),
        ARFIMA(0.4999, ar=(0.5,), ma=(0.4,)),
        ARFIMA(0.45, ar=(0.9999,)),
        ARFIMA(-0.49, ar=(0.9999,), ma=(-0.5,)),
        ARFIMA(0.49, ar=(-0.999,)),
        ARFIMA(0.2, ar=(1.2, -0.998), ma=(1.0, 0.3, 0.2)),
        ARFIMA(0.1, ar=(1.98, -0.9801)),
        ARFIMA(0.4999, innovations="t(5)"),
        ARFIMA(-0.45, ar=(0.9,), ma=(0.4,), innovations="expon"),
    ],
    ids=str,
)
def test_the_covariance_is_exact_from_the_first_step(process, monkeypatch):
    lags = np.array([0, 1, 2, 7, 149])
    expected = spectral_autocovariance(process, lags)
    np.testing.assert_allclose(process.autocovariance(lags), expected, atol=1e-6 * expected[0])

    found = exact_covariance(process, 150, monkeypatch)
    stationary = linalg.toeplitz(process.autocovariance(np.arange(150)))
    np.testing.assert_allclose(found, stationary, rtol=0, atol=1e-6 * expected[0])
    # A huge variance could hide an error in the differences, which estimators see.
    of_differences = np.diff(np.diff(found, axis=0), axis=1).diagonal()
    np.testing.assert_allclose(of_differences, 2 * (stationary[0, 0] - stationary[0, 1]), rtol=1e-4)


@pytest.mark.parametrize("d", [-0.49, 0.49])
def test_sums_have_their_variance(d, monkeypatch):
    steps = 500
    growth = special.poch(steps - d, 1 + 2 * d) - special.poch(-d, 1 + 2 * d)
    sowell = special.gamma(1 - 2 * d) / ((1 + 2 * d) * special.gamma(1 + d) * special.gamma(1 - d))
    found = exact_covariance(ARFIMA(d), steps, monkeypatch).sum()
    assert found == pytest.approx(sowell * growth, rel=1e-5)


@pytest.mark.parametrize("d", [-2.3, -0.5, 0, 0.3, 1, 1.7, 6.2])
def test_from_rest_it_is_the_filtered_innovations(d):
    process = ARFIMA(d, ar=(0.5,), ma=(0.4,), stationary=False)
    innovations = Noise.from_seed(3, [0]).normals(0, 200)[0]
    weights = special.poch(d, np.arange(100)) / special.factorial(np.arange(100))
    expected = signal.lfilter([1, 0.4], [1, -0.5], np.convolve(innovations, weights)[:100])
    np.testing.assert_allclose(np.diff(sample(process, 200, 7.0, rng=3))[:100], expected, rtol=1e-8)
    assert process.hurst == pytest.approx(d + 0.5)


@pytest.mark.parametrize("steps", [1, 17, 33, 1000, 100_001])
@pytest.mark.parametrize("d", [-0.5, -0.2, 1e-3, 0.3, 0.5])
def test_from_rest_the_most_distant_innovation_has_its_weight(monkeypatch, d, steps):
    impulse = np.eye(1, steps)
    monkeypatch.setattr("hermsim_core.processes.arfima.draw_innovations", lambda *_: impulse)
    found = SequenceFromRest(d, steps, "normal").draw(Noise.from_seed(1, [0]))[0]
    weights = special.poch(np.arange(steps) + 1, d - 1) / special.gamma(d)
    np.testing.assert_allclose(found, weights, rtol=1e-9)


@pytest.mark.parametrize(
    "given",
    [stats.expon(3, 2), stats.t(df=9), stats.bernoulli(0.5)],
    ids=lambda each: each.dist.name,
)
def test_innovations_are_standardised_quantiles_of_the_noise(given):
    found = np.diff(sample(ARFIMA(0, innovations=given, stationary=False), 500, rng=2))
    quantiles = given.ppf(stats.norm.cdf(Noise.from_seed(2, [0]).normals(0, 500)[0]))
    np.testing.assert_allclose(found, (quantiles - given.mean()) / given.std(), atol=1e-9)


@pytest.mark.heavy("it draws four million innovations")
def test_the_first_value_has_the_third_moment_of_its_innovations():
    process = ARFIMA(0.2, ar=(0.6,), innovations="expon")
    cubes = sample(process, 1, replicates=4000, rng=1)[:, 1] ** 3
    weights = signal.lfilter([1], [1, -0.6], special.binom(np.arange(9999) - 0.8, np.arange(9999)))
    error = cubes.std() / np.sqrt(len(cubes))
    assert abs(cubes.mean() - 2 * np.sum(weights**3)) < 4 * error
    assert cubes.mean() > 5 * error  # which a Gaussian start would fail


def test_a_distribution_has_one_spelling():
    ways = [stats.t(5), stats.t(df=5.0, scale=3), "t(5)", " t(df=5)", "scipy.stats.t(5, 1, 2)"]
    assert {ARFIMA(innovations=each).innovations for each in ways} == {"t(5)"}
    assert ARFIMA(innovations=stats.laplace).innovations == "laplace"
    assert ARFIMA(innovations=stats.norm(1, 2)) == ARFIMA()


@pytest.mark.parametrize(
    "process",
    [
        ARFIMA(0.3, ar=(0.2,)),
        ARFIMA(0.3, ar=(0.5, 0.49), ma=(0.3,)),
        ARFIMA(1.3, stationary=False),
        ARFIMA(0.3, innovations="laplace"),
    ],
    ids=str,
)
def test_a_replicate_does_not_depend_on_batches_workers_or_windows(process):
    together = sample(process, 301, replicates=9, rng=1)
    np.testing.assert_array_equal(sample(process, 301, replicates=[6], rng=1)[0], together[6])
    np.testing.assert_array_equal(sample(process, 301, replicates=9, rng=1, workers=2), together)
    plan = process.plan(Grid(301), Lattice())
    noise = Noise.from_seed(1, [2])
    whole, window = np.empty((1, 301)), np.empty((1, 50))
    plan.increments(noise, 0, 301, whole)
    plan.increments(noise, 101, 151, window)
    np.testing.assert_array_equal(window, whole[:, 101:151])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"d": 0.5}, "out of range for a stationary"),
        ({"d": "0.3"}, "not a number"),
        ({"ar": (1.0,)}, "unit root"),
        ({"ar": (2, -1), "stationary": False}, "unit root"),
        ({"ar": (0, -1)}, "unit root"),
        ({"ar": (0.7, 0.7)}, "explosive"),
        ({"ar": (0.99999999,)}, "close to a unit root"),
        ({"ar": [[0.5]]}, r"ar\[0\]"),
        ({"ma": (-0.3, -0.7)}, "lower H by 1"),
        ({"innovations": stats.t(2)}, "no finite variance"),
        ({"innovations": "cauchy"}, "no finite variance"),
        ({"innovations": "invweibull(0.4)"}, "no finite variance"),
        ({"innovations": "bernoulli(1)"}, "no finite variance"),
        ({"innovations": "t(-1)"}, "does not allow"),
        ({"innovations": "t"}, "not known"),
        ({"innovations": "t(2 + 3)"}, "not known"),
        ({"innovations": "describe([1])"}, "not known"),
        ({"innovations": stats.t}, "shape parameters"),
        ({"innovations": stats.rv_histogram(([1], [0, 1]))()}, "named distributions"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sample(ARFIMA(**options), 8)
