"""A masked result is a failure, and is never stored as the data under its mask."""

import numpy as np
import pytest

import hermsim as hs
from hermsim_core.models.transform import Transform
from tests.workflow.support import run_here

PROCESS = hs.Hermite(1, 0.7)
PATHS = hs.simulate(PROCESS, 16, replicates=12, rng=1).values
ENDS = PATHS[:, -1]
POSITIVE_ENDS = np.where(ENDS < 0, np.nan, ENDS)


def study_of(**options):
    return hs.Study(PROCESS, grid={"steps": 16}, replicates=12, seed=1, **options)


def positive_ends(paths):
    return np.ma.masked_less(paths[..., -1], 0)


FORMS = {
    "the masked constant": {"name": lambda path: np.ma.masked_less(path, 0)[-1]},
    "an array with no axes": {"name": positive_ends},
    "an array of one value": {"name": lambda path: np.ma.masked_less(path[-1:], 0)},
    "a dictionary": {"name": lambda path: {"value": positive_ends(path)}},
    "a batch": {"name": positive_ends, "batch": True},
    "a batch as a list": {"name": lambda paths: list(positive_ends(paths)), "batch": True},
    "a dictionary of batches": {"name": lambda x: {"value": positive_ends(x)}, "batch": True},
}


@pytest.mark.parametrize("role", ["statistic", "estimator"])
@pytest.mark.parametrize("form", FORMS)
def test_a_masked_result_is_stored_as_nan_and_counted(form, role, store):
    study = study_of(record={f"{role}s": [FORMS[form]]})
    with pytest.warns(hs.HermsimWarning, match=f"failed {np.sum(ENDS < 0)} times.*masked"):
        results = run_here(study, store)
    stored = results["statistic" if role == "statistic" else "estimate"]
    np.testing.assert_array_equal(stored.squeeze(), POSITIVE_ENDS)


def test_a_masked_key_spares_the_other_keys_and_an_empty_mask_is_no_failure(store):
    def mixed(path):
        count = np.ma.masked_array(3, mask=path[-1] < 0)
        return {"count": count, "end": np.ma.masked_invalid(path[-1:])}

    with pytest.warns(hs.HermsimWarning, match="masked"):
        stored = run_here(study_of(record={"statistics": [mixed]}), store)["statistic"].squeeze()
    np.testing.assert_array_equal(stored.T, [np.where(ENDS < 0, np.nan, 3), ENDS])


class RisingOnly(hs.Estimator):
    def __call__(self, increments):
        return np.ma.masked_array(np.full(len(increments), 0.5), increments.sum(axis=1) < 0)


def test_a_subclass_of_estimator_may_mask_its_estimates(store):
    expected = np.where(ENDS < 0, np.nan, 0.5)
    with pytest.warns(hs.HermsimWarning, match="masked"):
        results = run_here(study_of(record={"estimators": [RisingOnly]}), store)
    np.testing.assert_array_equal(results["estimate"].squeeze(), expected)
    with pytest.warns(hs.HermsimWarning, match="masked"):
        np.testing.assert_array_equal(hs.estimate(PATHS, RisingOnly(), kind="path"), expected)


def test_a_fit_refuses_an_estimator_that_masks_simulated_series():
    path = hs.simulate(PROCESS, 64, rng=1).values
    with pytest.raises(ValueError, match="failed on some simulated series"):
        hs.fit(path * np.sign(path[-1]), kind="path", estimator=RisingOnly(), orders=1, rng=1)


@pytest.mark.parametrize(
    "model",
    [
        lambda path: np.ma.sqrt(path),
        Transform(lambda paths: np.ma.sqrt(paths), batch=True),
        Transform(lambda paths: [np.ma.sqrt(path) for path in paths], batch=True),
    ],
    ids=["one path", "a batch", "a list of rows"],
)
def test_a_transform_leaves_nan_where_it_masks(model):
    with pytest.warns(hs.HermsimWarning, match="paths failed.*masked"):
        found = hs.simulate(PROCESS, 16, replicates=12, model=model, rng=1)
    np.testing.assert_allclose(found, np.sqrt(np.where(PATHS < 0, np.nan, PATHS)))


def test_a_masked_drift_leaves_its_domain():
    model = hs.SDE(drift=lambda t, x: np.ma.log(x), diffusion=0.0, start=-1.0)
    with pytest.warns(hs.HermsimWarning, match="left the domain"):
        path = hs.simulate(hs.Hermite(1, 0.7), 4, model=model, rng=1)
    assert path[1:].isnull().all()
