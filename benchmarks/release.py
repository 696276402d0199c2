"""Calls in this checkout beside the same calls in the last release, which is taken from git."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measuring import one_core, table

RELEASE = "e9f486a"
ROOT = Path(__file__).parents[1]
SETUP = """
import sys, time, warnings
import hermsim as hs
warnings.simplefilter("ignore")
third = hs.Hermite(3, 0.7)
paper = hs.Banded(20, epsilon=1e-4)
reverting = hs.OrnsteinUhlenbeck()
wells = hs.SDE(lambda t, x: x - x**3)
paths = hs.simulate(third, 4096, replicates=512, rng=1).values
for line in sys.stdin:
    start = time.perf_counter()
    eval(line)
    print(time.perf_counter() - start, flush=True)
"""
CALLS = [
    "hs.simulate(hs.Hermite(2, 0.7), 2**16, method=paper)",
    "hs.simulate(third, 2**16, method=paper)",
    "hs.simulate(hs.GeneralizedHermite((0.8, 0.85, 0.9)), 2**16, method=paper)",
    "hs.simulate(third, 2**16, method=hs.Banded(20))",
    "hs.simulate(third, 2**16, method=hs.Projection(20))",
    "hs.simulate(third, 2**16, method=hs.Circulant())",
    "hs.simulate(third, 2**16)",
    "hs.simulate(hs.Hermite(6, 0.7), 2**16)",
    "hs.simulate(hs.Hermite(1, 0.7), 2**20)",
    "hs.simulate(third, 1024, replicates=200)",
    "hs.simulate(third, 4096, replicates=256, method='lattice')",
    "hs.simulate(hs.Hermite(1, 0.7), 2**20, method='lattice')",
    "hs.simulate(third, 1024, method='lattice')",
    "hs.simulate(third, 4096, replicates=256, method='lattice', model=reverting)",
    "hs.simulate(third, 1024, replicates=256, method='lattice', model=wells)",
    "hs.estimate(paths, 'whittle')",
    "hs.estimate(paths, 'dfa')",
]
FITS = [
    "hs.fit(paths[0, :501], kind='path', rng=1, progress=False)",
    "hs.fit(paths[0], kind='path', rng=1, progress=False)",
    "hs.fit(paths[0], kind='path', orders=2, rng=1, progress=False)",
    "hs.fit(paths[:100, :1001], kind='path', rng=1, progress=False)",
]


def environment(root: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": f"{root}{os.pathsep}{root / 'workflow'}"}


def timed(process: subprocess.Popen[str], call: str) -> float:
    assert process.stdin
    assert process.stdout
    print(call, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def calls(old: Path, expressions: list[str], rounds: int) -> Iterator[list[str]]:
    def start(root: Path) -> subprocess.Popen[str]:
        pipe = subprocess.PIPE
        command = [sys.executable, "-c", SETUP]
        return subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, cwd=root, env=environment(root)
        )

    with start(ROOT) as now, start(old) as before:
        for call in expressions:
            ratios = [timed(now, call) / timed(before, call) for _ in range(rounds + 1)]
            yield [f"`{call}`", f"{median(ratios[1:]):.2f}"]


@contextlib.contextmanager
def unpacked(release: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


if __name__ == "__main__":
    with unpacked(RELEASE) as old:
        title = f"Time over that of {RELEASE}"
        headings = ["call", "ratio"]
        table(f"{title}, with all cores", headings, calls(old, FITS, rounds=3))
        one_core()
        table(f"{title}, on one core", headings, calls(old, CALLS, rounds=21))
        table(f"{title}, on one core", headings, calls(old, FITS, rounds=3))
