"""`Lattice` with unequal exponents: its time beside equal ones, and its distance from the true law.

`python -m benchmarks.generalized speed` takes seconds, and `law` in its place a few minutes. With
neither word it does both.
"""

import functools
import sys
import warnings
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.distances import REFERENCE, STEPS, distances
from benchmarks.lattice_covariance import covariance_error
from benchmarks.measuring import one_core, ratio, seconds, table
from benchmarks.methods import error
from hermsim_core import sample
from hermsim_core.support.arrays import Floats
from hermsim_core.theory import cumulants

TIMED = [
    (0.7, 0.9),
    (0.8, 0.85, 0.9),
    (0.85, 0.88, 0.92, 0.95),
    (0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99),
]
JUDGED = [
    (0.7, 0.9),
    (0.61, 0.99),
    (0.8, 0.95),
    (0.8, 0.85, 0.9),
    (0.8, 0.85, 0.95),
    (0.65, 0.96, 0.99),
    (0.81, 0.81, 0.98),
    (0.85, 0.88, 0.92, 0.95),
    (0.81, 0.81, 0.99, 0.99),
]
PATHS = 100_000
# As its last exponent tends to 1, this process becomes a normal value times a Rosenblatt process.
NEARLY_A_PRODUCT = hs.GeneralizedHermite((0.8, 0.8, 1 - 1e-6))


def speeds() -> Iterator[list[str]]:
    draw = functools.partial(hs.simulate, steps=4096, replicates=256, method="lattice", rng=1)
    for h in TIMED:
        process = hs.GeneralizedHermite(h)
        equal = hs.Hermite(process.order, process.hurst)
        planning = seconds(functools.partial(hs.Lattice().plan, process, hs.Grid(4096)))
        slower = ratio(functools.partial(draw, process), functools.partial(draw, equal))
        yield [str(h), f"{slower:.2f}", f"{planning:.3f}"]


def true_kurtosis(process: hs.GeneralizedHermite) -> float | None:
    """The true excess kurtosis, which is also within reach at order 4 if an exponent repeats."""
    exponents = sorted(set(process.h))
    if len(exponents) > 3:
        return None
    deltas = tuple(h - 0.5 for h in exponents)
    labels = tuple(exponents.index(h) for h in sorted(process.h))
    return cumulants.standardised_fourth(deltas, labels, process.kernel_variance)


def laws() -> Iterator[list[str]]:
    method = hs.Lattice()
    for h in JUDGED:
        process = hs.GeneralizedHermite(h)
        exact = hs.accuracy(process, method)
        apart = distances(process, method, PATHS)
        yield [
            ", ".join(map(str, h)),
            f"{process.hurst:.2f}",
            f"{covariance_error(process, method):.0e}",
            "" if process.order % 2 else error(exact.step_skewness, exact.true_skewness),
            error(exact.step_excess_kurtosis, true_kurtosis(process)),
            f"{apart.step:.3f}",
            f"{apart.difference:.3f}",
            "yes" if method.caveat(process) else "",
        ]


def product_cdf(x: Floats) -> Floats:
    """The distribution function of a normal value times X(1) of the Rosenblatt process."""
    shares = (np.arange(4000) + 0.5) / 4000
    sizes = np.abs(hs.Hermite(2, 0.6).ppf(shares))
    return np.asarray(hs.Hermite(1, 0.5).cdf(x[:, None] / sizes).mean(axis=1))


def distance_from_product(method: hs.Method, paths: int = PATHS) -> float:
    """The Kolmogorov distance of a step of `NEARLY_A_PRODUCT` from the law of its limit."""
    with warnings.catch_warnings(action="ignore", category=hs.AccuracyWarning):
        drawn = sample(NEARLY_A_PRODUCT, STEPS, STEPS, replicates=paths, method=method, rng=1)
    shares = (np.arange(500) + 0.5) / 500
    return float(np.abs(product_cdf(np.quantile(np.diff(drawn), shares)) - shares).max())


def products() -> Iterator[list[str]]:
    for method in (hs.Lattice(4), hs.Lattice(16), hs.Compensated(16), REFERENCE):
        exact = hs.accuracy(NEARLY_A_PRODUCT, method)
        yield [
            f"`{type(method).__name__}({method.oversample})`",
            error(exact.step_excess_kurtosis, exact.true_excess_kurtosis),
            f"{distance_from_product(method):.3f}",
        ]


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    parts = {"speed", "law"}.intersection(sys.argv[1:]) or {"speed", "law"}
    if "speed" in parts:
        headings = ["h", "time over equal h", "seconds to plan"]
        table("`Lattice` on 256 paths of 4,096 steps", headings, speeds())
    if "law" in parts:
        headings = ["h", "H", "covariance", "skewness", "kurtosis", "step", "difference", "warns"]
        table("The law of `Lattice(4)` with unequal h", headings, laws())
        table(f"A step with h = {NEARLY_A_PRODUCT.h}", ["method", "kurtosis", "step"], products())
