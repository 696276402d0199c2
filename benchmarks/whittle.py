"""`whittle` against the whittlehurst package, whose Python is the first argument."""

import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hermsim as hs
from benchmarks.measuring import one_core, table, warm_seconds

# Prints the seconds for each path after a first call, and then the estimates.
PEER = """
import sys, time, numpy, whittlehurst
rows = numpy.load(sys.argv[1])
whittlehurst.whittle(rows[0])
start = time.perf_counter()
found = [whittlehurst.whittle(row) for row in rows]
print((time.perf_counter() - start) / len(rows), *found)
"""

if __name__ == "__main__":
    one_core()
    warnings.filterwarnings("ignore", ".* estimates are outside")
    paths = hs.simulate(hs.Hermite(1, 0.7), 2**14, replicates=100, rng=1).to_numpy()
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "increments.npy"), np.diff(paths))
        for _ in range(3):
            printed = subprocess.check_output([sys.argv[1], "-c", PEER, file], text=True)
            theirs, *found = map(float, printed.split())
            ratios.append(theirs * len(paths) / warm_seconds(lambda: hs.estimate(paths)))
    spread = (np.arange(4000) + 0.5) / 4000
    drawn = [
        hs.simulate(hs.Hermite(1, h), 1600, replicates=[n], rng=1) for n, h in enumerate(spread)
    ]
    errors = hs.estimate(np.concatenate(drawn)) - spread
    figures = {
        "whittlehurst's time over ours, at 2^14 steps": f"{statistics.median(ratios):.0f}",
        "largest difference in H on those": f"{np.abs(hs.estimate(paths) - found).max():.1e}",
        "RMSE at 1,600 steps, over 4,000 H in (0, 1)": f"{np.mean(errors**2) ** 0.5:.4f}",
    }
    table("Whittle's estimator", ["", ""], figures.items())
