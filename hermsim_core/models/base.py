"""What the rest of hermsim knows about a model."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.processes import Process
from hermsim_core.support import registry
from hermsim_core.support.arrays import Flags, Floats
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.values import whole

_OVERFLOW = "it left the range of floating-point numbers"


class Failures(NamedTuple):
    """How often NaN was left in place of a result, and why."""

    times: int = 0
    cause: str = ""


class Outcome(NamedTuple):
    """What there is to say about some paths of a model."""

    failures: Failures = Failures()
    # The substeps to ask for, if the noise was too coarse for the right law. Otherwise 0.
    needed_substeps: int = 0

    def joined(self, other: "Outcome") -> "Outcome":
        """The outcome of both sets of paths together."""
        cause = other.failures.cause if other.failures.times else self.failures.cause
        failures = Failures(self.failures.times + other.failures.times, cause)
        return Outcome(failures, max(self.needed_substeps, other.needed_substeps))


def failed_rows(paths: Floats) -> Flags:
    """Which of a model's paths have NaN."""
    return np.asarray(np.isnan(paths).any(axis=1))


def failures_in(paths: Floats, cause: str = _OVERFLOW) -> Failures:
    return Failures(int(failed_rows(paths).sum()), cause)


class Model(ABC):
    """A frozen value that turns the increments of a process into paths.

    A replicate's path must not depend on the other replicates.
    """

    name: ClassVar[str]
    # The rough cost of a step of the noise on one core, which sets the size of a study's tasks.
    seconds_a_step: ClassVar[float] = 2e-8
    # The increments that it gets at once: many, so that a function's call serves many replicates.
    values_at_once: ClassVar[int] = 2**21

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this model again. Statistics may ask for them by name."""
        return registry.options_of(self)

    @property
    def code(self) -> dict[str, Code]:
        """The user's functions in it, by their role."""
        return {}

    def check(self) -> None:  # noqa: B027
        """Load the user's functions, and refuse those that cannot be called."""

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        """Where the noise is to be drawn. It raises `InputError` if the model cannot be solved."""
        return grid

    @abstractmethod
    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        """Fill `out` with paths on `grid`, from increments on the noise's grid.

        It may write over the increments.
        """

    def drive_and_check(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Outcome:
        """Do what `drive` does, and also say whether the noise was fine enough."""
        return Outcome(self.drive(increments, process, grid, noise, out))

    def central_start(self) -> float | None:
        """X(0), or its mean if it is random. None if the model cannot tell."""
        return None

    def noise_scale(self, times: Floats, paths: Floats) -> Floats | None:
        """The size of the factor of dZ for each path, or NaN where the factor is not constant.

        None if the model cannot tell.
        """
        return None


def checked_substeps(substeps: Any) -> int | None:
    return None if substeps is None else whole("substeps", substeps, 1, MAX_STEPS)


def finer_grid(grid: Grid, substeps: int, run_in: int = 0) -> Grid:
    """The grid with each step cut into `substeps`, after `run_in` more of those."""
    inner = grid.steps * substeps
    if inner + run_in > MAX_STEPS:
        raise InputError(
            f"The model needs {inner + run_in:.3g} steps of noise for steps = {grid.steps:,} with "
            f"substeps = {substeps:,}, and the limit is {MAX_STEPS:.3g}. Lower substeps, steps or "
            "t_max."
        )
    # With no run-in this is `t_max` to the last bit, so that the noise is that of `simulate`.
    return Grid(inner + run_in, grid.t_max * (1 + run_in / inner))
