"""ARFIMA, Subordinated, Filtered and Chain in studies, and the two ready-made studies of them."""

import numpy as np
import pytest
from scipy import stats

import hermsim as hs
from tests.workflow.support import ROOT, assert_same_results, command, run_here, write_toml

STUDIES = ROOT / "workflow" / "studies"
SEQUENCES = {
    "seed": 3,
    "replicates": 6,
    "process": [
        {"name": "arfima", "d": 0.3, "ar": [0.5, 0.45], "ma": [0.2]},
        {"name": "arfima", "d": -0.2, "innovations": "t(5)"},
        {"name": "subordinated", "function": "numpy:cos", "gaussian_hurst": 0.9},
    ],
    "grid": {"steps": 64},
    "model": [
        {"name": "filtered", "ar": [0.5]},
        {"name": "chain", "models": [{"name": "contaminated", "noise": 0.5}, "numpy:tanh"]},
    ],
    "record": {"estimators": ["local_whittle"]},
}
PROCESSES = [
    hs.ARFIMA(0.3, (0.5, 0.45), (0.2,)),
    hs.ARFIMA(-0.2, innovations=stats.t(5)),
    hs.Subordinated(np.cos, 0.9),
]
MODELS = [hs.Filtered((0.5,)), hs.Chain(hs.Contaminated(noise=0.5), np.tanh)]


def assert_paths_of_simulate(results):
    np.testing.assert_array_equal(results["hurst"], [0.8, 0.3, 0.8])
    np.testing.assert_array_equal(results["order"], [1, 1, 2])
    for i, process in enumerate(PROCESSES):
        for j, model in enumerate(MODELS):
            expected = hs.simulate(process, steps=64, replicates=6, model=model, rng=3)
            np.testing.assert_array_equal(results["path"].isel(process=i, model=j), expected)


@pytest.mark.heavy("it runs six points")
def test_a_study_of_objects_has_the_paths_of_simulate(store):
    study = hs.Study(**SEQUENCES | {"process": PROCESSES, "model": MODELS})
    assert_paths_of_simulate(run_here(study, store, chunk_replicates=4))


@pytest.mark.heavy("it starts workers, and draws a report")
def test_a_study_file_runs_on_workers_resumes_and_is_reported(client, tmp_path, store):
    file = write_toml(tmp_path / "study.toml", SEQUENCES)
    run_here(file, store, chunk_replicates=2, shard=(0, 2))
    results = hs.run(file, store, client, chunk_replicates=2, progress=False)
    assert_paths_of_simulate(results)
    assert_same_results(results, run_here(file, tmp_path / "other.zarr", chunk_replicates=5))
    for arguments in (["report", store, "-o", tmp_path / "report.html"], ["verify", store]):
        finished = command(*arguments)
        assert finished.exit_code == 0, finished.output


def test_a_subordinated_path_can_be_cut_in_time(store):
    process = hs.Subordinated(np.sign, 0.8)
    study = hs.Study(process=process, grid={"steps": 1000}, replicates=2, seed=1)
    results = run_here(study, store, chunk_times=256)
    expected = hs.simulate(process, steps=1000, replicates=2, rng=1)
    np.testing.assert_allclose(results["path"].squeeze(), expected, atol=1e-12)


def test_the_command_draws_a_filtered_sequence(tmp_path):
    file = tmp_path / "path.npy"
    process = ["--process", "arfima", "--process-set", "d=0.3", "--process-set", "innovations=t(5)"]
    model = ["--model", "filtered", "--set", "ar=[0.5,0.2]"]
    assert command("simulate", *process, *model, "--seed", 1, "-o", file).exit_code == 0
    expected = hs.simulate(hs.ARFIMA(0.3, innovations="t(5)"), model=hs.Filtered((0.5, 0.2)), rng=1)
    np.testing.assert_array_equal(np.load(file), expected)


# The bias and the standard deviation in Table 1 of Shimotsu and Phillips (2005), by d.
PUBLISHED = {
    "local_whittle": {-0.3: (-0.0027, 0.0781), 0.3: (-0.0066, 0.0785), 1.7: (-0.6288, 0.1331)},
    "exact_local_whittle": {-0.3: (-0.0033, 0.0777), 0.3: (-0.002, 0.0782), 1.7: (-0.0025, 0.078)},
}


@pytest.mark.heavy("it estimates H from 30,000 sequences")
def test_the_table_of_shimotsu_and_phillips_is_reproduced(store):
    results = run_here(STUDIES / "shimotsu_phillips.toml", store)
    table = hs.describe(results).squeeze("size")
    # Their table has as many replications, so a difference has twice our variance. Twelve
    # differences all stay within 3.5 errors with a probability above 0.99.
    allowed = 3.5 * np.sqrt(2)
    for estimator, rows in PUBLISHED.items():
        for d, (bias, deviation) in rows.items():
            row = table.sel(quantity=estimator, d=d)
            assert abs(row["bias"] - bias) < allowed * row["bias_error"]
            assert abs(row["sd"] - deviation) < allowed * row["sd_error"]


@pytest.mark.heavy("it draws 50,000 sequences")
def test_sums_approach_the_rosenblatt_law_as_they_lengthen(store):
    results = run_here(STUDIES / "rosenblatt_limit.toml", store)
    process = hs.Subordinated(np.abs, 0.85)
    assert process.limit == hs.Hermite(2, 0.7)
    distances = []
    for size in (4, 64, 4096):
        sums = results["statistic"].sel(size=size).squeeze().values
        standardised = sums / np.sqrt(process.sum_variance(size))
        squares = standardised**2
        assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(sums))
        distances.append(stats.kstest(standardised, process.limit.cdf).statistic)
    # A sample's distribution function is this close to the true one with probability 0.999.
    error = stats.kstwo(len(sums)).ppf(0.999)
    assert (np.diff(distances) < -error).all()
    assert distances[-1] < 2 * error
    assert stats.kstest(standardised, "norm").statistic > 10 * error
