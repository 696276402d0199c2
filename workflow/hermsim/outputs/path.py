"""The paths, and which of a model's paths failed."""

from collections.abc import Sequence
from typing import Any

from hermsim.outputs.base import Output
from hermsim.outputs.batch import PATH_NAME, PATH_PART, Part
from hermsim.study.parts import code_in
from hermsim.study.study import Study
from hermsim_core.models.base import failed_rows


def _can_fail(study: Study) -> bool:
    """Whether a model runs the user's code, which may blow up or raise."""
    return any(any(code_in(model)) for model in study.models.values)


class Path(Output):
    name = PATH_NAME

    def is_kept(self, study: Study) -> bool:
        return study.record.paths

    def axes(self, study: Study) -> dict[str, Sequence[Any]]:
        return {"time": range(study.grid.steps + 1)}

    def parts(self, study: Study) -> list[Part]:
        return [PATH_PART]

    def may_be_nan(self, study: Study) -> bool:
        return _can_fail(study)


class BlownUp(Output):
    """1 where a path has NaN. It is known even if the paths are not kept."""

    name = "blown_up"

    def is_kept(self, study: Study) -> bool:
        return _can_fail(study)

    def parts(self, study: Study) -> list[Part]:
        return [Part(lambda batch: failed_rows(batch.paths).astype(float))]
