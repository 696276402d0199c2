"""Statistics and models in a study: what is stored, and what the analysis makes of it."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hermsim as hs
from hermsim.analysis import points, quantiles
from tests.workflow.support import assert_same_results, command, run_here, write_toml

BROWNIAN = hs.Hermite(1, 0.5)


def study_of(*statistics, process=BROWNIAN, steps=16, t_max=1.0, record=(), **options):
    options = {"method": "lattice", "seed": 1, "replicates": 6} | options
    record = {"statistics": list(statistics), **dict(record)}
    return hs.Study(process, grid={"steps": steps, "t_max": t_max}, record=record, **options)


def everything(path, times, dt, order, hurst, rng, rate, factor=1):
    given = {"end": path[-1], "time": times[-1], "dt": dt, "order": order, "hurst": hurst}
    return given | {"random": rng.normal(), "rate": factor * rate}


def test_a_statistic_gets_what_its_signature_names(store, tmp_path, client):
    study = study_of(
        {"name": everything, "label": "x", "factor": 10},
        process={"order": [1, 2], "hurst": 0.7},
        model={"name": "ornstein_uhlenbeck", "rate": [1.0, 4.0]},
        record={"sizes": [8, 16]},
    )
    results = run_here(study, store)
    assert results["statistic"].dims == ("order", "rate", "replicate", "quantity", "size")
    one = results.sel(order=2, rate=4.0, size=8)
    found = one["statistic"].sel(replicate=5).to_series().drop("x.random").to_dict()
    end = one["path"].sel(replicate=5, time=0.5).values
    expected = {"end": end, "time": 0.5, "dt": 1 / 16, "order": 2, "hurst": 0.7, "rate": 40}
    assert found == {f"x.{key}": value for key, value in expected.items()}
    assert len(np.unique(one["statistic"].sel(quantity="x.random"))) == 6
    elsewhere = hs.run(study, tmp_path / "other", client, chunk_replicates=2, progress=False)
    assert_same_results(elsewhere, results)


def fussy(path):
    if np.any(path[..., -1] < 0):
        raise ArithmeticError("it ends below 0")
    return path[..., -1]


@pytest.mark.parametrize("batch", [False, True])
def test_a_failure_spoils_only_its_path_and_is_counted_with_its_cause(batch, store):
    with pytest.warns(hs.HermsimWarning, match="ArithmeticError: it ends below 0") as caught:
        results = run_here(study_of({"name": fussy, "batch": batch}, replicates=40), store)
    ends = results["path"].sel(time=1).values
    np.testing.assert_array_equal(results["statistic"].squeeze(), np.where(ends < 0, np.nan, ends))
    assert f"failed {np.sum(ends < 0)} times" in str(caught[0].message)
    assert hs.describe(results)["failed"].item() == np.sum(ends < 0)
    assert command("verify", store).exit_code == 0


def square(t, x):
    return x**2


def test_blow_ups_are_stored_as_such_and_reported(store, tmp_path):
    model = hs.SDE(0, square, start=1)
    study = study_of("maximum", process=hs.Hermite(1, 0.7), model=model, replicates=40)
    with pytest.warns(hs.HermsimWarning, match="blew up|blows up"):
        results = run_here(study, store)
    failed = results["path"].isnull().any("time")
    assert 0 < failed.sum() < 40
    np.testing.assert_array_equal(results["blown_up"], failed)
    np.testing.assert_array_equal(results["statistic"].isnull().squeeze(), failed)
    assert command("report", store, "-o", tmp_path / "report.html").exit_code == 0
    assert "blew up" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "with_function",
    [
        lambda c: study_of(lambda path: c),
        lambda c: study_of("maximum", model=lambda path: c * path),
        lambda c: study_of("maximum", model=hs.SDE(lambda t, x: c * x)),
    ],
    ids=["statistic", "transform", "drift"],
)
def test_the_guard_against_edits_covers_every_kind_of_function(with_function, store):
    run_here(with_function(0.25), store)
    with pytest.raises(ValueError, match="other code"):
        run_here(with_function(0.75).replace(replicates=9), store)
    assert run_here(with_function(0.25).replace(replicates=9), store).attrs["complete"]


def test_the_built_in_statistics_are_their_definitions(store):
    entries = ["maximum", "bridge_supremum", {"name": "bridge_supremum", "trim": 0.25}]
    entries.append({"name": "first_passage", "level": -0.5, "label": "down"})
    results = run_here(study_of(*entries, t_max=2.0, replicates=30), store).load()
    x, t = results["path"].values, results["time"].values
    bridge = np.abs(x - t / 2 * x[:, -1:])
    reached = (x <= -0.5).any(axis=1)
    times = [t[np.argmax(row <= -0.5)] if row.min() <= -0.5 else 2 for row in x]
    expected = [x.max(axis=1), bridge.max(axis=1), bridge[:, 4:13].max(axis=1), times, reached]
    np.testing.assert_allclose(results["statistic"].squeeze().T, expected)


def test_the_cusum_limit_has_its_published_quantiles(store):
    """Those of the R package memochange, which are Monte Carlo figures too."""
    trimmed = {"name": "bridge_supremum", "trim": 0.15}
    options = {"steps": 256, "replicates": 40_000, "record": {"paths": False}}
    table = hs.describe(run_here(study_of(trimmed, process=hs.Hermite(1, 0.9), **options), store))
    np.testing.assert_allclose(table["quantiles"].squeeze(), [0.386, 0.440, 0.551], rtol=0.02)


def test_nourdin_and_trans_estimator_finds_the_rate(store):
    model = {"name": "ornstein_uhlenbeck", "rate": [1.0, 3.0], "scale": 2.0, "mean": 7.0}
    options = {"steps": 2**15, "t_max": 2000.0, "replicates": 20, "record": {"paths": False}}
    study = study_of("nourdin_tran", process=hs.Hermite(2, 0.6), model=model, **options)
    table = hs.describe(run_here(study, store)).squeeze()
    assert table["truth"].values.tolist() == [1, 3]
    assert (abs(table["bias"]) < 4 * table["bias_error"]).all()
    assert (table["rmse"] < 0.2 * table["truth"]).all()


def students(path):
    """The exact test and interval for the mean of Brownian increments."""
    steps = np.diff(path)
    mean, error = steps.mean(axis=1), stats.sem(steps, axis=1)
    law = stats.t(steps.shape[1] - 1)
    margin = law.ppf(0.95) * error
    interval = {"value": mean, "low": mean - margin, "high": mean + margin}
    return interval | {"p_value": 2 * law.sf(abs(mean / error))}


def skewed(path):
    return path[:, -1] ** 2


@pytest.fixture(scope="module")
def repeated(tmp_path_factory):
    """Four hundred studies of 1,000 replicates, cut from one."""
    entries = [
        {"name": students, "label": "t", "truth": 0, "batch": True},
        {"name": skewed, "truth": 0.9, "batch": True},
    ]
    study = study_of(*entries, steps=8, replicates=400_000, record={"paths": False})
    results = run_here(study, tmp_path_factory.mktemp("repeated")).load()
    cut = results.drop_vars("replicate").coarsen(replicate=1000)
    return results, cut.construct(replicate=("run", "replicate"))


def test_a_known_level_and_a_known_coverage_are_found(repeated):
    table = hs.describe(repeated[0], alpha=0.01).squeeze()
    for measure, label, known in [
        ("coverage", "t.value", 0.9),
        ("rejection_rate", "t.p_value", 0.01),
    ]:
        one = table.sel(quantity=label)
        assert abs(one[measure] - known) < 4 * one[f"{measure}_error"] < 0.002


@pytest.mark.filterwarnings("ignore:A few replicates dominate")
def test_the_errors_match_the_spread_over_repeated_studies(repeated):
    tables = [hs.describe(repeated[1]), hs.compare(repeated[1], "t", "skewed")]
    checked = 0
    for table in tables:
        for name in [name for name in table.data_vars if f"{name}_error" in table]:
            stated = np.sqrt((table[f"{name}_error"] ** 2).mean("run"))
            ratios = (stated / table[name].std("run", ddof=1)).values.ravel()
            ratios = ratios[~np.isnan(ratios)]
            np.testing.assert_allclose(ratios, 1, atol=0.15, err_msg=name)
            checked += len(ratios) > 0
    assert checked == 13


@given(st.integers(1, 400), st.integers(0, 5), st.booleans(), st.booleans())
def test_streamed_quantiles_are_numpys(count, seed, has_ties, is_sorted):
    rng = np.random.default_rng(seed)
    values = rng.integers(3, size=count) / 1 if has_ties else rng.normal(size=count)
    values = np.sort(values) if is_sorted else values
    values[1:][rng.random(count - 1) < 0.1] = np.nan
    array = xr.DataArray(values[None], dims=["quantity", "replicate"])
    shares = np.array([0.01, 0.5, 0.9])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quantiles, "VALUES_AT_ONCE", 64)
        found = quantiles.quantiles(array, array.count("replicate"), shares)
    np.testing.assert_allclose(found.values[0], np.nanquantile(values, shares))


def most_bytes_held(results):
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with dask.config.set(scheduler="synchronous"), Callback(posttask=count):
        hs.describe(results)
    return max(held)


@pytest.mark.heavy("a hundred chunks")
def test_describe_holds_a_small_part_of_a_hundred_chunks(store, monkeypatch):
    monkeypatch.setattr(quantiles, "VALUES_AT_ONCE", 12_000)
    monkeypatch.setattr(points, "VALUES_AT_ONCE", 12_000)
    record = {"paths": False, "sizes": [2, 4]}
    study = study_of("maximum", "first_passage", steps=4, record=record, replicates=200_000)
    results = run_here(study, store, chunk_replicates=2000)
    assert most_bytes_held(results) < results["statistic"].nbytes / 4


def test_compare_is_paired(store):
    record = {"estimators": ["whittle", "wavelet"]}
    results = run_here(study_of("maximum", steps=256, replicates=50, record=record), store)
    errors = results["estimate"].squeeze().values - 0.5
    gaps = errors[:, 0] ** 2 - errors[:, 1] ** 2
    found = hs.compare(results, "whittle", "wavelet")
    assert found["mse_difference"].item() == pytest.approx(gaps.mean())
    assert found["mse_difference_error"].item() == pytest.approx(stats.sem(gaps))
    with pytest.raises(ValueError, match="Did you mean 'wavelet'"):
        hs.compare(results, "whittle", "wavlet")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"model": {"name": "ornstein_uhlenbeck", "rat": 1}}, "Did you mean 'rate'"),
        ({"model": {"name": "sde", "drift": "__import__('os').mkdir('x')"}}, "never evaluated"),
        ({"model": {"name": "sde", "drift": "absent:f"}}, "cannot be imported"),
        ({"model": {"rate": 1}}, "has no name"),
        ({"record": {"statistics": ["maximun"]}}, "Did you mean 'maximum'"),
        ({"record": {"statistics": [{"name": "maximum", "truth": "rate"}]}}, "truth = 'rate'"),
        ({"record": {"statistics": ["numpy:cumsum"]}}, "not a number"),
        ({"record": {"statistics": ["maximum", "maximum"]}}, "maximum"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tables, words, store, tmp_path):
    file = write_toml(tmp_path / "bad.toml", {"process": {"order": 2, "hurst": 0.7}} | tables)
    result = command("run", file, "--store", store)
    assert (result.exit_code, store.exists()) == (2, False)
    assert words in result.stderr


def test_the_command_draws_a_model():
    options = ["--order", 2, "--hurst", 0.7, "--steps", 4, "--seed", 1]
    result = command("simulate", *options, "--model", "ornstein_uhlenbeck", "--set", "rate=2")
    expected = hs.simulate(hs.Hermite(2, 0.7), 4, model=hs.OrnsteinUhlenbeck(2), rng=1)
    assert [float(line.split(",")[1]) for line in result.stdout.split()[1:]] == list(expected)
