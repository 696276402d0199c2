"""A Monte Carlo check of every method against the theory, for users' own installations."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hermsim import plot
from hermsim.plot.style import COLOURS
from hermsim.simulation import simulate
from hermsim_core import (
    AccuracyWarning,
    Banded,
    Circulant,
    Compensated,
    GeneralizedHermite,
    Hermite,
    Lattice,
    Projection,
    accuracy,
    sample,
)
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.methods.base import Method
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats

STEPS = 8
# For about 130 checks, a sound installation fails once in a thousand seeds or so.
LIMIT = 4.5
# The distribution function's own error, and what the default cells miss of the shape.
_CDF_ALLOWANCE = 1e-3
_PROCESSES = (
    Hermite(1, 0.2),
    Hermite(1, 0.8),
    Hermite(2, 0.6),
    Hermite(2, 0.85),
    GeneralizedHermite((0.7, 0.9)),
    Hermite(3, 0.6),
    GeneralizedHermite((0.8, 0.85, 0.9)),
)
_METHODS = (Compensated(), Lattice(), Projection(7), Banded(7), Circulant())


class Check(NamedTuple):
    process: HermiteProcess
    method: Method
    name: str
    z: float  # the distance from the exact value, in standard errors
    should_differ: bool = False

    @property
    def passed(self) -> bool:
        return abs(self.z) > LIMIT if self.should_differ else abs(self.z) <= LIMIT

    @property
    def subject(self) -> str:
        process = self.process
        exponents = f"H = {process.hurst}" if process.has_equal_h else f"h = {process.h}"
        return f"order {process.order}, {exponents}"

    def __str__(self) -> str:
        name = f"{self.name} (must differ)" if self.should_differ else self.name
        verdict = "ok" if self.passed else "FAILED"
        return f"{verdict:7}{self.subject:32}{self.method.name:13}{name:38}z = {self.z:+.1f}"


def z_score(values: Floats, mean: float) -> float:
    """How many standard errors, taken from the data, their mean is from `mean`."""
    return float((values.mean() - mean) / values.std(ddof=1) * np.sqrt(len(values)))


def law_z_score(process: HermiteProcess, values: Floats, t: float) -> float:
    """The largest excess of the empirical distribution function's error, at nine quantiles."""
    shares = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
    below = (values[:, None] <= process.ppf(shares, t)).mean(axis=0)
    excess = np.maximum(np.abs(below - shares) - _CDF_ALLOWANCE, 0)
    return float(np.max(excess / np.sqrt(shares * (1 - shares) / len(values))))


def check(
    process: HermiteProcess, method: Method, replicates: int, seed: int, workers: int = 1
) -> Iterator[Check]:
    exact = accuracy(process, method, STEPS)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        paths = sample(
            process, STEPS, replicates=replicates, method=method, rng=seed, workers=workers
        )
    steps = np.diff(paths)
    step = steps[:, STEPS // 2]
    variance = exact.step_variance_share * process.variance(1 / STEPS)
    scores = {
        "variance of a step": z_score(step**2, variance),
        "variance at the end": z_score(paths[:, -1] ** 2, exact.variance_share),
    }
    if process.order <= 2 and exact.step_skewness is not None:
        scores["skewness of a step"] = z_score(step**3, exact.step_skewness * variance**1.5)
    if isinstance(method, Compensated | Lattice) or (
        isinstance(method, Circulant) and process.order == 1
    ):
        true = process.covariance(1 / STEPS, 2 / STEPS) - process.variance(1 / STEPS)
        scores["covariance of neighbours"] = z_score(steps[:, 0] * steps[:, 1], true)
        if process.order <= 2:
            scores["distribution of a step"] = law_z_score(process, step, 1 / STEPS)
    yield from (Check(process, method, name, z) for name, z in scores.items())
    if isinstance(method, Circulant) and process == Hermite(2, 0.6):
        # The control: the same test must see through a method that is known to be off.
        z = law_z_score(process, step, 1 / STEPS)
        yield Check(process, method, "distribution of a step", z, should_differ=True)


def checks(replicates: int, seed: int, workers: int = 1) -> Iterator[Check]:
    # With one seed, all the checks would share their noise, and err in one direction.
    seeds = np.random.default_rng(resolve_seed(seed, "seed"))
    for process in _PROCESSES:
        for method in _METHODS:
            if method.supports(process):
                yield from check(process, method, replicates, resolve_seed(seeds), workers)


def figure(results: list[Check], replicates: int, seed: int) -> Figure:
    """Every check's score, and the law of one step of the Rosenblatt process by each method."""
    drawing = Figure(figsize=(15, 7), layout="constrained")
    axes = drawing.subplot_mosaic([["z"] * len(_METHODS), [method.name for method in _METHODS]])
    subjects = list(dict.fromkeys(result.subject for result in results))
    for n, method in enumerate(_METHODS):
        own = [r for r in results if r.method == method and not r.should_differ]
        rows = [subjects.index(result.subject) + 0.14 * (n - 2) for result in own]
        axes["z"].plot(
            [r.z for r in own],
            rows,
            "ovsD^"[n],
            color=COLOURS[n],
            label=method.name,
            markersize=4,
        )
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            paths = simulate(Hermite(2, 0.6), STEPS, replicates=replicates, method=method, rng=seed)
        # By self-similarity a step, rescaled, has the law of X(1).
        step = paths.diff("time").isel(time=[STEPS // 2]).assign_coords(time=[1.0]) * STEPS**0.6
        ax = plot.law(step, Hermite(2, 0.6), axes[method.name])
        ax.set(title=method.name, xlabel="a step of order 2, H = 0.6", xlim=(-3, 4), ylim=(0, 0.95))
    axes["z"].axvspan(-LIMIT, LIMIT, color="0.93", zorder=0, label="passing range")
    axes["z"].set_yticks(range(len(subjects)), subjects)
    axes["z"].set(xlabel="distance from the exact value, in standard errors", ylabel="process")
    axes["z"].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return drawing
