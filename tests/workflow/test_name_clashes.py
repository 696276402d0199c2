"""What must not matter: the names that a user chooses, the level of the paths, and the chunks."""

import csv
import io
import re
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import hermsim as hs
from hermsim.analysis import points
from tests.workflow.support import command, run_here

pytestmark = [
    pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning"),
    pytest.mark.filterwarnings("ignore:A few replicates dominate"),
]

# Names that the analysis works with or once did, names of its figures, and keywords of xarray.
NAMES = """
    a b x n m2 m3 m4 mse judged of_squares term count value error square x_error sup l2
    step_variance mean mean_error bias sd sd_error rmse rmse_error skewness excess_kurtosis
    replicates failed outside rate rate_error quantiles coverage coverage_error width
    rejection_rate dominated intervals_used mean_difference mse_difference_error sup_distance
    theoretical_rate fit bound model_mean model_rate true_order epsilon q90 q95_error used
    line_p_value curved slope residual measure dim dims axis values self
""".split()  # noqa: SIM905
LABELS = ["mean", "n", "quantity", "size", "level", "u.low", "u.high", "u.p_value", "u.value", "u"]


def scaled_and_shifted(path, **parameters):
    """The parameter that is a float scales the path, and the one that is an integer shifts it."""
    (scale,) = [value for value in parameters.values() if isinstance(value, float)]
    (shift,) = [value for value in parameters.values() if isinstance(value, int)]
    return scale * path + shift


def end_with_interval(path):
    end = path[-1]
    p_value = np.exp(-abs(end - path[0]) * 4)
    return {"value": end, "low": end - 1, "high": end + 1, "p_value": p_value}


