"""The arguments `driver` and `draw` of a statistic."""

import numpy as np
import pytest

import hermsim as hs
from hermsim.outputs.batch import Batch
from hermsim.running import probing, reproducibility
from hermsim.store.fingerprints import fingerprint
from tests.workflow.support import assert_same_results, run_here

PROCESS = hs.Hermite(2, 0.7)


def study_of(*statistics, sizes=16, **changes):
    settings = {
        "process": PROCESS,
        "grid": {"steps": 16, "t_max": 4},
        "method": "lattice",
        "model": hs.OrnsteinUhlenbeck(rate=2.0),
        "record": {"statistics": list(statistics), "sizes": sizes},
        "replicates": 5,
        "seed": 1,
    }
    return hs.Study(**settings | changes)


def ends(path, driver, draw):
    other = draw(hs.Hermite(1, 0.9))
    found = {"path": path, "driver": driver, "other": other, "first": draw(), "second": draw()}
    # pytest would rewrite a plain assert, and workers would then have other code than the client.
    np.testing.assert_equal({each.shape for each in found.values()}, {path.shape})
    last = {key: each[..., -1].copy() for key, each in found.items()}
    driver[:] = 0  # this must not reach another statistic
    return last


def ends_one_at_a_time(paths, driver, draw):
    found = ends(paths, driver, draw)
    if len(paths) > 1:
        raise MemoryError
    return found


def drawn(model, process=PROCESS):
    """Paths and their driver. The driver is the same whether it is kept or drawn again."""
    study = study_of(ends, model=model, process=process)
    batch = Batch(study, 0, np.arange(3))
    np.testing.assert_array_equal(batch.driver(), batch.source.driver(batch.noise))
    return batch.paths, batch.driver()


def test_the_driver_is_the_noise_that_drove_a_model_with_substeps():
    paths, driver = drawn(hs.SDE(drift=1.0, diffusion=2.0, substeps=3))
    np.testing.assert_allclose(paths, np.linspace(0, 4, 17) + 2 * driver, atol=1e-12)
    fine = hs.simulate(PROCESS, 48, 4, replicates=3, method="lattice", rng=1)
    np.testing.assert_array_equal(driver, fine[:, ::3])


@pytest.mark.parametrize("process", [PROCESS, hs.Subordinated(np.abs, 0.9)], ids=str)
def test_the_driver_starts_after_a_run_in(process):
    paths, driver = drawn(hs.Filtered(ar=(0.5,)), process)
    steps = np.diff(paths)
    assert (driver[:, 0] == 0).all()
    np.testing.assert_allclose(steps[:, 1:] - 0.5 * steps[:, :-1], np.diff(driver)[:, 1:])


def test_the_driver_with_both_a_run_in_and_substeps():
    # At so low a rate, a step of the path differs from a step of the noise by the drift alone.
    paths, driver = drawn(hs.OrnsteinUhlenbeck(rate=0.01, substeps=4))
    drift = -0.01 * 0.25 * (paths[:, 1:] + paths[:, :-1]) / 2
    np.testing.assert_allclose(np.diff(paths), drift + np.diff(driver), atol=2e-3)


def test_values_depend_on_the_seed_and_the_replicate_alone(tmp_path):
    alone = run_here(study_of(ends), tmp_path / "alone")["statistic"].to_numpy()
    in_batches = {"name": ends, "batch": True, "label": "batch"}
    retried = {"name": ends_one_at_a_time, "batch": True}
    study = study_of(in_batches, retried, ends, sizes=[8, 16])
    together = run_here(study, tmp_path / "together", chunk_replicates=2)
    values = together["statistic"].sel(size=[16]).to_numpy()
    assert np.isfinite(alone).all()
    np.testing.assert_array_equal(values, np.tile(alone, (1, 3, 1)))

    def middles(path, driver, draw):
        draw()
        return {"driver": driver[8], "first": draw()[8]}

    # Here the paths are copied, and so their driver is drawn again.
    cut = run_here(study_of(middles), tmp_path / "cut", reuse=tmp_path / "alone")
    np.testing.assert_array_equal(
        cut["statistic"].sel(size=16),
        together["statistic"].sel(size=8, quantity=["ends.driver", "ends.first"]),
    )


