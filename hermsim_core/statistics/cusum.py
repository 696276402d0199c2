"""The CUSUM statistic for a change in the mean of the increments, and its test."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.processes import Hermite
from hermsim_core.sampling import sample
from hermsim_core.statistics.base import Statistic
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_ORDER
from hermsim_core.support.values import settle, whole, within

# The level of a 5% test is then within 0.0007 of that, at one standard error.
_NULL_PATHS = 100_000
# No study is likely to have this seed, so the null law is independent of the paths under test.
_NULL_SEED = 0x5EED_C05A_11CE_B21D_6E5F
# On a longer grid the supremum hardly grows, and the null law would take minutes.
_MOST_NULL_STEPS = 4096
_VALUES_AT_ONCE = 2**20


def bridge_supremum(paths: Floats, trim: float) -> Floats:
    """The largest |X(t) - X(0) - (t / T) (X(T) - X(0))|, for t / T in [trim, 1 - trim]."""
    steps = paths.shape[1] - 1
    first = min(math.ceil(trim * steps - 1e-9), steps // 2)
    kept = slice(first, steps + 1 - first)
    start = paths[:, :1]
    line = (paths[:, -1:] - start) * (np.arange(steps + 1)[kept] / steps)
    return np.asarray(np.abs(paths[:, kept] - start - line).max(axis=1))


@dataclass(frozen=True)
class BridgeSupremum(Statistic):
    """The supremum of the path's bridge, without the share `trim` of each end."""

    trim: float = 0.0

    name: ClassVar[str] = "bridge_supremum"

    def __post_init__(self) -> None:
        settle(self, trim=within("trim", self.trim, 0, 0.5))

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        return bridge_supremum(paths, self.trim)


@functools.lru_cache(maxsize=32)
def _null_law(process: Hermite, steps: int, trim: float) -> Floats:
    """Sorted draws of the supremum on [0, 1]."""
    batch = max(1, _VALUES_AT_ONCE // steps)
    draws = []
    for first in range(0, _NULL_PATHS, batch):
        numbers = range(first, min(first + batch, _NULL_PATHS))
        paths = sample(process, steps, replicates=numbers, method="lattice", rng=_NULL_SEED)
        draws.append(bridge_supremum(paths, trim))
    return np.sort(np.concatenate(draws))


@dataclass(frozen=True)
class CusumTest(Statistic):
    """The supremum over the true deviation of X(T), and its p-value if the order is `null_order`.

    H is taken as known. The default gives the test with Gaussian critical values.
    """

    trim: float = 0.0
    null_order: int = 1

    name: ClassVar[str] = "cusum_test"
    keys: ClassVar[tuple[str, ...]] = ("value", "p_value")
    shortest: ClassVar[int] = 2

    def __post_init__(self) -> None:
        settle(
            self,
            trim=within("trim", self.trim, 0, 0.5),
            null_order=whole("null_order", self.null_order, 1, MAX_ORDER),
        )

    def __call__(self, paths: Floats, setting: Setting) -> dict[str, Floats]:
        process = setting.process
        value = bridge_supremum(paths, self.trim) / math.sqrt(process.variance(setting.times[-1]))
        steps = min(paths.shape[1] - 1, _MOST_NULL_STEPS)
        null = _null_law(Hermite(self.null_order, process.hurst), steps, self.trim)
        as_large = len(null) - np.searchsorted(null, value)
        return {"value": value, "p_value": (as_large + 1) / (len(null) + 1)}
