"""The method's exact errors at each point."""

from hermsim.outputs.base import Output
from hermsim.outputs.batch import Batch, Part
from hermsim.study.parts import Deferred
from hermsim.study.study import Study
from hermsim_core.accuracy import endpoint_share, step_error
from hermsim_core.processes import is_hermite


class _Share(Output):
    per_replicate = False

    def may_be_nan(self, study: Study) -> bool:
        # They are known only for Hermite processes, and a user's method need not know them.
        has_users_method = any(isinstance(method, Deferred) for method in study.methods.values)
        return has_users_method or not all(map(is_hermite, study.processes.values))


def _step_share(batch: Batch) -> float:
    source = batch.source
    error = step_error(source.process, source.method, source.noise_grid)
    batch.receipt.complaint = error.complaint
    return error.share


def _end_share(batch: Batch) -> float:
    source = batch.source
    return endpoint_share(source.process, source.method, source.noise_grid)


class StepVarianceShare(_Share):
    name = "step_variance_share"

    def parts(self, study: Study) -> list[Part]:
        return [Part(_step_share)]


class VarianceShare(_Share):
    name = "variance_share"

    def parts(self, study: Study) -> list[Part]:
        return [Part(_end_share)]
