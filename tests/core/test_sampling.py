import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hermsim import validation
from hermsim_core import (
    AccuracyWarning,
    Banded,
    Circulant,
    Compensated,
    GeneralizedHermite,
    Hermite,
    Lattice,
    Projection,
    accuracy,
    sample,
)
from hermsim_core.accuracy import endpoint_share
from hermsim_core.grid import Grid
from hermsim_core.methods.parts import tiling
from hermsim_core.support.limits import MARGIN
from tests.core.support import quiet_sample

METHODS = [Compensated(), Compensated(1), Projection(9), Projection(4), Banded(9), Circulant()]
METHODS.append(Lattice())


def inside(low, high):
    edges = [low + MARGIN, low + 1e-4, high - 1e-4, high - MARGIN]
    return st.sampled_from(edges) | st.floats(low + MARGIN, high - MARGIN)


@st.composite
def generalized(draw):
    shares = np.array(draw(st.lists(st.floats(1e-6, 1), min_size=2, max_size=6)))
    room = 1 - draw(inside(0.5, 1)) - 2 * MARGIN * len(shares)
    return GeneralizedHermite(1 - 1.5 * MARGIN - max(room, 0) * shares / shares.sum())


processes = st.builds(Hermite, st.just(1), inside(0, 1) | st.just(0.5), st.booleans()) | st.builds(
    Hermite, st.integers(2, 16), inside(0.5, 1), st.booleans()
)
methods = (
    st.builds(Compensated, st.integers(1, 40))
    | st.builds(Projection, st.integers(0, 8))
    | st.builds(Banded, st.integers(0, 7), inside(0.5, 1), st.floats(1e-9, 0.3), st.booleans())
)
steps = st.just(1) | st.integers(1, 200)
t_max = st.sampled_from([1.0, 0.01, 7.3])


def check_finite(process, method, steps, t_max):
    paths = quiet_sample(process, steps, t_max, replicates=2, method=method, rng=1)
    share = endpoint_share(process, method, Grid(steps, t_max))
    assert paths.shape == (2, steps + 1)
    assert not paths[:, 0].any()
    assert np.abs(paths).max() < 1e3 * max(process.variance(t_max), process.variance(1)) ** 0.5
    assert 0 <= share < 100
    if isinstance(method, Compensated | Lattice):
        assert share == pytest.approx(1, abs=1e-4)


@settings(max_examples=150)
@given(processes, methods | st.builds(Circulant, st.integers(1, 9)), steps, t_max)
def test_every_valid_input_gives_a_finite_path(process, method, steps, t_max):
    check_finite(process, method, steps, t_max)


@settings(max_examples=150)
@given(processes, st.builds(Lattice, st.sampled_from([1, 2, 4, 5, 64, 1024])), steps, t_max)
def test_every_valid_input_gives_a_finite_path_on_the_lattice(process, method, steps, t_max):
    check_finite(process, method, steps, t_max)


@settings(max_examples=30)
@given(generalized(), methods, steps, t_max)
def test_every_valid_unequal_h_gives_a_finite_path(process, method, steps, t_max):
    check_finite(process, method, steps, t_max)


@settings(max_examples=40)
@given(generalized(), st.builds(Lattice, st.sampled_from([1, 2, 4, 5, 64, 1024])), steps, t_max)
def test_every_valid_unequal_h_gives_a_finite_path_on_the_lattice(process, method, steps, t_max):
    check_finite(process, method, steps, t_max)


@settings(max_examples=40)
@given(
    processes,
    methods | st.builds(Lattice, st.integers(1, 4)),
    st.just(1) | st.integers(20, 200),
    t_max,
)
def test_every_valid_input_has_an_accuracy(process, method, steps, t_max):
    found = vars(accuracy(process, method, steps, t_max))
    assert np.isfinite([value for value in found.values() if value is not None]).all()


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_path_does_not_depend_on_batches_tiles_or_threads(order, method, monkeypatch):
    def draw(**options):
        return quiet_sample(Hermite(order, 0.7), 300, 1.7, method=method, rng=1, **options)

    together = draw(replicates=20)
    np.testing.assert_array_equal(draw(), together[0])
    np.testing.assert_array_equal(draw(replicates=20, workers=3), together)
    np.testing.assert_array_equal(draw(replicates=[17], workers=7), together[[17]])
    monkeypatch.setattr(tiling, "TILE", 50)
    np.testing.assert_array_equal(draw(replicates=[17, 2]), together[[17, 2]])


