"""How often clean series set off the checks of `estimate`."""

import collections
import re
import warnings
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.measuring import table
from hermsim_core import sample

HURSTS = {1: (0.05, 0.3, 0.5, 0.7, 0.9), 2: (0.55, 0.7, 0.8, 0.9), 3: (0.55, 0.7, 0.8, 0.9)}
LENGTHS = (100, 500, 4000, 30_000)
SERIES = 250
# An estimate outside (0, 1) is a fact about the estimate, and no alarm about the data.
_ABOUT_THE_ESTIMATE = "estimates are"


def alarms(process: hs.Process, steps: int, series: int, seed: int) -> collections.Counter[str]:
    """By the first words of the warning. Every second series is passed as increments."""
    found: collections.Counter[str] = collections.Counter()
    for n, path in enumerate(sample(process, steps, replicates=series, rng=seed)):
        kind = "increments" if n % 2 else "path"
        with warnings.catch_warnings(record=True, action="always") as caught:
            hs.estimate(np.diff(path) if n % 2 else path, kind=kind)
        messages = [str(each.message) for each in caught or ()]
        messages = [each for each in messages if _ABOUT_THE_ESTIMATE not in each]
        found.update(re.split(r"[:,.\d]", each)[0].strip() for each in messages[:1])
    return found


def rows(causes: collections.Counter[str]) -> Iterator[list[str]]:
    seed = 0
    for order, hursts in HURSTS.items():
        row = [str(order)]
        for steps in LENGTHS:
            rates = []
            for hurst in hursts:
                seed += 1
                found = alarms(hs.Hermite(order, hurst), steps, SERIES, seed)
                causes.update(found)
                rates.append(found.total() / SERIES)
            row.append(f"{np.mean(rates):.1%} ({max(rates):.1%})")
        yield row


if __name__ == "__main__":
    causes: collections.Counter[str] = collections.Counter()
    headings = ["order", *(f"{steps:,} steps" for steps in LENGTHS)]
    table("False alarms, and those at the worst H", headings, rows(causes))
    count = SERIES * len(LENGTHS) * sum(map(len, HURSTS.values()))
    print(f"\nIn all: {causes.total()} of {count:,} series, or {causes.total() / count:.2%}.")
    table("Their causes", ["warning", "series"], causes.most_common())
