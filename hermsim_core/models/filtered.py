"""Short memory on top of any process."""

import math
from dataclasses import dataclass
from typing import ClassVar

from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import running_sums
from hermsim_core.models.base import Failures, Model, failures_in, finer_grid
from hermsim_core.processes import Process, is_hermite
from hermsim_core.processes.arma import ArmaFilter
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import settle


@dataclass(frozen=True)
class Filtered(Model):
    """The process, with its increments passed through an ARMA filter.

    The filter starts in its stationary state, after a run-in that shrinks its start to 1e-7 of
    itself. A process with no `step_variance`, such as an `ARFIMA` from rest, has no known past, so
    there the filter starts from rest.

    Parameters
    ----------
    ar : sequence of float
        `(0.5,)` means x[n] = 0.5 x[n - 1] + z[n], where z are the increments of the process. The
        roots must lie outside the unit circle.
    ma : sequence of float
        `(0.4,)` means x[n] = z[n] + 0.4 z[n - 1].

    Examples
    --------
    >>> model = hs.Filtered(ar=(0.5,))
    >>> hs.simulate(hs.Hermite(2, 0.7), steps=100, model=model, rng=1).shape
    (101,)
    """

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    name: ClassVar[str] = "filtered"
    seconds_a_step: ClassVar[float] = 1e-8

    def __post_init__(self) -> None:
        arma = ArmaFilter.checked(self.ar, self.ma)
        settle(self, ar=arma.ar, ma=arma.ma)

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        # A run-in would move a process's own time 0, unless all its steps have one law.
        if math.isnan(process.step_variance(grid)):
            return grid
        return finer_grid(grid, substeps=1, run_in=ArmaFilter(self.ar, self.ma).run_in())

    def central_start(self) -> float:
        return 0.0

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        out[:, 0] = 0
        out[:, 1:] = ArmaFilter(self.ar, self.ma)(increments)[:, -grid.steps :]
        if not is_hermite(process):
            # A sequence may be normalised by its length, and the run-in must not count towards it.
            drawn = process.step_variance(self.noise_grid(process, grid))
            if 0 < drawn < math.inf:
                out *= math.sqrt(process.step_variance(grid) / drawn)
        running_sums(out)
        return failures_in(out[:, -1:])
