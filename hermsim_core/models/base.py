"""What the rest of hermsim knows about a model."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.functions.calls import MODEL_STREAM, Setting
from hermsim_core.functions.code import Code
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.processes import Process, is_hermite
from hermsim_core.support import registry
from hermsim_core.support.arrays import Flags, Floats, masked_as_nan
from hermsim_core.support.limits import MAX_STEPS
from hermsim_core.support.messages import show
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


class Model(registry.Part):
    """What a process drives: a rule that turns its increments into paths.

    To write your own, subclass it as a frozen dataclass whose fields are its parameters, and give
    it `paths`. Its other members serve the built-in models, and are not public.

    Attributes
    ----------
    name : str
        What labels call it. By default, the name of the class.

    Examples
    --------
    >>> class Reflected(hs.Model):
    ...     def paths(self, increments, setting):
    ...         free = np.pad(increments, [(0, 0), (1, 0)]).cumsum(axis=1)
    ...         return free - np.minimum.accumulate(free, axis=1)
    >>> float(hs.simulate(hs.Hermite(2, 0.7), model=Reflected()).min())
    0.0
    """

    # The rough cost of a step of the noise on one core, which sets the size of a study's tasks.
    seconds_a_step: ClassVar[float] = 2e-8
    # The increments that it gets at once: many, so that a function's call serves many replicates.
    values_at_once: ClassVar[int] = 2**21

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A built-in model never calls `paths`, so that of its subclass would be silently ignored.
        if cls.paths is not Model.paths and cls.drive is not Model.drive:
            raise TypeError(
                f"{cls.__name__} defines paths, which its parent never calls. Subclass hs.Model."
            )

    def paths(self, increments: Floats, setting: Setting) -> Floats:
        """Turn increments into paths. A replicate's path must not depend on the other replicates.

        Parameters
        ----------
        increments : numpy.ndarray
            Those of the process, over (replicate, step).
        setting : object
            It has the `process`, the `times` of the grid, their spacing `dt`, and `noise`, a
            `Noise` of these replicates that is independent of the process.

        Returns
        -------
        numpy.ndarray
            Over (replicate, time), with one more time than there are steps. A path that has NaN or
            infinite values is counted as failed.
        """
        raise InputError(
            f"The model {self.name} does not say what it does. Give its class the method "
            "paths(self, increments, setting)."
        )

    @property
    def code(self) -> dict[str, Code]:
        """The user's functions in it, by their role."""
        return {}

    def check(self) -> None:
        """Load the user's functions, and refuse those that cannot be called."""

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        """Where the noise is to be drawn. It raises `InputError` if the model cannot be solved."""
        return grid

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        """Fill `out` with paths on `grid`, from increments on the noise's grid.

        It may write over the increments. By default it calls `paths`.
        """
        # With the same key, a user's model and a user's process would draw the same normals.
        seeds = np.random.SeedSequence(noise.key, spawn_key=(MODEL_STREAM,))
        own_noise = Noise(seeds.generate_state(2, np.uint64).astype(np.uint64), noise.replicates)
        paths = self.paths(increments, Setting(process, grid.times(), grid.dt, own_noise))
        if np.shape(paths) != out.shape or not np.isrealobj(paths):
            raise InputError(
                f"The model {self.name} gave {show(paths)}, of shape {np.shape(paths)}. Return "
                f"real numbers over (replicate, time), of shape {out.shape}."
            )
        out[:] = masked_as_nan(paths)
        out[~np.isfinite(out)] = np.nan
        return failures_in(out, "the model gave NaN or infinite values")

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


class CheckingModel(Model):
    """A model that learns while it solves whether the noise was fine enough.

    It defines `drive_and_check`, and `drive` follows from that.
    """

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        return self.drive_and_check(increments, process, grid, noise, out).failures

    def drive_and_check(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Outcome:
        raise NotImplementedError


def checked_substeps(substeps: Any) -> int | None:
    return None if substeps is None else whole("substeps", substeps, 1, MAX_STEPS)


def require_one_substep(process: Process, substeps: int) -> None:
    """Refuse to draw a sequence on a finer grid, where it would be another process."""
    if substeps > 1 and not is_hermite(process):
        raise InputError(
            f"substeps = {substeps:,} needs a Hermite process, as {process} may have another law "
            "on a finer grid. Give substeps = 1, which takes its path as straight within a step."
        )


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
