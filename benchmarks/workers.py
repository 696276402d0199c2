"""What a default run costs, what a second worker gains, and what a task costs.

Usage: python -m benchmarks.workers [short] [minute] [tasks]. With no name, all three are measured.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import hermsim as hs
from benchmarks.measuring import in_new_process, ratio, seconds, table
from benchmarks.release import RELEASE, ROOT, environment, unpacked
from benchmarks.runs import measure

THIRD = hs.Hermite(3, 0.7)
A_MINUTE = {"process": THIRD, "grid": {"steps": 4096}, "replicates": 32_000}
NO_WORK = {"process": hs.Hermite(1, 0.7), "grid": {"steps": 1}, "replicates": 2000}

# No stated price knows of this statistic's work, which is about a twentieth of a second.
SLOW_MODULE = """
def statistic(path):
    return path[-1] + sum(number % 7 for number in range(10**6))
"""
# The replicates of each study, and the rest of its file. Each takes about a minute on two cores.
LONG_STUDIES = {
    "a minute of paths": (
        64_000,
        """
        process = { order = 3, hurst = 0.7 }
        grid = { steps = 4096 }
        record = { paths = false, estimators = ["whittle"] }
        """,
    ),
    "a minute of a user's slow statistic": (
        2400,
        """
        process = { order = 2, hurst = 0.7 }
        grid = { steps = 256 }
        record = { statistics = ["slow:statistic"] }
        """,
    ),
}


def short_run_seconds(options: dict[str, Any]) -> float:
    study = hs.Study(hs.Hermite(2, 0.7), grid={"steps": 256}, replicates=100, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: hs.run(study, folder, progress=False, **options))


def short() -> None:
    """A default run against one that is told to stay in this process, each in a new process."""
    pairs = [
        (in_new_process(short_run_seconds, {}), in_new_process(short_run_seconds, {"shard": "0/1"}))
        for _ in range(7)
    ]
    row = [
        "100 paths of 256 steps",
        f"{median(default for default, _ in pairs):.2f}",
        f"{median(default / told for default, told in pairs):.2f}",
    ]
    table("A short default run", ["study", "seconds", 'time over that with `shard="0/1"`'], [row])


def command_seconds(root: Path, replicates: int, study: str) -> float:
    """The time of `hermsim run` with no options, for the source at `root`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "slow.py").write_text(SLOW_MODULE)
        Path(folder, "study.toml").write_text(f"seed = 1\nreplicates = {replicates}\n{study}")
        command = [sys.executable, "-m", "hermsim", "run", "study.toml", "--store", "results"]
        return seconds(
            lambda: subprocess.run(
                command, cwd=folder, env=environment(root), check=True, capture_output=True
            )
        )


def against_release(old: Path, name: str, rounds: int = 3) -> list[str]:
    replicates, study = LONG_STUDIES[name]
    for root in (ROOT, old):  # so that both have compiled their kernels
        command_seconds(root, 2, study)
    pairs = [
        (command_seconds(ROOT, replicates, study), command_seconds(old, replicates, study))
        for _ in range(rounds)
    ]
    return [
        name,
        f"{median(now for now, _ in pairs):.0f}",
        f"{median(now / before for now, before in pairs):.2f}",
    ]


def minute() -> None:
    """Long default runs against those of a release that always started its workers at once."""
    with unpacked(RELEASE) as old:
        rows = (against_release(old, name) for name in LONG_STUDIES)
        table("A long default run", ["study", "seconds", f"time over that of {RELEASE}"], rows)


def tasks() -> None:
    threads = ratio(
        lambda: hs.simulate(THIRD, 2**20), lambda: hs.simulate(THIRD, 2**20, workers=2), 11
    )
    pairs = [(measure(A_MINUTE, 1), measure(A_MINUTE, 2)) for _ in range(3)]
    rows = (
        (
            f"{one.total:.0f}",
            f"{one.total / two.total:.2f}",
            f"{one.running / two.running:.2f}",
            f"{1 - two.sampling / (2 * two.running):.1%}",
        )
        for one, two in pairs
    )
    headings = ["seconds on one", "speed-up", "once the cluster is up", "time outside sampling"]
    table("Two workers", headings, rows)
    print(f"\nTwo threads of `simulate` draw one long path {threads:.2f} times as fast as one.")
    alone = [one for one, _ in pairs]
    empty = measure(NO_WORK, 1, chunk_replicates=1)
    other = median((one.running - one.sampling) / one.tasks for one in alone)
    costs = {
        "sampling": f"{median(one.sampling / one.tasks for one in alone):.2f} s",
        "the worker's other time": f"{other:.3f} s",
        "client and scheduler, in CPU time": f"{empty.client_cpu / empty.tasks:.4f} s",
        "finding whether it is done": f"{empty.scanning / empty.tasks:.4f} s",
        "written": f"{alone[0].size / alone[0].tasks / 1e6:.0f} MB",
        "files": str(empty.files // empty.tasks),
    }
    table("One task", ["", "cost"], costs.items())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (short, minute, tasks)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
