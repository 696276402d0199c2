import numpy as np
import pytest

import hermsim as hs
from hermsim.study.examples import examples
from tests.workflow.support import in_parts, run_here

pytestmark = pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")


def levels(store, method, replicates=40, **options):
    study = hs.Study(
        hs.Hermite(2, 0.8), grid={"steps": 16}, method=method, replicates=replicates, seed=1
    )
    return run_here(study, store, **options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    method = {"name": "projection", "level": [8, 5, 6, 7]}
    return levels(tmp_path_factory.mktemp("levels"), method, 2000).load()


@pytest.mark.heavy("a whole ready-made study; the example of `convergence` checks one rate")
def test_the_projection_converges_at_the_rate_of_the_theory(store):
    found = hs.convergence(run_here(examples()["convergence_projection"], store))
    assert found["rate"].sizes == {"order": 2, "hurst": 4}
    np.testing.assert_allclose(found["theoretical_rate"], [[0.1, 0.2, 0.3, 0.4]] * 2)
    np.testing.assert_allclose(found["rate"], found["theoretical_rate"], atol=0.03, rtol=0)


@pytest.mark.parametrize("norm", ["sup", "l2"])
def test_distances_and_rate_follow_their_definitions(results, norm):
    gaps = np.diff(results["path"].sortby("level"), axis=0)
    distances = np.abs(gaps).max(axis=2) if norm == "sup" else np.mean(gaps**2, axis=2) ** 0.5
    found = hs.convergence(results, norm)
    np.testing.assert_allclose(found[f"{norm}_distance"], distances.mean(axis=1))
    assert found["rate"] == pytest.approx(-np.polyfit([5, 6, 7], np.log2(distances.mean(1)), 1)[0])


def test_the_rate_error_is_the_spread_over_independent_studies(results):
    found = hs.convergence(in_parts(results, 40))
    spread = np.std(found["rate"].to_numpy(), ddof=1)
    stated = np.mean(found["rate_error"].to_numpy())
    assert spread / stated == pytest.approx(1, abs=4 / 80**0.5)


def test_a_changing_band_width_is_pointed_out(store):
    with pytest.warns(hs.HermsimWarning, match=r"band width changes .*\(3, 4, 4\)"):
        hs.convergence(levels(store, {"name": "banded", "level": [9, 10, 11]}))


def test_levels_that_share_no_path_are_pointed_out(results):
    shuffled = results.isel(replicate=slice(200)).copy(deep=True)
    shuffled["path"][1] = np.roll(shuffled["path"][1], 1, axis=0)
    with pytest.warns(hs.HermsimWarning, match="do not share a path"):
        hs.convergence(shuffled)


def test_a_partial_store_gives_the_rate_of_its_finished_replicates(store, results):
    method = {"name": "projection", "level": [8, 5, 6, 7]}
    with pytest.warns(hs.HermsimWarning, match="only 20 of 40"):
        found = hs.convergence(levels(store, method, shard="0/2", chunk_replicates=20))
    assert found["rate"] == pytest.approx(hs.convergence(results.isel(replicate=slice(20)))["rate"])


def test_results_with_no_levels_are_explained(clean):
    with pytest.raises(ValueError, match="three or more levels"):
        hs.convergence(clean)