def test_drawn_paths_have_their_law_and_are_independent(store):
    count = 4000
    study = study_of({"name": ends, "batch": True}, model=None, replicates=count)
    path, driver, other, first, second = run_here(study, store)["statistic"].to_numpy()[..., 0].T
    np.testing.assert_array_equal(path, driver)
    for values, hurst in ((other, 0.9), (first, 0.7), (second, 0.7)):
        squares = values**2
        assert abs(squares.mean() - 4 ** (2 * hurst)) < 4 * squares.std() / np.sqrt(count)
    # Each is also set against its neighbouring replicate. Ranks show dependence between orders.
    columns = np.array([path, other, first, second])
    columns = np.concatenate([columns, np.roll(columns, 1, axis=1)])
    for values in (columns, abs(columns)):
        correlations = np.corrcoef(values.argsort().argsort()) - np.eye(8)
        assert abs(correlations).max() < 4.5 / np.sqrt(count)


def test_independent_points_have_draws_of_their_own(tmp_path):
    model = {"name": "ornstein_uhlenbeck", "rate": [1, 2]}
    for independent in (False, True):
        study = study_of(ends, model=model, independent=independent)
        found = run_here(study, tmp_path / str(independent))["statistic"]
        slow, fast = found.sel(quantity="ends.first").to_numpy()
        assert ((slow != fast) == independent).all()


def test_defaults_options_and_parameters_of_those_names_keep_their_meaning(store):
    def shifted(path, draw):
        return path + draw

    def own(path, draw, driver=7):
        return draw + driver

    statistics = [own, {"name": own, "label": "option", "draw": 100}]
    study = study_of(*statistics, model={"name": shifted, "draw": [1, 2]})
    found = run_here(study, store)["statistic"].isel(replicate=0, size=0)
    assert found.to_numpy().tolist() == [[8, 107], [9, 107]]


def test_misuse_is_explained(store):
    with pytest.raises(ValueError, match="names draw, which only a statistic is given"):
        run_here(study_of(record={"estimators": [ends]}), store)
    with pytest.raises(ValueError, match=r"failed on every path.*process = 3"):
        run_here(study_of(lambda path, draw: draw(3)[-1]), store)


def test_an_inaccurate_draw_gives_a_warning(store):
    def rough(path, draw):
        return draw(hs.Hermite(2, 0.6))[-1]

    study = study_of(rough, process=hs.Hermite(1, 0.95), method=hs.Projection(6), model=None)
    with pytest.warns(hs.AccuracyWarning, match=r"In the paths of draw\(\)"):
        run_here(study, store)


def test_a_long_sde_in_a_chain_is_tried_on_its_start_alone(monkeypatch):
    calls = []

    def drift(t, x):
        calls.append(t)
        return -x

    def mixing(paths, driver, draw):
        return draw()[:, -1] - driver.mean()

    model = hs.Chain(hs.SDE(drift=drift, substeps=10**5), np.tanh)
    study = study_of({"name": mixing, "batch": True}, model=model)
    batch = Batch(study, 0, np.arange(2))
    assert probing.trial_paths(batch, 16, most_solved=32).shape == (2, 17)
    assert 0 < len(calls) < 1000
    monkeypatch.setattr(reproducibility, "_MOST_SOLVED_FOR_REPEATS", 32)
    (warning,) = reproducibility.irreproducible_others(study).values()
    assert "mixing" in warning


def test_drawing_a_process_does_not_look_like_an_edit_of_the_code_that_holds_it():
    def holding(process):
        return lambda path, draw: draw(process)[-1]

    process = hs.ARFIMA(d=0.3, ar=(0.5,))
    before = fingerprint(holding(process))
    hs.simulate(process, 8)
    assert fingerprint(holding(process)) == before
    assert fingerprint(holding(hs.ARFIMA(d=0.2, ar=(0.5,)))) != before


@pytest.mark.heavy("it starts workers")
def test_workers_give_the_same_values(tmp_path):
    record = {"statistics": [ends]}
    study = study_of(grid={"t_max": [1, 2], "dt": 0.25}, record=record, independent=True)
    on_workers = hs.run(study, tmp_path / "workers", workers=2, chunk_replicates=2, progress=False)
    assert_same_results(on_workers, run_here(study, tmp_path / "here"))
