"""Users' own methods and estimators are used, never their parents."""

from dataclasses import dataclass

import numpy as np
import pytest

import hermsim as hs
from tests.workflow.support import command, run_here

pytestmark = pytest.mark.filterwarnings("ignore::hermsim.AccuracyWarning")
PROCESS = hs.Hermite(2, 0.7)


@dataclass(frozen=True)
class Scaled(hs.Projection):
    factor: float = 2.0

    def plan(self, process, grid):
        return ScaledPlan(super().plan(process, grid), self.factor)


@dataclass
class ScaledPlan:
    inner: object
    factor: float

    def increments(self, noise, start, stop, out):
        self.inner.increments(noise, start, stop, out)
        out *= self.factor


@dataclass(frozen=True)
class Constant(hs.Estimator):
    value: float = 0.5

    def __call__(self, increments):
        return np.full(len(increments), self.value)


def study_of(method, **options):
    return hs.Study(PROCESS, grid={"steps": 32}, method=method, replicates=3, seed=1, **options)


def test_a_subclass_of_a_method_is_used(store):
    results = run_here(study_of([hs.Projection(8), Scaled(8)]), store)
    assert results["scheme"].values.tolist() == ["projection", "Scaled"]
    np.testing.assert_array_equal(results["path"][1], 2 * results["path"][0])
    np.testing.assert_array_equal(
        hs.simulate(PROCESS, 32, replicates=3, method=Scaled(8), rng=1), results["path"][1]
    )
    assert command("verify", store).exit_code == 0


def test_the_options_of_ones_own_method_are_swept_and_guarded(store):
    method = {"name": Scaled, "level": 8, "factor": [1.0, 3.0]}
    paths = run_here(study_of(method), store)["path"]
    np.testing.assert_allclose(paths.sel(factor=3), 3 * paths.sel(factor=1), atol=1e-12)
    with pytest.raises(ValueError, match="another study"):
        run_here(study_of(method | {"level": 9}), store)


def test_a_subclass_of_estimator_is_used(store):
    record = {"estimators": [Constant(0.25), {"name": Constant, "value": 0.75}]}
    results = run_here(study_of("lattice", record=record), store)
    assert results["estimate"].squeeze().values.tolist() == [[0.25, 0.75]] * 3
