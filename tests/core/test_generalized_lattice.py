"""`Lattice` with unequal exponents."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import hermsim as hs
from benchmarks.distances import distances
from benchmarks.generalized import distance_from_product, true_kurtosis
from benchmarks.lattice_covariance import covariance_error, field_covariance, refinement
from hermsim import validation
from hermsim.validation import z_score
from hermsim_core.kernels import lattice
from hermsim_core.kernels.box_muller import normals
from hermsim_core.methods.parts.lattice_law import law_of
from tests.core.support import quiet_sample

ORDER_8 = (0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99)


def wick_product(values, covariance):
    """The first factor is either left free, or paired with one of the others."""
    if not len(values):
        return 1.0
    total = values[0] * wick_product(values[1:], covariance[1:, 1:])
    for partner in range(1, len(values)):
        rest = np.delete(np.arange(len(values)), [0, partner])
        total -= covariance[0, partner] * wick_product(values[rest], covariance[np.ix_(rest, rest)])
    return total


def literal_steps(process, cells, steps, seed):
    """The construction as the manual gives it, in double precision, on the kernel's normals."""
    plan = hs.Lattice(cells).plan(process, hs.Grid(steps, steps))
    noise = hs.Noise.from_seed(seed, [0])

    def white(stream, indices):
        return normals(noise.key, noise.replicates, stream, indices[0], len(indices))[0]

    def values(f, level, indices):
        if level == 0:
            root = plan.field.root[f]
            return white(lattice.ROOT_STREAM, np.arange(len(root))) @ root[:, indices]
        taps = plan.field.last_taps if level == plan.depth else plan.field.taps
        parents, u, v = refinement(taps[f], indices)
        return u @ values(f, level - 1, parents) + v @ white(level - 1, parents)

    own = law_of(process, cells)
    labels = list(own.labels)
    reach = len(own.taps) // 2
    every = np.arange(steps + 2 * reach)
    indices = np.arange(len(every) * cells)
    fields = np.array([values(f, plan.depth, indices) for f in range(len(own.mixture))])
    products = wick_product(fields[labels], plan.field.covariance[np.ix_(labels, labels)])
    g = (own.mixture @ fields).reshape(-1, cells)
    volatility = np.maximum(np.polynomial.polynomial.polyval(g**2, own.volatility), 0).sum(axis=1)

    he = special.eval_hermitenorm
    d = process.order
    mean = g.sum(axis=1) / math.sqrt(own.total_variance)
    factors = {r: own.finer_weights[r] * he(d - r, mean) for r in range(2, d + 1)}
    shaped = white(lattice.SHAPED_STREAM, every)
    shape = sum(factor * he(r, shaped) for r, factor in factors.items())
    shape /= np.sqrt(sum(factor**2 * math.factorial(r) for r, factor in factors.items()))
    plain = white(lattice.PLAIN_STREAM, every)
    eta = np.sqrt(volatility) * (math.sqrt(1 - own.share**2) * plain + own.share * shape)
    found = products.reshape(-1, cells).sum(axis=1)[reach:-reach] + np.correlate(eta, own.taps)
    return found / math.sqrt(own.step_variance)


@pytest.mark.parametrize(
    ("h", "cells"),
    [
        ((0.7, 0.9), 4),
        ((0.8, 0.85, 0.9), 4),
        ((0.85, 0.9, 0.85), 1),
        ((0.81, 0.99, 0.81, 0.99), 16),
        (ORDER_8, 3),
    ],
    ids=str,
)
def test_the_kernel_is_the_construction(h, cells):
    process = hs.GeneralizedHermite(h)
    found = np.diff(quiet_sample(process, 150, 150, method=hs.Lattice(cells), rng=3))
    literal = literal_steps(process, cells, 150, seed=3)
    np.testing.assert_allclose(found, literal, atol=2e-6 * len(h) * np.abs(literal).max())


@pytest.mark.parametrize(
    ("h", "cells"),
    [
        ((0.7, 0.9), 4),
        ((0.7, 0.9), 1),
        pytest.param((0.7, 0.9), 16, marks=pytest.mark.heavy("fine cells")),
        ((0.61, 0.99), 4),
        ((0.5 + 3e-9, 1 - 1e-9), 4),
        ((1 - 2e-9, 1 - 1e-9), 4),
        ((0.8, 0.8 + 1e-12), 4),
        ((0.8, 0.85, 0.9), 4),
        pytest.param((0.65, 0.96, 0.99), 4, marks=pytest.mark.heavy("many fields")),
        ((0.9, 0.9, 0.95), 3),
        pytest.param((0.9, 0.92, 0.96, 0.97), 4, marks=pytest.mark.heavy("many fields")),
    ],
    ids=str,
)
def test_the_covariance_is_exact_at_every_lag(h, cells):
    assert covariance_error(hs.GeneralizedHermite(h), hs.Lattice(cells), steps=2**14) < 1e-4


