"""The method's exact errors at each point."""

from hermsim.outputs.base import Output, Part
from hermsim.outputs.batch import Batch
from hermsim.study.methods import OwnMethod
from hermsim.study.study import Study
from hermsim_core.accuracy import endpoint_share, step_error


class _Share(Output):
    per_replicate = False

    def may_be_nan(self, study: Study) -> bool:
        # A user's method need not know its errors.
        return any(isinstance(method, OwnMethod) for method in study.methods.values)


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