@pytest.mark.heavy("large samples")
@pytest.mark.parametrize(
    "method", [Compensated(), Lattice(), Projection(7), Banded(7), Circulant()], ids=str
)
@pytest.mark.parametrize("process", [Hermite(1, 0.2), Hermite(2, 0.6), Hermite(3, 0.6)], ids=str)
def test_sampled_paths_agree_with_the_exact_accuracy(process, method):
    checks = list(validation.check(process, method, 40_000, seed=1))
    assert [str(check) for check in checks if not check.passed] == []


def test_the_same_tests_accept_compensated_and_reject_circulant():
    process = Hermite(2, 0.6)
    for method, true_law in [(Compensated(), True), (Circulant(), False)]:
        step = np.diff(quiet_sample(process, 8, 8.0, method=method, replicates=60_000, rng=2))[:, 3]
        scores = [
            validation.z_score(step**2, 1),
            validation.z_score((step / step.std()) ** 3, process.skewness()),
            validation.law_z_score(process, step, 1.0),
        ]
        assert [abs(z) < validation.LIMIT for z in scores] == [true_law] * 3


@pytest.mark.parametrize("method", [Compensated(), Circulant()], ids=str)
def test_t_max_and_normalisation_only_rescale(method):
    unit = quiet_sample(Hermite(2, 0.8), 10, method=method, rng=1)
    raw = Hermite(2, 0.8, normalize=False)
    np.testing.assert_allclose(
        quiet_sample(raw, 10, 50, method=method, rng=1), unit * raw.variance(50) ** 0.5
    )


def test_an_inaccurate_method_warns_once_with_the_remedy():
    with warnings.catch_warnings(record=True, action="always") as caught:
        sample(Hermite(3, 0.6), method=Projection(14), replicates=3)
        sample(Hermite(3, 0.9), method=Projection(14))
        sample(Hermite(3, 0.6))
    (warning,) = caught
    assert (warning.category, warning.filename) == (AccuracyWarning, __file__)
    assert "70% of the true variance. Raise level" in str(warning.message)
    with pytest.warns(AccuracyWarning, match=r"band gain is 1\.25"):
        sample(Hermite(3, 0.6), method=Banded(14, epsilon=1e-4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Hermite(2, 0.5), "hurst = 0.5 is out of range for order 2"),
        (lambda: Hermite(1, 1 - 1e-13), "too close"),
        (lambda: Hermite(2, float("nan")), "hurst = nan"),
        (lambda: Hermite(2, "0,7"), "decimal comma"),
        (lambda: Hermite(2.5, 0.7), "order = 2.5"),
        (lambda: Hermite(True, 0.7), "order = True"),
        (lambda: Hermite(17, 0.7), "from 1 to 16"),
        (lambda: GeneralizedHermite((0.6, 0.7)), "sums to 1.3, but order 2 needs more than 1.5"),
        (lambda: GeneralizedHermite(0.7), "Give a list"),
        (lambda: Banded(41), "level = 41"),
        (lambda: Banded(a=0.5), "a = 0.5"),
        (lambda: Banded(epsilon=0), "epsilon = 0"),
        (lambda: Banded(interpolate="no"), "interpolate = 'no'"),
        (lambda: Compensated(0), "oversample = 0"),
        (lambda: sample(Hermite(2, 0.7), 0), "steps = 0"),
        (lambda: sample(Hermite(2, 0.7), t_max=-1), "t_max = -1"),
        (lambda: sample(Hermite(2, 0.7), rng=-1), "rng = -1"),
        (lambda: sample(Hermite(2, 0.7), replicates=[]), "empty"),
        (lambda: sample(Hermite(2, 0.7), replicates=[1, 1]), "repeats"),
        (lambda: sample(Hermite(2, 0.7), method=16), "not a method"),
        (lambda: sample(Hermite(2, 0.7), 2**36, replicates=100), "of memory"),
        (lambda: sample(Hermite(2, 0.7), method=Banded(epsilon=1)), "limit is 4,096"),
        (lambda: sample(Hermite(2, 0.7), t_max=1e6, method=Projection(40)), "cells"),
        (lambda: sample(GeneralizedHermite((0.8, 0.9)), method=Circulant()), "unequal"),
        (lambda: Hermite(2, 0.7).covariance(-1, 1), "t = -1"),
    ],
)
def test_bad_input_names_the_key_and_the_value(call, message):
    with pytest.raises(ValueError, match=message):
        call()