def test_long_paths_have_no_drift():
    plan = hs.Lattice().plan(hs.GeneralizedHermite((0.61, 0.9)), hs.Grid(2**20))
    # A covariance depends a little on a cell's place in each level, so places are spread widely.
    starts = np.random.default_rng(1).integers(2**22, size=200)
    windows = [start + np.arange(64) for start in starts]
    means = [np.diag(field_covariance(plan, cells, cells, 0, 1)) for cells in windows]
    assert abs(np.mean(means) - plan.field.covariance[0, 1]) < 2e-7


@pytest.mark.parametrize(
    ("h", "cells"),
    [
        ((0.7, 0.9), 4),
        ((0.61, 0.99), 4),
        ((0.8, 0.85, 0.9), 4),
        ((0.7, 0.95, 0.95), 4),
        ((0.88, 0.88, 0.92, 0.92), 4),
        ((0.801, 0.801, 0.998), 16),
    ],
    ids=str,
)
def test_a_step_has_the_true_skewness_and_kurtosis(h, cells):
    process, method = hs.GeneralizedHermite(h), hs.Lattice(cells)
    exact = hs.accuracy(process, method)
    assert exact.step_skewness == pytest.approx(exact.true_skewness, rel=0.05)
    assert exact.step_excess_kurtosis == pytest.approx(true_kurtosis(process), rel=0.05)
    assert exact.step_variance_share == pytest.approx(1, abs=1e-4)
    assert exact.variance_share == pytest.approx(1, abs=1e-4)
    assert method.caveat(process) is None


@pytest.mark.parametrize(
    ("h", "cells"),
    [
        ((0.52, 0.99), 4),
        ((0.801, 0.801, 0.998), 4),
        ((0.55, 0.98, 0.98), 4),
        ((0.791, 0.791, 0.944), 4),
    ],
    ids=str,
)
def test_a_moment_that_is_far_off_is_warned_of(h, cells):
    process, method = hs.GeneralizedHermite(h), hs.Lattice(cells)
    exact = hs.accuracy(process, method)
    if len(h) % 2:
        assert abs(exact.step_excess_kurtosis / exact.true_excess_kurtosis - 1) > 0.05
    else:
        assert abs(exact.step_skewness / exact.true_skewness - 1) > 0.05
    with pytest.warns(hs.AccuracyWarning, match="Raise oversample"):
        hs.simulate(process, 8, method=method)


@pytest.mark.parametrize(("h", "cells"), [((0.6, 0.95), 1), ((0.7, 0.85, 0.98), 4)], ids=str)
def test_accuracy_gives_the_moments_of_sampled_steps(h, cells):
    process, method = hs.GeneralizedHermite(h), hs.Lattice(cells)
    exact = hs.accuracy(process, method)
    steps = np.diff(quiet_sample(process, 64, 64, replicates=40_000, method=method, rng=1))
    power = np.ones_like(steps)
    for moment in [0, 1, exact.step_skewness, exact.step_excess_kurtosis + 3]:
        power *= steps
        assert abs(z_score(power.mean(axis=1), moment)) < 4


@pytest.mark.parametrize("h", [(0.7, 0.9), (0.8, 0.85, 0.9)], ids=str)
def test_validate_checks_it(h):
    checks = list(validation.check(hs.GeneralizedHermite(h), hs.Lattice(), 20_000, seed=1))
    assert "covariance of neighbours" in [check.name for check in checks]
    assert [str(check) for check in checks if not check.passed] == []


@pytest.mark.heavy("Lattice against Compensated(64), for unequal exponents")
@pytest.mark.parametrize("h", [(0.7, 0.9), (0.65, 0.96, 0.99), (0.85, 0.88, 0.92, 0.95)], ids=str)
def test_the_whole_law_of_steps_is_near_that_of_compensated(h):
    process = hs.GeneralizedHermite(h)
    assert max(distances(process, hs.Lattice(), paths=60_000)) < 0.007


def test_sixteen_cells_give_the_law_of_a_product():
    assert distance_from_product(hs.Lattice(16), paths=40_000) < 0.007
    assert distance_from_product(hs.Lattice(4), paths=5000) > 0.02  # so it warns


