"""How far `Lattice` is from the true law, and what that does to Whittle's estimator."""

import warnings
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.distances import REFERENCE, distances
from benchmarks.lattice_covariance import covariance_error
from benchmarks.measuring import table
from benchmarks.methods import error
from hermsim_core import sample

METHODS = (hs.Lattice(4), hs.Lattice(16))
HURSTS = (0.51, 0.55, 0.6, 0.75, 0.95)


def figures(process: hs.Process, method: hs.Lattice) -> list[str]:
    exact = hs.accuracy(process, method)
    apart = distances(process, method)
    return [
        "" if process.order % 2 else error(exact.step_skewness, exact.true_skewness),
        error(exact.step_excess_kurtosis, exact.true_excess_kurtosis),
        f"{apart.step:.4f}",
        f"{apart.difference:.4f}",
    ]


def laws() -> Iterator[list[str]]:
    for order in range(2, 7):
        for hurst in HURSTS:
            cells = [cell for each in METHODS for cell in figures(hs.Hermite(order, hurst), each)]
            yield [str(order), str(hurst), *cells]


def covariances() -> Iterator[list[str]]:
    for order in (1, 2, 3, 4, 5, 6):
        hursts = (0.001, 0.1, 0.3, 0.5, *HURSTS, 0.999) if order == 1 else HURSTS
        errors = [
            [covariance_error(hs.Hermite(order, h), each) for h in hursts] for each in METHODS
        ]
        yield [str(order), *(f"{max(each):.0e}" for each in errors)]


def whittles_errors(process: hs.Process, method: hs.Method, seed: int) -> str:
    paths = sample(process, 1024, replicates=20_000, method=method, rng=seed)
    errors = hs.estimate(paths) - process.hurst
    rmse = np.sqrt(np.mean(errors**2))
    root = np.sqrt(len(errors))
    bias = f"{errors.mean():.4f} ± {errors.std() / root:.4f}"
    return f"{bias}, {rmse:.4f} ± {np.std(errors**2) / (2 * rmse * root):.4f}"


def estimates() -> Iterator[list[str]]:
    for order in (2, 3):
        for hurst in (0.6, 0.75, 0.9):
            process = hs.Hermite(order, hurst)
            methods = enumerate([REFERENCE, *METHODS])
            yield [str(order), str(hurst), *(whittles_errors(process, m, n) for n, m in methods)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.HermsimWarning)
    names = [f"`Lattice({method.oversample})`" for method in METHODS]
    table("Whittle's bias and RMSE", ["order", "H", "`Compensated(64)`", *names], estimates())
    table("The worst error in the covariance", ["order", *names], covariances())
    measures = ["skewness", "kurtosis", "step", "difference"]
    headings = [f"{name}, {method.oversample}" for method in METHODS for name in measures]
    table("The law of a step", ["order", "H", *headings], laws())
