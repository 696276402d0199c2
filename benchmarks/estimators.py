"""Each estimator beside NumPy's FFT of the same steps."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.measuring import one_core, ratio, table

PATHS = 1024
STEPS = 4096
# These aim at four times the FFT's time at most.
QUICK = [
    "whittle",
    "local_whittle",
    "log_periodogram",
    "quadratic_variation",
    "wavelet",
    "dfa",
    "rescaled_range",
]
# These search over more parameters than H, or transform a series many times.
SLOW = ["exact_local_whittle", "fexp", "local_whittle_noise", "local_whittle_shifts"]


def rows(names: list[str], rounds: int) -> Iterator[list[str]]:
    paths = hs.simulate(hs.Hermite(2, 0.7), STEPS, replicates=PATHS, method="lattice", rng=1)
    transform = functools.partial(np.fft.rfft, np.diff(paths.values))
    for name in names:
        estimate = functools.partial(hs.estimate, paths, name)
        yield [f"`{name}`", f"{ratio(estimate, transform, rounds):.1f}"]


if __name__ == "__main__":
    one_core()
    # Among so many paths, a few have an estimate above 1.
    warnings.simplefilter("ignore", hs.HermsimWarning)
    found = [*rows(QUICK, rounds=21), *rows(SLOW, rounds=5)]
    table("Time over that of NumPy's `rfft`", ["estimator", "ratio"], found)
