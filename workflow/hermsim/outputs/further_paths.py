"""The paths that a statistic may ask for besides its own: its `driver`, and those of `draw()`.

The n-th call of `draw`, within one call of the statistic, reads the noise of the n-th further key
at the statistic's own replicates. So a drawn path depends on the seed, the replicate and n alone.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hermsim_core.accuracy import step_error
from hermsim_core.functions.calls import DRAW_STREAM
from hermsim_core.gaussian.noise import Noise
from hermsim_core.processes import Process, require_process
from hermsim_core.sampling import Source
from hermsim_core.support.arrays import Floats, Words


class FurtherPaths:
    """The further paths of some replicates of one point.

    `whole_driver` gives the driver of every replicate, and is called only if a statistic asks.
    """

    def __init__(
        self,
        source: Source,
        noise: Noise,
        whole_driver: Callable[[], Floats],
        complain: Callable[[str, str], None],
    ) -> None:
        self.source = source
        self.noise = noise
        self.whole_driver = whole_driver
        self.complain = complain

    def argument(self, size: int, name: str, rows: int | list[int]) -> Any:
        """The argument `driver` or `draw` for one call of a statistic, cut to `size` steps."""
        if name == "driver":
            return self._driver(size, rows)
        # Each call of the statistic counts anew, so a row that is tried again gets the same paths.
        calls = itertools.count()
        replicates = np.atleast_1d(self.noise.replicates[rows])

        def draw(process: Process | None = None) -> Floats:
            """A further independent path, of this process or else of the study's."""
            if process is not None:
                require_process(process)
            noise = Noise(_further_key(tuple(self.noise.key.tolist()), next(calls)), replicates)
            paths = self._paths(self.source.process if process is None else process, noise, size)
            return paths if isinstance(rows, list) else paths[0]

        return draw

    def _driver(self, size: int, rows: int | list[int]) -> Floats:
        # A copy, as the statistic may work in place.
        return np.array(self.whole_driver()[rows, : size + 1])

    def _paths(self, process: Process, noise: Noise, size: int) -> Floats:
        # Whole paths are drawn and then cut, as a process's law may depend on the length of a path.
        source = self.source._replace(process=process, model=None)
        paths = source.draw(noise).paths
        complaint = step_error(process, source.method, source.grid).complaint
        if complaint:
            self.complain("the accuracy of draw()", f"In the paths of draw(): {complaint}")
        return paths[:, : size + 1]


class BrownianStandIns(FurtherPaths):
    """Brownian paths, for trying a statistic out where the true ones would take too long."""

    def _driver(self, size: int, rows: int | list[int]) -> Floats:
        noise = Noise(self.noise.key, np.atleast_1d(self.noise.replicates[rows]))
        paths = self._paths(self.source.process, noise, size)
        return paths if isinstance(rows, list) else paths[0]

    def _paths(self, process: Process, noise: Noise, size: int) -> Floats:
        return brownian_paths(noise, size, self.source.grid.dt)


def brownian_paths(noise: Noise, steps: int, dt: float) -> Floats:
    """Standard Brownian motion from 0, over (replicate, time)."""
    increments = math.sqrt(dt) * noise.normals(0, steps)
    return np.pad(increments, [(0, 0), (1, 0)]).cumsum(axis=1)


# A statistic of one path at a time asks for the same keys again for each replicate.
@functools.lru_cache(maxsize=1024)
def _further_key(key: tuple[int, ...], call: int) -> Words:
    """The key of the noise behind this call of `draw`. Stores rest on it, so it must not change."""
    seeds = np.random.SeedSequence(np.array(key, np.uint64), spawn_key=(DRAW_STREAM, call))
    return seeds.generate_state(2, np.uint64).astype(np.uint64)
