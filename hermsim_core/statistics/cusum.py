"""The CUSUM statistic for a change in the mean of the increments, and its test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.processes import Hermite
from hermsim_core.sampling import sample
from hermsim_core.statistics.base import ModelSetting, Statistic
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_ORDER
from hermsim_core.support.values import in_closed_interval, settle, whole

# With this many paths in the null law, the level of a 5% test has a standard error of 0.0007.
_NULL_PATHS = 100_000
# No study is likely to have this seed, so the null law is independent of the paths under test.
_NULL_SEED = 0x5EED_C05A_11CE_B21D_6E5F
# So many paths would take minutes on a longer grid, so fewer measure what such a grid adds. The
# level of a 5% test then has a standard error of 0.002.
_MOST_NULL_STEPS = 4096
_LONG_NULL_PATHS = 10_000
# A grid misses a part of the supremum of the order of steps^(-H). From this H, the part that
# `_MOST_NULL_STEPS` miss moves the level by no more than about its standard error.
_SMOOTH_FROM = 0.6
# Laws of other values of H are kept up to this number. Each takes 0.8 MB.
_MOST_IDLE_LAWS = 32
_VALUES_AT_ONCE = 2**20


def bridge_supremum(paths: Floats, trim: float) -> Floats:
    """The largest |X(t) - X(0) - (t / T) (X(T) - X(0))|, for t / T in [trim, 1 - trim]."""
    steps = paths.shape[1] - 1
    # The 1e-9 keeps a product that should be whole from being rounded up by one step.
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
        settle(self, trim=in_closed_interval("trim", self.trim, 0, 0.5))

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        return bridge_supremum(paths, self.trim)


class _NullHypothesis(NamedTuple):
    """All that a null law depends on."""

    process: Hermite
    steps: int
    trim: float


_laws: dict[_NullHypothesis, Floats] = {}


def _null_paths(null: _NullHypothesis, count: int) -> Iterator[Floats]:
    """Batches of paths on [0, 1]."""
    batch = max(1, _VALUES_AT_ONCE // null.steps)
    for first in range(0, count, batch):
        numbers = range(first, min(first + batch, count))
        yield sample(null.process, null.steps, replicates=numbers, method="lattice", rng=_NULL_SEED)


def _short_law(null: _NullHypothesis) -> Floats:
    """Sorted draws of the supremum, from paths on the null hypothesis's own grid."""
    draws = [bridge_supremum(paths, null.trim) for paths in _null_paths(null, _NULL_PATHS)]
    return np.sort(np.concatenate(draws))


def _long_law(null: _NullHypothesis) -> Floats:
    """The law on a short grid, with each quantile raised by what the long grid adds to it."""
    stride = math.ceil(null.steps / _MOST_NULL_STEPS)
    short = _NullHypothesis(null.process, null.steps // stride, null.trim)
    # The thinned path may end a little before time 1, and self-similarity makes up for that.
    stretch = (null.steps / (stride * short.steps)) ** null.process.hurst
    whole_draws = []
    thinned_draws = []
    for paths in _null_paths(null, _LONG_NULL_PATHS):
        whole_draws.append(bridge_supremum(paths, null.trim))
        thinned_draws.append(stretch * bridge_supremum(paths[:, ::stride], null.trim))
    thinned = np.sort(np.concatenate(thinned_draws))
    # Both suprema are of the same paths, so much of their Monte Carlo error cancels.
    gains = np.sort(np.concatenate(whole_draws)) - thinned
    short_law = _null_law(short)
    return np.sort(short_law + np.interp(short_law, thinned, gains))


def _null_law(null: _NullHypothesis) -> Floats:
    """Sorted draws of the supremum on [0, 1]. They take seconds, so they are kept."""
    law = _laws.get(null)
    if law is None:
        law = _short_law(null) if null.steps <= _MOST_NULL_STEPS else _long_law(null)
        _laws[null] = law
        # Each chunk of a point needs all the laws of its H in turn, however many sizes there are.
        # So only those of other values of H are dropped, with the oldest first.
        idle = [other for other in list(_laws) if other.process.hurst != null.process.hurst]
        for other in idle[:-_MOST_IDLE_LAWS]:
            _laws.pop(other, None)
    return law


def _null_steps(steps: int, hurst: float) -> int:
    """The path's own steps, or fewer if a finer grid would add nothing that shows."""
    # This makes steps^(-H) as small as it is for `_MOST_NULL_STEPS` at `_SMOOTH_FROM`.
    power = max(1, _SMOOTH_FROM / hurst)
    if math.log(steps, _MOST_NULL_STEPS) <= power:
        return steps
    return round(math.pow(_MOST_NULL_STEPS, power))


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
            trim=in_closed_interval("trim", self.trim, 0, 0.5),
            null_order=whole("null_order", self.null_order, 1, MAX_ORDER),
        )

    def __call__(self, paths: Floats, setting: Setting) -> dict[str, Floats]:
        assert isinstance(setting, ModelSetting)
        if not setting.has_hermite_noise(self.name):
            return {key: np.full(len(paths), np.nan) for key in self.keys}
        process = setting.process
        scales = None if setting.model is None else setting.model.noise_scale(setting.times, paths)
        if scales is not None and np.any(scales != 1):
            setting.complain(
                f"the scale that {self.name} assumes",
                f"{self.name} takes the noise to have the scale 1, but {setting.model!r} "
                "multiplies it by something else. So the test does not have its level there.",
            )
        value = bridge_supremum(paths, self.trim) / math.sqrt(process.variance(setting.times[-1]))
        steps = _null_steps(paths.shape[1] - 1, process.hurst)
        null = _null_law(_NullHypothesis(Hermite(self.null_order, process.hurst), steps, self.trim))
        as_large = len(null) - np.searchsorted(null, value)
        return {"value": value, "p_value": (as_large + 1) / (len(null) + 1)}
