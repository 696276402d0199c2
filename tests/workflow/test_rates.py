"""Rates, their errors under shared and independent noise, and the test of a line."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hermsim as hs
from hermsim.analysis import points
from tests.workflow.support import command, in_parts, run_here

HORIZONS = np.array([10.0, 20.0, 80.0, 200.0])
STUDIES = 400


def made_up(shared=0.9, failing=0.0, bend=0.0, studies=STUDIES, replicates=300):
    """Many studies of an estimate of 0, whose bias, spread and width all fall like t_max^(-1/2).

    `shared` is the correlation of the points' noise. Replicates fail most at the first point.
    """
    rng = np.random.default_rng(1)
    shape = (studies, replicates, len(HORIZONS))
    common = rng.standard_normal((studies, replicates, 1))
    noise = shared**0.5 * common + (1 - shared) ** 0.5 * rng.standard_normal(shape)
    scale = HORIZONS**-0.5 * (1 + bend * (HORIZONS == 80))
    values = (1 + noise) * scale
    values[rng.random(shape) < failing * np.array([1, 0.5, 0, 0.2])] = np.nan
    margin = np.exp(noise / 5) * scale
    labels = ["x.value", "x.low", "x.high"]
    statistic = np.stack([values, values - margin, values + margin], axis=-1)
    variables = {
        "statistic": (("study", "replicate", "t_max", "quantity"), statistic),
        "truth": ("quantity", [0, np.nan, np.nan]),
        "finished": ("replicate", np.ones(replicates, bool)),
    }
    return xr.Dataset(variables, {"t_max": HORIZONS, "quantity": labels})


@pytest.mark.filterwarnings("ignore:Some replicates failed", "ignore:Log .* is not on a line")
@pytest.mark.parametrize("measure", ["rmse", "sd", "bias", "width"])
@pytest.mark.parametrize(("shared", "failing"), [(0.9, 0), (0, 0), (0.9, 0.4)])
def test_the_error_is_the_spread_over_repeated_studies(measure, shared, failing):
    found = hs.rate(made_up(shared, failing), "t_max", measure, quantity="x")
    spread = found["rate"].std(ddof=1).item()
    assert found["rate"].mean() == pytest.approx(0.5, abs=4 * spread / STUDIES**0.5)
    assert spread / found["rate_error"].mean() == pytest.approx(1, abs=4 / (2 * STUDIES) ** 0.5)
    # The test of a line may be cautious, and must not reject too often.
    assert (found["line_p_value"] < 0.05).mean() < 0.05 + 4 * (0.05 * 0.95 / STUDIES) ** 0.5


def test_the_rate_is_the_slope_and_its_error_is_that_of_the_jackknife():
    results = made_up(failing=0.3, studies=1).isel(study=0)
    squares = results["statistic"].sel(quantity="x.value").to_numpy() ** 2

    def slope(rows):
        return -np.polyfit(np.log(HORIZONS), np.log(np.nanmean(rows, axis=0)) / 2, 1)[0]

    with pytest.warns(hs.HermsimWarning, match="Some replicates failed"):
        found = hs.rate(results).squeeze()
    assert found["rate"] == pytest.approx(slope(squares))
    without_one = [slope(np.delete(squares, n, axis=0)) for n in range(300)]
    # The two agree to first order in 1 / 300.
    assert found["rate_error"] == pytest.approx(np.std(without_one) * 299**0.5, rel=0.02)
    np.testing.assert_array_equal(found["failed"], np.isnan(squares).sum(axis=0))


def test_points_that_are_not_on_a_line_are_pointed_out():
    with pytest.warns(hs.HermsimWarning, match="Log rmse is not on a line against log t_max"):
        found = hs.rate(made_up(bend=0.15, studies=1))
    assert "‡ The points are not on a line" in str(hs.table(found))
    assert "curved" in hs.plot.rate(found, Figure().gca()).get_legend().get_texts()[0].get_text()
    assert hs.rate(made_up(bend=0.15, studies=1).isel(t_max=[0, 2]))["line_p_value"].isnull()


@pytest.mark.parametrize("truth", [0.15, 200**-0.5], ids=["changes sign", "is lost in noise"])
def test_a_bias_that_is_no_power_has_no_rate(truth):
    results = made_up(studies=1)
    with pytest.warns(hs.HermsimWarning, match="The rate is NaN"):
        found = hs.rate(results.assign(truth=results["truth"] + truth), measure="bias")
    assert found["rate"].isnull()
    assert found["rate_error"].isnull()


def test_selecting_after_the_fit_does_not_pass_for_a_fit_to_the_selection():
    found = hs.rate(made_up(studies=1))
    words = "fitted to all of t_max = 10, 20, 80, 200"
    for part in (found.sel(t_max=[80, 200]), found.sel(t_max=80)):
        with pytest.warns(hs.HermsimWarning, match=words):
            assert words in hs.table(part).to_markdown()
        assert words not in hs.table(part, "rmse").to_markdown()
    with pytest.warns(hs.HermsimWarning, match=words):
        hs.plot.rate(found.sel(t_max=[80, 200]), Figure().gca())
    assert words not in hs.table(found.sortby("t_max", ascending=False)).to_markdown()


def test_points_that_differ_by_rounding_have_the_rate_zero():
    results = made_up(shared=1, studies=1)
    found = hs.rate(results.assign(statistic=results["statistic"] * results["t_max"] ** 0.5))
    assert found["rate"].item() == 0
    assert found["rate_error"].item() == 0


def test_results_too_large_to_load_give_the_same_rate(monkeypatch):
    results = made_up(studies=1)
    expected = hs.rate(results)
    monkeypatch.setattr(points, "VALUES_AT_ONCE", 0)
    xr.testing.assert_allclose(hs.rate(results.chunk(t_max=1, replicate=200)), expected)


def scaled(path, rate):
    return path / rate**2


def end(path):
    return path[-1]


def study_of(replicates, **options):
    return hs.Study(
        hs.Hermite(1, 0.7),
        grid={"t_max": [1, 2, 8], "dt": [0.5, 0.25]},
        method="lattice",
        model={"name": scaled, "rate": [1.0, 2.0, 3.0]},
        record={"statistics": [{"name": end, "truth": 0}, "maximum"]},
        replicates=replicates,
        seed=1,
        **options,
    )


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    run_here(study_of(200), store := tmp_path_factory.mktemp("swept"))
    return store


@pytest.fixture(scope="module")
def results(swept):
    return hs.open(swept).load()


def test_a_models_rate_may_be_swept_and_be_the_dimension(results):
    found = hs.rate(results)
    assert found["rate"].sizes == {"dt": 2, "model_rate": 3, "quantity": 1}
    assert (abs(found["rate"] + 0.7) < 4 * found["rate_error"]).all()
    assert hs.table(found, rows="rate").to_pandas().shape == (3, 2)
    # The paths are multiples of each other, so this rate has no error.
    found = hs.rate(results, over="rate")
    np.testing.assert_allclose(found["rate"], 2)
    np.testing.assert_allclose(found["rate_error"], 0, atol=1e-12)
    ax = hs.plot.rate(found.sel(dt=0.5, t_max=2), Figure().gca())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), ax.lines[-1].get_xydata())


def test_a_derived_coordinate_serves_if_it_varies_along_one_dimension(results):
    expected = hs.rate(results.sel(dt=0.5), "t_max")
    for part in (results.sel(dt=0.5), results.sel(dt=[0.5])):
        found = hs.rate(part, "steps")
        assert found["steps"].values.tolist() == [2, 4, 16]
        np.testing.assert_allclose(found["rate"].squeeze(), expected["rate"].squeeze())
    with pytest.raises(ValueError, match="varies with both t_max and dt"):
        hs.rate(results, "steps")


def test_the_rate_over_size_is_that_of_describe(clean):
    found = hs.rate(clean, "size")
    described = hs.describe(clean)
    np.testing.assert_allclose(found["rate"], described["rmse_rate"])
    np.testing.assert_allclose(found["rate_error"], described["rmse_rate_error"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": "tmax"}, "Did you mean 't_max'"),
        ({"over": "hurst"}, "has one value"),
        ({"over": "quantity"}, "positive numbers"),
        ({"measure": "coverage"}, "measure"),
        ({"measure": "width"}, "keys low and high"),
        ({"quantity": "maximum"}, "'maximum' has no rmse"),
    ],
)
def test_bad_input_is_explained(options, words, results):
    with pytest.raises(ValueError, match=words):
        hs.rate(results, **options)


def test_the_command_fits_the_selected_points(swept, results):
    options = ["--select", "t_max=2,8", "--select", "dt=0.5", "--quantity", "maximum", "--json"]
    printed = command("rate", swept, "--over", "steps", "--measure", "sd", *options).stdout
    expected = hs.rate(results.sel(t_max=[2, 8], dt=0.5), "t_max", "sd", quantity="maximum")
    cells = json.loads(printed)["cells"]
    np.testing.assert_allclose([cell["value"] for cell in cells], expected["rate"].squeeze())
    np.testing.assert_allclose([cell["error"] for cell in cells], expected["rate_error"].squeeze())


@pytest.mark.heavy("200 repeats of a study")
@pytest.mark.parametrize("independent", [False, True])
def test_the_error_holds_in_real_studies(independent, store):
    results = run_here(study_of(200 * 200, independent=independent), store).load()
    found = hs.rate(in_parts(results.sel(rate=1.0), 200), "t_max")
    ratios = found["rate"].std("part", ddof=1) / found["rate_error"].mean("part")
    np.testing.assert_allclose(ratios, 1, atol=4 / 400**0.5)
