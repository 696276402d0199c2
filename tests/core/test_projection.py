import numpy as np
import pytest

from hermsim.validation import z_score
from hermsim_core import GeneralizedHermite, Hermite, Projection, accuracy
from tests.core.literal import approximation_process
from tests.core.support import farima_values, quiet_sample


@pytest.mark.parametrize(
    "process",
    [
        Hermite(1, 0.3, False),
        Hermite(2, 0.7, False),
        Hermite(4, 0.7, False),
        GeneralizedHermite((0.8, 0.85, 0.9), False),
    ],
    ids=str,
)
@pytest.mark.parametrize("steps", [4, 7, 21])
def test_the_path_follows_the_definition_on_and_off_cell_borders(process, steps):
    z = farima_values(process, 3, 3)
    expected = [approximation_process(process.h, 3, z, n / steps) for n in range(steps + 1)]
    found = quiet_sample(process, steps, method=Projection(3), rng=3)
    # Four nodes to a cell against twelve.
    np.testing.assert_allclose(found, expected, atol=1e-3 * process.variance() ** 0.5)


def test_the_path_does_not_depend_on_the_grid():
    process, method = Hermite(3, 0.7), Projection(6)
    fine = quiet_sample(process, 210, method=method, rng=1)
    np.testing.assert_allclose(
        quiet_sample(process, 7, method=method, rng=1), fine[::30], atol=1e-12
    )
    np.testing.assert_allclose(
        quiet_sample(process, 5, 0.5, method=method, rng=1), fine[:106:21], atol=1e-12
    )


@pytest.mark.heavy("many levels")
@pytest.mark.parametrize(
    "process",
    [Hermite(1, 0.7), Hermite(2, 0.6), Hermite(3, 0.7), GeneralizedHermite((0.7, 0.9))],
    ids=str,
)
def test_successive_levels_have_orthogonal_differences_of_the_predicted_variance(process):
    levels = [Projection(level) for level in (2, 3, 4, 5)]
    ends = np.array(
        [quiet_sample(process, 1, method=m, replicates=30_000, rng=1)[:, 1] for m in levels]
    )
    parts = np.diff(ends, axis=0, prepend=0)
    variances = np.diff([accuracy(process, m, 1).variance_share for m in levels], prepend=0)
    for i, part in enumerate(parts):
        assert abs(z_score(part**2, variances[i])) < 4
        assert all(abs(z_score(part * earlier, 0)) < 4 for earlier in parts[:i])
    # Paths on different Brownian motions would fail.
    assert z_score((ends[1] - np.roll(ends[0], 1)) ** 2, variances[1]) > 10


def test_the_path_is_continuous_in_h():
    equal = quiet_sample(Hermite(3, 0.7), 16, method=Projection(6), rng=1)
    near = quiet_sample(GeneralizedHermite((0.9, 0.9, 0.900001)), 16, method=Projection(6), rng=1)
    np.testing.assert_allclose(near, equal, atol=1e-4)
