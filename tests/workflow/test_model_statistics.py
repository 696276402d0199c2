"""Built-in statistics under models, and the warnings that must come back from a worker."""

import math

import numpy as np
import pytest
from scipy import stats

import hermsim as hs
from hermsim_core.statistics import cusum
from tests.workflow.support import run_here

GAUSSIAN = hs.Hermite(1, 0.6)


def study_of(*statistics, process=GAUSSIAN, steps=64, t_max=1.0, record=(), **options):
    options = {"method": "lattice", "seed": 1, "replicates": 6} | options
    record = {"statistics": list(statistics), **dict(record)}
    return hs.Study(process, grid={"steps": steps, "t_max": t_max}, record=record, **options)


@pytest.mark.heavy("it starts workers")
def test_the_warning_about_stiffness_comes_back_from_the_workers(store, client):
    study = study_of("maximum", model=hs.SDE(lambda t, x: -200 * x, substeps=1))
    with pytest.warns(hs.AccuracyWarning, match="too stiff.*substeps = 11 or more") as caught:
        hs.run(study, store, client, chunk_replicates=2, progress=False)
    assert len(caught) == 1


def test_each_doubt_is_warned_of_in_a_study_of_one_chunk(store):
    model = hs.SDE(lambda t, x: -200 * x, lambda t, x: 2 + np.sin(x), substeps=1)
    with pytest.warns(hs.HermsimWarning) as caught:
        run_here(study_of("nourdin_tran", model=model), store)
    messages = " ".join(str(each.message) for each in caught)
    assert "too stiff" in messages
    assert "needs a constant diffusion" in messages


def test_a_study_that_needs_too_much_memory_names_its_substeps(store):
    with pytest.raises(ValueError, match="substeps = 1,000,000,000"):
        run_here(study_of("maximum", model=hs.SDE(substeps=10**9)), store)


@pytest.mark.parametrize(
    "model",
    [
        hs.SDE(lambda t, x: -2 * x, 3),
        hs.SDE(lambda t, x: -2 * x, lambda t, x, sigma: sigma, sigma=3),
        hs.SDE(lambda t, x, scale: -scale * x, 3, scale=2),
    ],
    ids=["number", "function", "another scale"],
)
def test_nourdin_tran_takes_an_sdes_scale_from_its_diffusion(model, store, tmp_path):
    grid = {"steps": 512, "t_max": 8.0}
    same = hs.OrnsteinUhlenbeck(rate=2, scale=3, start=0)
    expected = run_here(study_of("nourdin_tran", model=same, **grid), tmp_path / "same")
    found = run_here(study_of("nourdin_tran", model=model, **grid), store)
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-5)


def test_nourdin_tran_gives_no_number_if_the_diffusion_varies(store):
    study = study_of("nourdin_tran", model=hs.SDE(lambda t, x: -x, lambda t, x: 2 + np.sin(x)))
    with pytest.warns(hs.HermsimWarning) as caught:
        results = run_here(study, store)
    assert any("needs a constant diffusion" in str(each.message) for each in caught)
    assert results["statistic"].isnull().all()


def test_nourdin_tran_says_that_it_does_not_know_a_transforms_scale(store):
    study = study_of("nourdin_tran", model=lambda path: 2 * path)
    with pytest.warns(hs.HermsimWarning, match="takes that scale as 1.0"):
        run_here(study, store)


def passage_times(results, is_past):
    times = results["time"].values
    return [times[row][0] if row.any() else times[-1] for row in is_past]


@pytest.mark.parametrize(("level", "is_upward"), [(5.3, True), (4.7, False)])
def test_first_passage_has_one_direction_under_a_stationary_model(level, is_upward, store):
    entry = {"name": "first_passage", "level": level, "label": "passage"}
    results = run_here(study_of(entry, model=hs.OrnsteinUhlenbeck(mean=5), replicates=40), store)
    paths = results["path"].values
    is_past = paths >= level if is_upward else paths <= level
    assert 0 < is_past[:, 0].sum() < 40
    found = results["statistic"].sel(quantity="passage.time").squeeze()
    np.testing.assert_array_equal(found, passage_times(results, is_past))


def blurred(path, rng):
    return path + rng.normal()


def test_a_transform_with_a_random_start_needs_a_direction(store):
    names = ["first_passage", "first_above", "first_below"]
    entries = [{"name": name, "level": 0, "label": name} for name in names]
    with pytest.warns(hs.HermsimWarning, match="mixes crossings up and down"):
        results = run_here(study_of(*entries, model=blurred, replicates=40), store)
    paths = results["path"].values
    for name, is_past in (("first_above", paths >= 0), ("first_below", paths <= 0)):
        found = results["statistic"].sel(quantity=f"{name}.time").squeeze()
        np.testing.assert_array_equal(found, passage_times(results, is_past))


def test_a_prefix_that_ends_before_the_shift_has_none(store):
    models = {"name": "contaminated", "shift": [0.0, 5.0]}
    results = run_here(study_of("maximum", model=models, record={"sizes": [32, 64]}), store)
    is_changed = (results["statistic"].diff("shift") != 0).any("replicate")
    assert is_changed.squeeze().values.tolist() == [False, True]


def null_p_values(store, hurst, steps, replicates):
    options = {"steps": steps, "replicates": replicates, "record": {"paths": False}}
    results = run_here(study_of("cusum_test", process=hs.Hermite(1, hurst), **options), store)
    return results["statistic"].sel(quantity="cusum_test.p_value").values.ravel()


def test_the_cusum_test_has_uniform_p_values_beyond_its_short_grid(store, monkeypatch):
    """The short grid is cut to 32 steps, to be quick. No stride divides the path's length."""
    monkeypatch.setattr(cusum, "_MOST_NULL_STEPS", 32)
    p_values = null_p_values(store, hurst=0.11, steps=1001, replicates=2000)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.heavy("it draws 14,000 paths of 65,536 steps")
def test_the_cusum_test_has_its_level_on_long_rough_paths(store):
    p_values = null_p_values(store, hurst=0.1, steps=65_536, replicates=4000)
    error = math.sqrt(0.05 * 0.95 * (1 / 4000 + 1 / 10_000))
    assert abs(np.mean(p_values <= 0.05) - 0.05) < 4 * error


def test_each_null_law_is_drawn_once_however_many_sizes_there_are(store, monkeypatch):
    lengths = []

    def counted(process, steps, **options):
        lengths.append(steps)
        return np.random.default_rng(1).normal(size=(10, steps + 1))

    monkeypatch.setattr(cusum, "sample", counted)
    monkeypatch.setattr(cusum, "_NULL_PATHS", 10)
    monkeypatch.setattr(cusum, "_laws", {}, raising=False)
    sizes = list(range(2, 42))
    run_here(study_of("cusum_test", record={"sizes": sizes}), store, chunk_replicates=2)
    assert lengths == sizes


@pytest.mark.parametrize("model", [hs.SDE(0.0, 3.0), hs.Chain(hs.SDE(0.0, 3.0), hs.Contaminated())])
def test_the_cusum_test_warns_of_a_scale_that_it_does_not_allow_for(model, store):
    with pytest.warns(hs.HermsimWarning, match="cusum_test takes the noise to have the scale 1"):
        run_here(study_of("cusum_test", steps=8, model=model), store)
