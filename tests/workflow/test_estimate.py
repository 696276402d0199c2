"""What `estimate` takes, gives and warns of, with built-in estimators and with one's own."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import hermsim as hs
from tests.workflow.support import command, run_here

NAMES = ["whittle", "local_whittle", "log_periodogram", "quadratic_variation", "wavelet", "dfa"]
each_estimator = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(scope="module")
def paths():
    return hs.simulate(hs.Hermite(1, 0.7), 1000, replicates=4, rng=1)


def test_containers(paths):
    whole = (paths.data * 1000).round().astype(np.int16)
    expected = hs.estimate(whole.astype(float))
    for one in (whole[0], whole[0].tolist(), pd.Series(whole[0], index=range(1001, 0, -1))):
        assert hs.estimate(one) == expected[0]
    assert hs.estimate((whole[0] - whole[0].min()).astype(np.uint16)) == expected[0]
    assert hs.estimate(pd.DataFrame(whole.T, columns=list("abcd")))["c"] == expected[2]
    lazy = hs.estimate(paths.copy(data=whole).T.chunk(time=100))
    assert (lazy.dims, lazy.data.tolist()) == (("replicate",), expected.tolist())


@pytest.mark.parametrize(("order", "hurst"), [(1, 0.2), (1, 0.5), (2, 0.8)])
@pytest.mark.filterwarnings("ignore:.* estimates are")
def test_data_of_the_other_kind_is_warned_of(order, hurst):
    path = hs.simulate(hs.Hermite(order, hurst), 4096, replicates=4, rng=1).data
    for data, kind, other in [(path, "increments", "path"), (np.diff(path), "path", "increments")]:
        with pytest.warns(hs.HermsimWarning, match=f"pass kind='{other}'"):
            hs.estimate(data, kind=kind)
        hs.estimate(data, kind=other)


@pytest.mark.parametrize("steps", [128, 1600, 2**14])
def test_a_very_rough_path_is_not_taken_for_increments(steps, recwarn):
    hs.estimate(hs.simulate(hs.Hermite(1, 0.01), steps, replicates=16, rng=1))
    assert not [w for w in recwarn if "looks like" in str(w.message)]


@each_estimator
def test_series_with_no_hurst_index(name, paths):
    batch = paths.data.copy()
    batch[0], batch[1, 5], batch[2] = 3, np.nan, np.linspace(0, 1, 1001)
    for series, words in zip(batch, ["constant", "NaN", "constant increments"], strict=False):
        with pytest.raises(ValueError, match=words):
            hs.estimate(series, name)
    with pytest.warns(hs.HermsimWarning, match="3 of 4 series"):
        found = hs.estimate(batch, name)
    np.testing.assert_array_equal(found, [np.nan] * 3 + [hs.estimate(batch[3], name)])
    for short in ([], batch[3, :5]):
        with pytest.raises(ValueError, match="too short"):
            hs.estimate(short, name)


@each_estimator
@pytest.mark.filterwarnings("ignore:The data looks like")
def test_an_estimate_outside_the_range_is_not_clipped_silently(name):
    smooth = hs.simulate(hs.Hermite(1, 0.3), 4096, rng=1).data.cumsum()
    with pytest.warns(hs.HermsimWarning, match=r"outside \(0, 1\)|at an end of the range"):
        assert hs.estimate(smooth, name) > 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "whitle"}, "Did you mean 'whittle'"),
        ({"kind": "increment"}, "Did you mean 'increments'"),
        ({"estimator": "local_whittle", "bandwith": 9}, "Did you mean 'bandwidth'"),
        ({"estimator": "local_whittle", "bandwidth": 0.65}, "a count of frequencies"),
        ({"dim": "t"}, "no dimension 't'"),
    ],
)
def test_bad_options_are_explained(options, words, paths):
    with pytest.raises(ValueError, match=words):
        hs.estimate(paths, **options)


def lag_one(path, lag=1):
    x = np.diff(path)
    return (1 + np.log2(1 + x[lag:] @ x[:-lag] / (x @ x))) / 2


@dataclass(frozen=True)
class LagOne(hs.Estimator):
    lag: int = 1

    def __call__(self, increments):
        return np.array([lag_one(np.cumsum([0, *row]), self.lag) for row in increments])


MADE = LagOne()
OWN = {
    "a function": lag_one,
    "a function's name": f"{__name__}:lag_one",
    "a class": LagOne,
    "a class's name": f"{__name__}:LagOne",
    "an instance": MADE,
    "an instance's name": f"{__name__}:MADE",
    "a table": {"name": lag_one, "label": "mine", "lag": 1},
}
each_form = pytest.mark.parametrize("estimator", OWN.values(), ids=OWN)


@each_form
def test_every_form_of_an_estimator_gets_trimmed_series_of_either_kind(estimator, paths):
    first, second = paths.data[:2]
    assert hs.estimate([*first, np.nan], estimator) == pytest.approx(lag_one(first))
    table = pd.DataFrame({"a": [np.nan, *first], "b": [*second[:-1], np.nan, np.nan]})
    expected = [lag_one(first), lag_one(second[:-1])]
    np.testing.assert_allclose(hs.estimate(table, estimator), expected)
    np.testing.assert_allclose(hs.estimate(table.diff(), estimator, kind="increments"), expected)


@each_form
def test_every_form_of_an_estimator_gets_the_same_checks(estimator, paths):
    path = paths.data[0]
    is_spoilt = np.arange(len(path)) == 500
    for series, words in [
        (np.where(is_spoilt, np.nan, path), "the first at position 500"),
        (np.ones(100), "is constant"),
        (path[:2], "too short"),
    ]:
        with pytest.raises(ValueError, match=words):
            hs.estimate(series, estimator)
    with pytest.warns(hs.HermsimWarning, match="1 of 2 series are constant or have NaN"):
        hs.estimate([path, np.where(is_spoilt, np.nan, path)], estimator)
    with pytest.warns(hs.HermsimWarning, match="outliers or jumps"):
        hs.estimate(path + 0.5 * is_spoilt, estimator, kind="path")
    with pytest.warns(hs.HermsimWarning, match="looks like increments"):
        hs.estimate(np.diff(path), estimator)


@pytest.mark.parametrize("form", ["a function's name", "a class", "a class's name"])
def test_options_reach_ones_own_estimator(form, paths):
    path = paths.data[0]
    assert hs.estimate(path, OWN[form], lag=2) == pytest.approx(lag_one(path, 2))
    with pytest.raises(ValueError, match="lagg"):
        hs.estimate(path, OWN[form], lagg=2)


def test_a_function_gets_the_times_of_the_values_that_are_left(paths):
    def first_time(path, times):
        assert len(times) == len(path)
        return times[0]

    late = paths.isel(replicate=0, drop=True).where(paths["time"] >= 0.25)
    assert hs.estimate(late, first_time, kind="path") == 0.25
    assert hs.estimate(late.diff("time"), first_time, kind="increments") == pytest.approx(0.25)


def test_the_failure_of_ones_own_estimator_is_not_blamed_on_the_data(paths):
    class Silent(hs.Estimator):
        def __call__(self, increments):
            return np.full(len(increments), np.nan)

    for estimator, words in [(Silent(), "not a finite number"), (lambda x: 1 / 0, "ZeroDivision")]:
        with pytest.warns(hs.HermsimWarning, match=f"failed on 1 paths.*{words}"):
            assert np.isnan(hs.estimate(paths.data[0], estimator))
    with pytest.warns(hs.HermsimWarning, match=r"outside \(0, 1\)"):
        assert hs.estimate(paths.data[0], lambda path: 7) == 7


def test_a_lazy_function_tells_of_paths_that_blew_up(paths):
    spoilt = paths.copy()
    spoilt[0, -1] = np.nan
    lazy = hs.estimate(spoilt.chunk(replicate=2), lag_one)
    with pytest.warns(hs.HermsimWarning, match="1 paths are constant or have NaN"):
        np.testing.assert_allclose(lazy, [np.nan, *map(lag_one, paths.data[1:])])


def test_a_fit_takes_a_class_or_its_name(paths):
    options = {"kind": "path", "orders": 1, "replicates": 200, "rng": 1}
    expected = hs.fit(paths.data[0, :101], estimator=LagOne(), **options)
    for form in ("a class", "a class's name"):
        assert hs.fit(paths.data[0, :101], estimator=OWN[form], **options).equals(expected)
    with pytest.raises(ValueError, match=r"is a function\. Subclass"):
        hs.fit(paths.data[0], estimator=OWN["a function's name"], **options)


def test_the_command_finds_an_estimator_in_the_current_folder(paths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "length_unit.py").write_text("UNIT = 1e4\n")
    source = "from length_unit import UNIT\n\ndef mine(path):\n    return len(path) / UNIT\n"
    (tmp_path / "length_estimator.py").write_text(source)
    np.savetxt("data.txt", [*paths.data[0], np.nan])
    options = ["--kind", "path", "--estimator", "length_estimator:mine"]
    assert "0.1001" in command("estimate", "data.txt", *options).stdout


@pytest.mark.filterwarnings("ignore:.* estimates are", "ignore:The data looks like")
@pytest.mark.parametrize(
    ("spoilt", "kind", "target", "words"),
    [
        (slice(500, 501), "path", 0, "outlier in a path pulls H towards 0"),
        (slice(500, None), "path", 0.5, "jump pulls it towards 1/2"),
        (slice(500, 501), "increments", 0.5, "increments pull H towards 1/2"),
    ],
)
def test_outliers_pull_h_where_the_warning_says(spoilt, kind, target, words, paths):
    series = paths.data[0].copy() if kind == "path" else np.diff(paths.data[0])
    series[spoilt] += 100
    with pytest.warns(hs.HermsimWarning, match=words):
        assert hs.estimate(series, kind=kind) == pytest.approx(target, abs=0.01)


@pytest.mark.filterwarnings("ignore::hermsim.HermsimWarning")
@pytest.mark.parametrize(
    "name", ["exact_local_whittle", "local_whittle_noise", "local_whittle_shifts"]
)
def test_a_study_and_the_command_give_the_same_estimate(name, store, tmp_path):
    options = {"bandwidth": 40} | ({"mean": "zero"} if name == "exact_local_whittle" else {})
    record = {"estimators": [{"name": name, **options}]}
    study = hs.Study(hs.Hermite(1, 0.8), grid={"steps": 256}, record=record, replicates=3, seed=1)
    results = run_here(study, store)
    paths = results["path"].values
    expected = hs.estimate(paths, name, kind="path", **options)
    np.testing.assert_array_equal(results["estimate"].values.ravel(), expected)

    np.savetxt(tmp_path / "path.txt", paths[0])
    arguments = ["--kind", "path", "--estimator", name, "--bandwidth", 40]
    printed = command("estimate", tmp_path / "path.txt", *arguments).stdout
    assert f"{hs.estimate(paths[0], name, kind='path', bandwidth=40):.4f}" in printed
