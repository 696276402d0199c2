"""What a second worker gains, and what a task costs the client, the workers and the store."""

from statistics import median

import hermsim as hs
from benchmarks.measuring import ratio, table
from benchmarks.runs import measure

THIRD = hs.Hermite(3, 0.7)
A_MINUTE = {"process": THIRD, "grid": {"steps": 4096}, "replicates": 32_000}
NO_WORK = {"process": hs.Hermite(1, 0.7), "grid": {"steps": 1}, "replicates": 2000}

if __name__ == "__main__":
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
