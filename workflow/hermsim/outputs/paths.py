"""The outputs that every simulation can give: the paths, their failures and their accuracy."""

from collections.abc import Sequence
from typing import Any

from hermsim.outputs.base import Output
from hermsim.outputs.batch import PATH_NAME, PATH_PART, Batch, OutputPart
from hermsim.study.parts import Deferred, code_in
from hermsim.study.study import Study
from hermsim_core.accuracy import endpoint_share, step_error
from hermsim_core.models.base import failed_rows
from hermsim_core.processes import is_hermite


def _can_fail(study: Study) -> bool:
    """Whether a model runs the user's code, which may blow up or raise."""
    return any(any(code_in(model)) for model in study.models.values)


class Path(Output):
    """The simulated paths, at every time of the grid."""

    name = PATH_NAME

    def is_kept(self, study: Study) -> bool:
        return study.record.paths

    def axes(self, study: Study) -> dict[str, Sequence[Any]]:
        return {"time": range(study.grid.steps + 1)}

    def parts(self, study: Study) -> list[OutputPart]:
        return [PATH_PART]

    def may_be_nan(self, study: Study) -> bool:
        return _can_fail(study)


class BlownUp(Output):
    """1 where a path has NaN. It is known even if the paths are not kept."""

    name = "blown_up"

    def is_kept(self, study: Study) -> bool:
        return _can_fail(study)

    def parts(self, study: Study) -> list[OutputPart]:
        return [OutputPart(lambda batch: failed_rows(batch.paths).astype(float))]


class _Share(Output):
    """A method's exact variance as a share of the true one. It is one number for each point."""

    per_replicate = False

    def may_be_nan(self, study: Study) -> bool:
        # They are known only for Hermite processes, and a user's method need not know them.
        has_users_method = any(isinstance(method, Deferred) for method in study.methods.values)
        return has_users_method or not all(map(is_hermite, study.processes.values))


def _step_share(batch: Batch) -> float:
    source = batch.source
    error = step_error(source.process, source.method, source.noise_grid)
    batch.receipt.step_variance_warning = error.complaint
    return error.share


def _end_share(batch: Batch) -> float:
    source = batch.source
    return endpoint_share(source.process, source.method, source.noise_grid)


class StepVarianceShare(_Share):
    """The share of the variance of one step that the method reproduces."""

    name = "step_variance_share"

    def parts(self, study: Study) -> list[OutputPart]:
        return [OutputPart(_step_share)]


class VarianceShare(_Share):
    """The share of the variance at the last time that the method reproduces."""

    name = "variance_share"

    def parts(self, study: Study) -> list[OutputPart]:
        return [OutputPart(_end_share)]