def arrows(steps):
    """For each path, the mean of |y| 1(x > 0) - |x| 1(y > 0) over steps x and y in a row."""
    x, y = steps[:, :-1], steps[:, 1:]
    return np.mean(np.abs(y) * (x > 0) - np.abs(x) * (y > 0), axis=1)


def test_time_runs_the_same_way_as_in_compensated():
    def draw(method, replicates):
        process = hs.GeneralizedHermite((0.68, 0.97))
        return np.diff(quiet_sample(process, 256, 256, replicates=replicates, method=method, rng=1))

    reference = arrows(draw(hs.Compensated(), 2000))

    def distance(found):
        error = math.hypot(*(each.std() / math.sqrt(len(each)) for each in (found, reference)))
        return abs(found.mean() - reference.mean()) / error

    steps = draw(hs.Lattice(), 4000)
    assert distance(arrows(steps)) < 4
    assert distance(arrows(steps[:, ::-1])) > 20
    # Symmetric filters would give no arrow, like paths of which half are reversed.
    assert distance(arrows(np.concatenate([steps[:2000], steps[2000:, ::-1]]))) > 10


@settings(max_examples=20)
@given(
    st.sampled_from([(0.7, 0.9), (0.9, 0.95, 0.9)]),
    st.sampled_from([1, 3, 4, 50]),
    st.integers(0, 8999),
    st.integers(1, 9000),
)
def test_any_window_of_any_replicate_is_the_same(h, cells, start, count):
    plan = hs.Lattice(cells).plan(hs.GeneralizedHermite(h), hs.Grid(9000))
    noise = hs.Noise.from_seed(1, [0, 7])
    whole = np.empty((2, 9000))
    plan.increments(noise, 0, 9000, whole)
    stop = min(start + count, 9000)
    part = np.empty((1, stop - start))
    plan.increments(noise[1:], start, stop, part)
    np.testing.assert_array_equal(part, whole[1:, start:stop])


def test_threads_and_the_order_of_the_exponents_do_not_matter():
    def draw(h, **options):
        process = hs.GeneralizedHermite(h)
        return quiet_sample(process, 5000, replicates=3, method="lattice", rng=1, **options)

    expected = draw((0.8, 0.85, 0.9))
    for h in itertools.permutations((0.8, 0.85, 0.9)):
        np.testing.assert_array_equal(draw(h, workers=5), expected)


@pytest.mark.parametrize("cells", [4, 16])
def test_a_path_tends_to_the_hermite_one_as_the_exponents_meet(cells):
    near = hs.GeneralizedHermite((0.9 - 1e-7, 0.9, 0.9 + 1e-7))
    options = {"steps": 100, "method": hs.Lattice(cells), "rng": 1}
    expected = quiet_sample(hs.Hermite(3, 0.7), **options)
    np.testing.assert_allclose(quiet_sample(near, **options), expected, atol=1e-4)


def test_normalize_only_scales_the_path():
    processes = [hs.GeneralizedHermite((0.7, 0.9), normalize) for normalize in (True, False)]
    unit, paper = (quiet_sample(each, 20, 3.0, method="lattice", rng=1) for each in processes)
    np.testing.assert_allclose(paper, unit * processes[1].variance() ** 0.5)


@pytest.mark.parametrize("h", [(0.7, 0.9), (0.8, 0.85, 0.9)], ids=str)
def test_the_end_of_the_longest_path_is_drawn_alone(h):
    steps = 2**36
    out = np.empty((1000, 256))
    plan = hs.Lattice().plan(hs.GeneralizedHermite(h), hs.Grid(steps, steps))
    plan.increments(hs.Noise.from_seed(1, range(1000)), steps - 256, steps, out)
    assert abs(z_score(out.mean(axis=1), 0)) < 4
    assert abs(z_score((out**2).mean(axis=1), 1)) < 4


@pytest.mark.parametrize("chunks", [{"chunk_replicates": 2}, {"chunk_times": 128}], ids=str)
def test_a_study_has_the_same_paths_in_any_chunks(chunks, tmp_path):
    process = hs.GeneralizedHermite((0.8, 0.85, 0.9))
    study = hs.Study(process, grid={"steps": 300}, method="lattice", replicates=5, seed=3)
    found = hs.run(study, tmp_path / "store", shard=(0, 1), progress=False, **chunks)
    expected = hs.simulate(process, 300, replicates=5, method="lattice", rng=3)
    np.testing.assert_allclose(found["path"].squeeze(), expected, atol=1e-12)
    assert found["step_variance_share"].item() == pytest.approx(1, abs=1e-4)
