"""How the time grows with the cells of a path, and how long a plan takes to build."""

import functools
import warnings
from collections.abc import Iterator

import hermsim as hs
from benchmarks.measuring import one_core, seconds, table, warm_seconds
from hermsim_core.gaussian.transform import sequences
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method
from hermsim_core.sampling import plan_for, remembered_plan

NAMES = ["`Compensated`", "`Projection`", "`Banded`, width 1", "`Circulant`"]


def per_cell(power: int) -> Iterator[str]:
    methods = [hs.Compensated(), hs.Projection(power), hs.Banded(power, epsilon=1e-4)]
    # Circulant holds about 128 bytes for each cell.
    for method in [*methods, *[hs.Circulant()] * (power <= 24)]:
        draw = functools.partial(hs.simulate, hs.Hermite(3, 0.7), 2 ** (power - 4), method=method)
        took = seconds(draw) if power > 24 else warm_seconds(draw)
        yield f"{1e9 * took / 2**power:.0f}"
    yield from ["n/a"] * (power > 24)


def slowest_plan(method: Method) -> str:
    times = []
    for order in range(1, 5):
        unequal = [hs.GeneralizedHermite((0.9, 0.92, 0.94, 0.96)[:order])] if order > 1 else []
        for process in [hs.Hermite(order, 0.6), *unequal]:
            if process not in unequal or not isinstance(method, hs.Circulant):
                sequences.cache_clear()
                remembered_plan.cache_clear()
                times.append(seconds(functools.partial(plan_for, process, method, Grid(1024))))
    return f"{max(times):.3f}"


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    rows = ((f"2^{power}", *per_cell(power)) for power in (10, 12, 16, 20, 24, 28))
    table("Nanoseconds a cell, at order 3 and 16 cells a step", ["cells", *NAMES], rows)
    defaults = [hs.Compensated(), hs.Projection(), hs.Banded(), hs.Circulant()]
    plans = ((f"`{type(method).__name__}`", slowest_plan(method)) for method in defaults)
    table("The slowest plan at orders 1 to 4, equal and unequal h", ["method", "seconds"], plans)
