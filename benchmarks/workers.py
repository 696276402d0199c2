"""What a second worker gains, and what a task costs the client, the workers and the store."""

import hermsim as hs
from benchmarks.measuring import ratio, table
from benchmarks.runs import measure

THIRD = hs.Hermite(3, 0.7)
A_MINUTE = {"process": THIRD, "grid": {"steps": 4096}, "replicates": 16_000}
NO_WORK = {"process": hs.Hermite(1, 0.7), "grid": {"steps": 1}, "replicates": 2000}

if __name__ == "__main__":
    threads = ratio(
        lambda: hs.simulate(THIRD, 2**20), lambda: hs.simulate(THIRD, 2**20, workers=2), 5
    )
    runs = {count: measure(A_MINUTE, count) for count in (1, 2)}
    rows = (
        (
            n,
            f"{run.total:.1f}",
            f"{runs[1].total / run.total:.2f}",
            f"{runs[1].running / run.running:.2f}",
            f"{1 - run.sampling / (n * run.running):.1%}",
        )
        for n, run in runs.items()
    )
    headings = ["seconds", "speed-up", "once the cluster is up", "workers' time outside sampling"]
    table("Workers", ["workers", *headings], rows)
    print(f"\nTwo threads of `simulate` draw one long path {threads:.2f} times as fast as one.")
    full, empty = runs[1], measure(NO_WORK, 1, chunk_replicates=1)
    costs = {
        "sampling": f"{1e3 * full.sampling / full.tasks:.0f} ms",
        "the worker's other time": f"{1e3 * (full.running - full.sampling) / full.tasks:.0f} ms",
        "client and scheduler, in CPU time": f"{1e3 * empty.client_cpu / empty.tasks:.1f} ms",
        "finding whether it is done": f"{1e3 * empty.scanning / empty.tasks:.2f} ms",
        "written": f"{full.size / full.tasks / 1e6:.1f} MB in {empty.files // empty.tasks} files",
    }
    table("One task", ["", "cost"], costs.items())