def middle(path):
    return path[len(path) // 2]


def highest(path):
    return path.max()


def roughness(path):
    return np.mean(np.diff(path) > 0)


def small_study(scale_name, shift_name, shift, labels):
    functions = [end_with_interval, middle, highest]
    statistics = [
        {"name": function, "label": label, "truth": shift_name}
        for function, label in zip(functions, labels[:3], strict=True)
    ]
    estimator = {"name": roughness, "label": labels[3]}
    return hs.Study(
        hs.Hermite(1, 0.7),
        grid={"steps": 8},
        method="lattice",
        model={"name": scaled_and_shifted, scale_name: [1.0, 3.0], shift_name: [shift]},
        record={"statistics": statistics, "estimators": [estimator], "sizes": [4, 8]},
        replicates=12,
        seed=1,
    )


def figures(table):
    """Every variable as bare numbers. The shift has one label, so the order of the two is moot."""
    return {name: np.array(each, float).squeeze() for name, each in table.data_vars.items()}


def answers(results, labels):
    return {
        "describe": figures(hs.describe(results)),
        "summarize": figures(hs.summarize(results)),
        "compare": figures(hs.compare(results, labels[0], labels[1])),
        "rate": figures(hs.rate(results, "size")),
    }


def assert_same_answers(found, expected, atol=0.0):
    for analysis, table in expected.items():
        assert found[analysis].keys() == table.keys()
        for name, values in table.items():
            np.testing.assert_allclose(
                found[analysis][name], values, rtol=1e-9, atol=atol, err_msg=f"{analysis}: {name}"
            )


PLAIN_LABELS = ["first", "second", "third", "fourth"]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    study = small_study("gain", "offset", 0, PLAIN_LABELS)
    return run_here(study, tmp_path_factory.mktemp("plain")).load()


@pytest.fixture(scope="module")
def expected(plain):
    return answers(plain, PLAIN_LABELS)


def are_distinct_quantities(labels):
    """A study refuses two statistics that give the same label."""
    return not any(other.startswith(f"{labels[0]}.") for other in labels[1:3])


CHANGES = {
    "names": st.lists(st.sampled_from([*NAMES, "level"]), min_size=2, max_size=2, unique=True),
    "labels": st.permutations(LABELS).map(lambda every: every[:4]).filter(are_distinct_quantities),
    "shift": st.integers(-10_000, 10_000),
    "chunk": st.integers(3, 12),
}


@pytest.mark.heavy("many studies")
@settings(derandomize=True, max_examples=3, deadline=None, database=None)
@given(**CHANGES)
@example(names=["a", "m2"], labels=["n", "u.low", "u.high", "n.value"], shift=10_000, chunk=5)
def test_names_levels_and_chunks_change_no_answer(
    expected, tmp_path_factory, names, labels, shift, chunk
):
    study = small_study(*names, shift, labels)
    results = run_here(study, tmp_path_factory.mktemp("renamed"), chunk_replicates=chunk)
    assert_same_answers_but_for_shift(answers(results.load(), labels), expected, shift)


@pytest.mark.heavy("several studies, each analysed chunk by chunk")
@settings(derandomize=True, max_examples=6, deadline=None, database=None)
@given(**CHANGES)
@example(names=["mean", "model_mean"], labels=["u", "n", "size", "u.p_value"], shift=-7, chunk=7)
def test_names_levels_and_chunks_change_no_lazy_answer(
    expected, tmp_path_factory, names, labels, shift, chunk
):
    study = small_study(*names, shift, labels)
    results = run_here(study, tmp_path_factory.mktemp("renamed"), chunk_replicates=chunk)
    with mock.patch.object(points, "VALUES_AT_ONCE", 0):  # small results would be loaded
        assert_same_answers_but_for_shift(answers(results, labels), expected, shift)


def assert_same_answers_but_for_shift(found, expected, shift):
    # These are the locations, of the keys value, low and high and of the two plain statistics.
    moves = shift * np.array([1, 1, 1, 0, 1, 1, 0])
    described = found["describe"]
    described["truth"] -= moves
    described["mean"] -= moves[:, None]
    described["quantiles"] -= moves[:, None, None]
    # Doubles near 10,000 are 2e-12 apart.
    assert_same_answers(found, expected, atol=1e-9)


# NumPy limits the number of dimensions, so the names are tried in groups.
GROUPS = [NAMES[start : start + 19] for start in range(0, len(NAMES), 19)]


@pytest.mark.heavy("arrays of twenty dimensions")
@pytest.mark.parametrize("names", GROUPS, ids=lambda names: names[0])
def test_no_name_of_a_dimension_changes_an_answer(names, plain, expected):
    results = plain.rename(gain=names[0]).expand_dims({name: [1.0] for name in names[1:]})
    assert_same_answers(answers(results, PLAIN_LABELS), expected)


def test_no_name_of_a_selected_parameter_changes_an_answer(plain, expected):
    results = plain.assign_coords(dict.fromkeys(NAMES, 2.0))
    assert_same_answers(answers(results, PLAIN_LABELS), expected)


@pytest.mark.parametrize(
    ("dim", "left_out"),
    [
        ("mean", []),
        ("probability", []),
        ("estimator", ["estimate", "estimator"]),
        ("quantity", ["statistic", "truth", "quantity"]),
    ],
)
def test_results_can_be_joined_along_any_name(dim, left_out, plain):
    part = plain.drop_vars(left_out, errors="ignore").copy(deep=True)
    part["statistic" if "statistic" in part else "estimate"][{"replicate": 0}] = np.nan
    expected = hs.describe(part)
    found = hs.describe(xr.concat([part, part], dim, data_vars="all"))
    (joined,) = {dim, f"model_{dim}"} & set(found["failed"].dims) - set(expected.dims)
    xr.testing.assert_allclose(found.isel({joined: 1}), expected)


def test_a_parameter_with_the_name_of_a_figure_gets_a_prefix_that_is_free(plain):
    found = hs.describe(plain.rename(gain="mean"))
    assert found["model_mean"].values.tolist() == [1, 3]
    found = hs.describe(plain.rename(gain="mean", offset="model_mean"))
    assert found["model_model_mean"].values.tolist() == [1, 3]
    assert found["model_mean"].values.tolist() == [0]


def reverting(t, x, a):
    return -a * x


def test_compare_with_a_drift_parameter_called_a(store):
    entries = [{"name": each, "truth": 0} for each in (middle, highest)]
    study = hs.Study(
        hs.Hermite(1, 0.7),
        grid={"steps": 8},
        model={"name": "sde", "drift": reverting, "a": [1, 4]},
        record={"statistics": entries},
        replicates=30,
        seed=1,
    )
    results = run_here(study, store)
    rmse = np.sqrt(np.mean(results["statistic"].values ** 2, axis=1)).squeeze()
    found = hs.compare(results, "middle", "highest")["rmse_difference"].squeeze()
    np.testing.assert_allclose(found, rmse[:, 0] - rmse[:, 1])


@pytest.fixture(scope="module")
def levels(tmp_path_factory):
    study = hs.Study(
        hs.Hermite(2, 0.8),
        grid={"steps": 16},
        method={"name": "projection", "level": [6, 7, 8]},
        model={"name": scaled_and_shifted, "gain": [1.0, 3.0], "offset": 10_000},
        replicates=20,
        seed=1,
    )
    return run_here(study, tmp_path_factory.mktemp("levels")).load()


@pytest.mark.parametrize("names", GROUPS, ids=lambda names: names[0])
def test_no_name_changes_a_rate_of_convergence(names, levels):
    results = levels.rename(gain=names[0]).expand_dims({name: [1.0] for name in names[1:]})
    found = {"convergence": figures(hs.convergence(results))}
    assert_same_answers(found, {"convergence": figures(hs.convergence(levels))})


def test_a_large_level_does_not_hide_that_levels_share_no_path(levels):
    shuffled = levels.copy(deep=True)
    shuffled["path"][1] = np.roll(shuffled["path"][1], 1, axis=-2)
    with pytest.warns(hs.HermsimWarning, match="do not share a path"):
        hs.convergence(shuffled)


def test_the_level_of_a_model_is_not_that_of_a_method(store):
    model = {"name": scaled_and_shifted, "gain": 1.0, "level": [1, 2, 3]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 8}, model=model, replicates=4, seed=1)
    results = run_here(study, store).load()
    with pytest.raises(ValueError, match="three or more levels"):
        hs.convergence(results)
    assert "Convergence" not in str(hs.report(results))


