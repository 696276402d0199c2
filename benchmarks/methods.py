"""The exact error of each method, beside its cost."""

import functools
import re
import warnings
from collections.abc import Iterator

import hermsim as hs
from benchmarks.distances import distances
from benchmarks.measuring import one_core, ratio, table
from hermsim_core.methods.base import Method
from hermsim_core.processes import Process

STEPS = 1024
METHODS = [
    *(hs.Lattice(n) for n in (1, 4, 16)),
    *(hs.Compensated(n) for n in (1, 4, 16, 32)),
    *(hs.Circulant(n) for n in (1, 16, 128)),
    *(hs.Projection(level) for level in (14, 15, 20)),
    hs.Banded(14, epsilon=1e-4),
    hs.Banded(14),
    hs.Banded(20, epsilon=1e-4),
    hs.Banded(20),
]
SHAPES = [
    hs.Hermite(2, 0.6),
    hs.Hermite(3, 0.6),
    hs.Hermite(4, 0.6),
    hs.GeneralizedHermite((0.7, 0.9)),
    hs.GeneralizedHermite((0.61, 0.99)),
    hs.GeneralizedHermite((0.8, 0.85, 0.95)),
    hs.GeneralizedHermite((0.65, 0.96, 0.99)),
    hs.GeneralizedHermite((0.85, 0.88, 0.92, 0.95)),
]


def error(found: float | None, true: float | None = 1.0) -> str:
    return "n/a" if found is None or true is None else f"{found / true - 1:+z.1%}"


def shape(process: Process, method: Method) -> tuple[float | None, float | None]:
    """A step's skewness at even orders and its excess kurtosis at odd ones, and the true value."""
    exact = hs.accuracy(process, method, STEPS)
    if process.order % 2:
        return exact.step_excess_kurtosis, exact.true_excess_kurtosis
    return exact.step_skewness, exact.true_skewness


def distance(process: Process, method: Method) -> str:
    """That of a step's distribution. A method with a level has its cells to a step by the grid."""
    cells = 2 ** getattr(method, "level", 0)
    if cells > 2**15:
        return "n/a"
    if cells == 1:
        return f"{distances(process, method).step:.3f}"
    # The paths are long, so that `Banded`'s margin at their ends is the usual share of them.
    return f"{distances(process, method, steps=STEPS).step:.3f}"


def costs() -> Iterator[tuple[str, ...]]:
    second, third = SHAPES[:2]
    draw = functools.partial(hs.simulate, third, STEPS, replicates=64, rng=1)
    fastest = functools.partial(draw, method="lattice")
    for method in METHODS:
        exact = hs.accuracy(third, method, STEPS)
        yield (
            re.sub("oversample=|level=|, a=0.75|, interpolate=True", "", f"`{method}`"),
            error(exact.step_variance_share),
            error(exact.variance_share),
            error(*shape(second, method)),
            error(exact.step_excess_kurtosis, exact.true_excess_kurtosis),
            distance(third, method),
            f"{ratio(functools.partial(draw, method=method), fastest, 5):.1f}",
        )


def shapes() -> Iterator[tuple[str, ...]]:
    for process in SHAPES:
        found, true = shape(process, hs.Compensated())
        name = f"order {process.order}" if isinstance(process, hs.Hermite) else f"h = {process.h}"
        measure = "excess kurtosis" if process.order % 2 else "skewness"
        yield name, measure, f"{true:.4g}", error(found, true)


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    headings = ["step variance", "end variance", "step skewness, order 2", "step kurtosis"]
    headings += ["distance", "time"]
    table("Error and cost at H = 0.6, order 3", ["method", *headings], costs())
    table("A step of `Compensated` at H = 0.6", ["process", "measure", "true", "error"], shapes())
