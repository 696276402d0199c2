"""How a study shows itself, how lists are explained, and truths that name a process's option."""

import re

import numpy as np
import pytest

import hermsim as hs
from hermsim.study.design import design_in_words
from tests.workflow.support import run_here


@pytest.mark.parametrize(
    ("make", "dim"),
    [
        (lambda: hs.Hermite(2, [0.6, 0.7]), "hurst"),
        (lambda: hs.Hermite(order=range(1, 3), hurst=0.7), "order"),
        (lambda: hs.GeneralizedHermite([[0.8, 0.9], [0.9, 0.9]]), "h"),
        (lambda: hs.ARFIMA(d=np.array([0.1, 0.2]), ar=(0.5,)), "d"),
        (lambda: hs.OrnsteinUhlenbeck(rate=[1, 2], start=0), "rate"),
        (lambda: hs.SDE(drift=[0.0, 1.0]), "drift"),
        (lambda: hs.Contaminated(noise=(0.1, 0.2)), "noise"),
        (lambda: hs.Filtered(ar=[[0.5], [0.2]]), "ar"),
        (lambda: hs.Lattice(oversample=[2, 4]), "oversample"),
    ],
)
def test_the_refusal_of_a_list_has_the_table_that_sweeps_it(make, dim):
    with pytest.raises(ValueError, match="To sweep several") as caught:
        make()
    role, table = re.search(r"hs\.Study\((\w+)=(\{.*\}), \.\.\.\)", str(caught.value)).groups()
    study = hs.Study(**{"process": hs.Hermite(2, 0.7), role: eval(table)})
    assert (list(study.dims), study.shape) == ([dim], (2,))


def test_a_study_shows_its_design():
    study = hs.Study(
        {"order": 2, "hurst": [0.6, 0.75, 0.9]},
        grid={"t_max": list(range(1, 21)), "dt": 0.1},
        model=hs.Chain(hs.OrnsteinUhlenbeck(rate=2.0), np.exp),
        record={"statistics": [{"name": lambda path: 0, "truth": "rate"}]},
        method="lattice",
        replicates=2000,
        title="A & B",
    )
    assert str(study).splitlines() == [
        "Study: A & B",
        "  process      hermite(order=2)",
        "  grid         dt = 0.1",
        "  method       lattice",
        "  model        chain(ornstein_uhlenbeck(rate=2), exp)",
        "  swept hurst  0.6, 0.75, 0.9",
        "  swept t_max  1, 2, 3, ..., 20 (20 values)",
        "  statistics   <lambda> (truth: rate)",
        "  paths        not kept",
        "  in all       2,000 replicates at each of 60 points",
        "  noise        shared by the points",
        "  seed         drawn when the study is run",
    ]
    page = study._repr_html_()
    assert "A &amp; B" in page
    assert "&lt;lambda&gt;" in page
    assert "The study sweeps hurst over 0.6, 0.75 and 0.9; t_max over 1, 2," in design_in_words(
        study
    )


def test_showing_a_study_imports_none_of_its_code():
    study = hs.Study({"name": "absent:Process", "a": [1, 2]}, model="absent:f", independent=True)
    assert "absent:Process" in str(study)
    assert "the points are independent" in design_in_words(study)


@pytest.mark.parametrize("is_one_table", [True, False])
def test_a_truth_may_name_an_option_of_the_process(is_one_table, store):
    def interval(path):
        return {"low": 0.0, "high": 0.2}

    tables = [{"name": "arfima", "d": d} for d in (0.1, 0.3)]
    statistics = [{"name": "maximum", "truth": "d"}, {"name": interval, "truth": "d"}]
    study = hs.Study(
        {"name": "arfima", "d": [0.1, 0.3]} if is_one_table else tables,
        grid={"steps": 8},
        record={"statistics": statistics},
        replicates=4,
        seed=1,
    )
    results = run_here(study, store)
    assert results["truth"].sel(quantity="maximum").to_numpy().tolist() == [0.1, 0.3]
    coverage = hs.describe(results)["coverage"].sel(quantity="interval.low", size=8)
    assert coverage.to_numpy().tolist() == [1, 0]
