"""The time and the memory of `describe` and of `fit`, as their input grows."""

import tempfile
import warnings
from collections.abc import Iterator

import hermsim as hs
from benchmarks.measuring import in_new_process, one_core, seconds, table
from benchmarks.runs import peak_memory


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


if __name__ == "__main__":
    table("`describe`, of six series of values", ["replicates", "seconds", "MB"], descriptions())
    table("`fit`, at three orders on one core", ["steps", "seconds", "MB"], fits())
