"""The Ornstein-Uhlenbeck process. See "Driven models" in docs/mathematics.md."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import decaying_sums
from hermsim_core.models.base import (
    Failures,
    Model,
    Outcome,
    checked_substeps,
    failures_in,
    finer_grid,
    require_one_substep,
)
from hermsim_core.models.stiffness import needed_substeps
from hermsim_core.processes import Process, is_hermite, require_process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import in_closed_interval, in_open_interval, settle

# After this many times 1 / rate, the start has shrunk to 6e-6 of itself.
_RUN_IN = 12
_LONGEST_RUN_IN = 2**27
# The most of rate times a substep that keeps the variance within 0.1%. Rough noise needs less,
# and below H = 0.15 even that leaves up to 0.5%.
_LONGEST_SUBSTEP = 0.1
_LONGEST_ROUGH_SUBSTEP = 0.01
# From this value of rate times the lag, the terms of the covariance cancel, and a series is used.
_SERIES_FROM = 30.0


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Model):
    """The solution of dX = rate (mean - X) dt + scale dZ, with Z the process that is simulated.

    If Z is not a Hermite process, its path is taken as straight within each step, and the model
    needs a `start`.

    Parameters
    ----------
    rate : float
        How fast X returns to its mean. Above 0.
    mean : float
        The level that it returns to.
    scale : float
        The factor of the noise.
    start : float, optional
        X(0). By default X is stationary, which takes a run-in of noise of length 12 / rate.
    substeps : int, optional
        Steps of noise to a step of the output. By default there are enough to keep the variance
        within 0.1%, however coarse the output is. Below H = 0.15 the error is up to 0.5%. Too few
        give a warning.

    Examples
    --------
    >>> model = hs.OrnsteinUhlenbeck(rate=2.0, start=1.0)
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=100, t_max=10, model=model, rng=1)
    >>> float(path[0])
    1.0
    """

    rate: float = 1.0
    mean: float = 0.0
    scale: float = 1.0
    start: float | None = None
    substeps: int | None = None

    name: ClassVar[str] = "ornstein_uhlenbeck"
    seconds_a_step: ClassVar[float] = 2e-9
    values_at_once: ClassVar[int] = 2**17  # so few that they are still in the cache

    def __post_init__(self) -> None:
        # A study file has no None, so it has a word for it.
        is_stationary = self.start is None or str(self.start) == "stationary"
        settle(
            self,
            rate=in_open_interval("rate", self.rate, 0, 1e100),
            mean=in_closed_interval("mean", self.mean),
            scale=in_closed_interval("scale", self.scale),
            start=None if is_stationary else in_closed_interval("start", self.start),
            substeps=checked_substeps(self.substeps),
        )

    def covariance(self, process: Process, lag: ArrayLike = 0.0) -> Any:
        """The autocovariance of the stationary solution, which is the same at every order.

        Parameters
        ----------
        process : Hermite or GeneralizedHermite
            The noise.
        lag : array_like
            Gaps in time.

        Returns
        -------
        float or numpy.ndarray
            At lag 0 it is scale^2 rate^(-2H) H Gamma(2H), times the variance of Z(1).

        Examples
        --------
        >>> round(float(hs.OrnsteinUhlenbeck(rate=2.0).covariance(hs.Hermite(1, 0.5), 0)), 6)
        0.25
        """
        require_process(process)
        if not is_hermite(process):
            raise InputError(f"The covariance is known for Hermite processes, not for {process}.")
        x = self.rate * np.abs(np.asarray(lag, dtype=float))
        if not np.isfinite(x).all():
            raise InputError(f"lag = {show(lag)} is not allowed. Give finite gaps in time.")
        a = 2 * process.hurst
        near = _near_covariance(a, np.minimum(x, _SERIES_FROM))
        far = _far_covariance(a, np.maximum(x, _SERIES_FROM))
        size = self.scale**2 * process.variance() * self.rate**-a * a / 4
        return size * np.where(x < _SERIES_FROM, near, far)[()]

    def _substeps(self, process: Process, grid: Grid) -> int:
        if not is_hermite(process):
            return self.substeps or 1  # the solution is exact for a path that is straight in a step
        longest = _LONGEST_SUBSTEP if process.hurst >= 0.5 else _LONGEST_ROUGH_SUBSTEP
        return self.substeps or max(1, math.ceil(self.rate * grid.dt / longest - 1e-9))

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        substeps = self._substeps(process, grid)
        require_one_substep(process, substeps)
        if self.start is not None:
            return finer_grid(grid, substeps)
        if not is_hermite(process):
            raise InputError(
                f"A stationary start needs a Hermite process, as {process} may have another law on "
                "a grid that includes a run-in. Give a start, such as start = 0."
            )
        run_in = _RUN_IN / self.rate / grid.dt * substeps
        if run_in > _LONGEST_RUN_IN:
            cause = f"rate = {self.rate:g}"
            fewer = "steps"
            if self.substeps is not None and self.substeps > 1:
                cause = f"substeps = {self.substeps:,} with {cause}"
                fewer = "substeps or steps"
            raise InputError(
                f"{cause} needs a run-in of {run_in:.3g} steps for a stationary start, and the "
                f"limit is {_LONGEST_RUN_IN:.3g}. Give a start, or fewer {fewer}."
            )
        return finer_grid(grid, substeps, math.ceil(run_in))

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        substeps = self._substeps(process, grid)
        exponent = self.rate * grid.dt / substeps
        # The mean of exp(-rate (t - s)) over a substep: exact if the noise is straight there.
        weight = self.scale * float(special.exprel(-exponent))
        offset = 0.0 if self.start is None else self.start - self.mean
        decaying_sums(increments, math.exp(-exponent), weight, offset, self.mean, substeps, out)
        if self.start is not None:
            out[:, 0] = self.start  # to the last bit
        # The recursion carries a NaN to the last time.
        return failures_in(out[:, -1:])

    def drive_and_check(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Outcome:
        failures = self.drive(increments, process, grid, noise, out)
        if self.substeps is None or self.scale == 0 or not is_hermite(process):
            return Outcome(failures)
        # The stiffness is the same for every replicate and every step.
        stiffness = np.array([[self.rate * grid.dt / self.substeps]])
        return Outcome(failures, needed_substeps(stiffness, process.hurst, self.substeps))

    def central_start(self) -> float:
        return self.mean if self.start is None else self.start

    def noise_scale(self, times: Floats, paths: Floats) -> Floats:
        return np.full(len(paths), abs(self.scale))


def _near_covariance(a: float, x: Floats) -> Floats:
    """The integral of exp(-|s|) sign(s) |x + s|^(a - 1) sign(x + s) over the line."""
    before_zero = np.exp(-x) * special.gamma(a)
    beyond = np.exp(x) * special.gamma(a) * special.gammaincc(a, x)
    inside = x**a / a * special.hyp1f1(1, a + 1, -x)
    return np.asarray(before_zero + beyond - inside)


def _far_covariance(a: float, x: Floats) -> Floats:
    """Its asymptotic series. The first term is all there is at H = 1/2."""
    total = 2 * np.exp(-x) * special.gamma(a)
    for k in range(1, 25, 2):
        total = total + 2 * math.prod(a - j for j in range(1, k + 1)) * x ** (a - 1 - k)
    return np.asarray(total)
