"""What it costs a default run to sync its chunks to the disk."""

import os
import tempfile
from statistics import median

import hermsim as hs
from benchmarks.measuring import seconds, table
from hermsim.running import clusters

STUDY = hs.Study(hs.Hermite(3, 0.7), grid={"steps": 4096}, replicates=8000, seed=1)


def set_syncing(is_on: bool) -> None:
    """In a worker."""
    import posix

    os.fsync = posix.fsync if is_on else lambda descriptor: None  # type: ignore[assignment]


if __name__ == "__main__":
    # The working folder is on a real disk, which the temporary one need not be.
    with clusters.local(2) as client:

        def run_seconds(is_synced: bool) -> float:
            client.run(set_syncing, is_synced)
            with tempfile.TemporaryDirectory(dir=".") as folder:
                return seconds(lambda: hs.run(STUDY, folder, client, progress=False))

        run_seconds(True)
        costs = [run_seconds(True) / run_seconds(False) - 1 for _ in range(7)]
    row = [f"{figure:+.1%}" for figure in (median(costs), min(costs), max(costs))]
    table("More time with syncing, in seven pairs of runs", ["median", "least", "most"], [row])
