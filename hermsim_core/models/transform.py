"""A user's own function from a path to a path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.functions.calls import FACTS, TRANSFORM_STREAM, Call, Setting, prepare
from hermsim_core.functions.code import Code, is_code
from hermsim_core.functions.evaluation import MASKED, UnfitResult, try_batch_then_rows
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import running_sums
from hermsim_core.models.base import Failures, Model, failures_in
from hermsim_core.processes import Process
from hermsim_core.support import registry
from hermsim_core.support.arrays import Floats, is_masked, masked_as_nan
from hermsim_core.support.messages import show
from hermsim_core.support.values import flag, settle


@dataclass(frozen=True, init=False, repr=False)
class Transform(Model):
    """A function that gets a path of the process, and gives another of the same length."""

    function: Code
    batch: bool
    parameters: tuple[tuple[str, Any], ...]

    def __init__(self, function: Any, /, batch: bool = False, **parameters: Any) -> None:
        settle(
            self,
            function=Code.of(function, "transform"),
            batch=flag("batch", batch),
            parameters=tuple(sorted(parameters.items())),
        )
        settle(self, name=self.function.short)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in self.parameters)})"

    @property
    def options(self) -> dict[str, Any]:
        return {"batch": self.batch, **dict(self.parameters)}

    @property
    def code(self) -> dict[str, Code]:
        return {"transform": self.function}

    def _call(self) -> Call:
        who = f"The transform {self.name!r}"
        return prepare(self.function.load("transform"), who, dict(self.parameters), FACTS)

    def check(self) -> None:
        self._call()

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        given = np.pad(increments, [(0, 0), (1, 0)])
        running_sums(given)
        return self.apply(given, process, grid, noise, out)

    def apply(
        self, given: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        """Fill `out` with what the function makes of the given paths, which need not start at 0."""
        call = self._call()
        setting = Setting(process, grid.times(), grid.dt, noise, stream=TRANSFORM_STREAM)
        out[:] = np.nan
        causes: list[str] = []

        def compute(rows: int | list[int]) -> None:
            result = call(given, setting, rows)
            if is_masked(result):
                causes.append(MASKED)
                # NumPy's masked constant has no shape, and stands for the whole result.
                if result is np.ma.masked:
                    raise ValueError(MASKED)
                result = masked_as_nan(result)
            if np.shape(result) != given[rows].shape or not np.isrealobj(result):
                raise UnfitResult(
                    f"The transform {self.name!r} gave {show(result)}, of shape "
                    f"{np.shape(result)}. Return real numbers of the shape that it is given, "
                    f"{given[rows].shape}."
                )
            out[rows] = result

        try_batch_then_rows(compute, list(range(len(given))), self.batch, causes.append)
        out[~np.isfinite(out)] = np.nan
        cause = causes[0] if causes else "the transform gave NaN or infinite values"
        return failures_in(out, cause)


def choose_model(given: Any) -> Model | None:
    """The model that an argument stands for: itself, a transform, or the one of that name."""
    if given is None or isinstance(given, Model):
        return given
    if isinstance(given, type) and issubclass(given, Model):
        raise InputError(f"model = {given.__name__} is a class. Give {given.__name__}(...).")
    if is_code(given):
        made: Model | None = Code.of(given, "model").make(Model, {})
        return Transform(given) if made is None else made
    if not isinstance(given, str):
        raise InputError(
            f"model = {show(given)} is not a model. Give one such as OrnsteinUhlenbeck(rate=2), "
            "or a function of a path."
        )
    built: Model = registry.build(Model, given, {})
    return built
