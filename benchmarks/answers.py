"""The time and the memory of `describe` and of `fit`, as their input grows.

It also measures how often the errors of `describe` hold, and how often it warns of them.
"""

import math
import tempfile
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

import hermsim as hs
from benchmarks.measuring import in_new_process, one_core, seconds, table
from benchmarks.runs import peak_memory
from hermsim_core.support.arrays import Floats

STUDIES = 1000
STUDY_SIZES = (100, 1000, 10_000)


def describing(store: str) -> tuple[float, int]:
    results = hs.open(store)
    return seconds(lambda: hs.describe(results)), peak_memory()


def fitting(steps: int) -> tuple[float, int]:
    one_core()
    warnings.simplefilter("ignore", hs.HermsimWarning)
    path = hs.simulate(hs.Hermite(2, 0.75), steps, rng=1)
    hs.fit(path[:100], kind="path", replicates=200, progress=False)  # it loads the kernels
    return seconds(lambda: hs.fit(path, kind="path", progress=False)), peak_memory()


def descriptions() -> Iterator[list[str]]:
    record = {"paths": False, "statistics": ["maximum", "first_passage"], "sizes": [2, 4]}
    study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 4}, method="lattice", record=record, seed=1)
    with tempfile.TemporaryDirectory() as store:
        for power in (5, 6, 7):
            hs.run(
                study.replace(replicates=10**power), store, progress=False, chunk_replicates=10**5
            )
            took, peak = in_new_process(describing, store)
            yield [f"10^{power}", f"{took:.1f}", f"{peak / 1e6:.0f}"]


def fits() -> Iterator[list[str]]:
    for power in (3, 4, 5):
        took, peak = in_new_process(fitting, 10**power)
        yield [f"10^{power}", f"{took:.1f}", f"{peak / 1e6:.0f}"]


def laws(count: int) -> Iterator[tuple[str, int, Floats]]:
    """The name of a law, the order of its process, and values with mean 0 and deviation 1."""
    for order in (1, 2, 3, 4, 6):
        process = hs.Hermite(order, 0.7)
        paths = hs.simulate(process, 16, method="lattice", replicates=count, rng=1)
        yield f"X(1) at order {order}", order, paths.to_numpy()[:, -1].copy()
    generator = np.random.default_rng(1)
    yield "exponential", 1, generator.exponential(size=count) - 1
    lognormal = generator.lognormal(size=count)
    yield "lognormal", 1, (lognormal - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1))


def heavy_tails() -> Iterator[list[str]]:
    warnings.simplefilter("ignore", hs.HermsimWarning)
    for name, order, values in laws(STUDIES * max(STUDY_SIZES)):
        for size in STUDY_SIZES:
            studies = values[: STUDIES * size].reshape(STUDIES, size)
            results = xr.Dataset({"statistic": (("study", "replicate"), studies)}, {"order": order})
            found = hs.describe(results, probabilities=[0.5])
            mean_holds = abs(found["mean"]) <= 2 * found["mean_error"]
            sd_holds = abs(found["sd"] - 1) <= 2 * found["sd_error"]
            is_silent_miss = ~sd_holds & ~found["dominated"]
            shares = [mean_holds, sd_holds, found["dominated"], is_silent_miss]
            yield [name, f"{size:,}", *(f"{float(each.mean()):.0%}" for each in shares)]


if __name__ == "__main__":
    table(
        f"How often two errors hold the truth, in {STUDIES:,} studies",
        ["values", "replicates", "`mean` holds", "`sd` holds", "warned", "`sd` misses unwarned"],
        heavy_tails(),
    )
    table("`describe`, of six series of values", ["replicates", "seconds", "MB"], descriptions())
    table("`fit`, at three orders on one core", ["steps", "seconds", "MB"], fits())