@pytest.mark.heavy("six plots for each name")
@pytest.mark.parametrize("name", ["rmse", "coverage", "rejection_rate", "mean"])
def test_no_name_changes_a_plot(name, plain):
    def drawn(results, across):
        axes = Figure().subplots(3)
        hs.plot.coverage(results, axes[0], across=across)
        hs.plot.power(results, axes[1], across=across)
        hs.plot.estimators(results, axes[2])
        return [np.array(line.get_xydata()).tolist() for ax in axes for line in ax.lines]

    assert drawn(plain.rename(gain=name), name) == drawn(plain, "gain")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A store whose parameters have the names of columns, and whose labels look like keys."""
    study = small_study("q90", "q95_error", 0, ["n", "u.low", "u.high", "u"])
    run_here(study, store := tmp_path_factory.mktemp("awkward"))
    return store


def test_a_parameter_does_not_take_the_column_of_a_figure(awkward):
    text = command("table", awkward, "--format", "csv", "--measure", "quantiles").stdout
    headings = text.splitlines()[0].split(",")
    assert len(set(headings)) == len(headings)
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {row["model_q90"] for row in rows} == {"1.0", "3.0"}
    assert {row["model_q95_error"] for row in rows} == {"0"}


def test_a_label_selects_its_own_keys_and_no_other_statistic(awkward):
    def selected(label):
        text = command("table", awkward, "--format", "csv", "--quantity", label).stdout
        return {row["quantity"] for row in csv.DictReader(io.StringIO(text))}

    assert selected("u") == {"u"}
    assert selected("n") == {"n.value", "n.low", "n.high", "n.p_value"}


@pytest.mark.heavy("two reports, with all their pictures")
def test_no_name_changes_a_report(tmp_path):
    def cells(names, labels):
        folder = tmp_path / names[0]
        run_here(small_study(*names, 0, labels), folder / "store")
        assert command("report", folder / "store", "-o", folder / "report.html").exit_code == 0
        page = (folder / "report.html").read_text("utf-8").split('id="provenance"')[0]
        found = re.findall("<td>(.*?)</td>", page)
        assert len(found) > 100
        return found

    # In each pair the scale comes first in the alphabet, and so in the tables.
    expected = cells(["gain", "offset"], PLAIN_LABELS)
    assert cells(["mean", "model_mean"], ["n", "u.low", "u.high", "n.value"]) == expected
    assert cells(["m2", "used"], ["mean", "u.p_value", "size", "u"]) == expected
