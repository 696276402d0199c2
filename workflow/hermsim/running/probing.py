"""Trying the user's code before a store is made, whose shape depends on what statistics give."""

import numpy as np

from hermsim.outputs.batch import Batch
from hermsim.outputs.functions import evaluate_entry
from hermsim.study.study import Study
from hermsim_core.checks import InputError

# A statistic is tried on the first replicates of a few points, and on more if it fails on those.
_ROUNDS = (range(2), range(2, 8), range(8, 32))
_MOST_POINTS = 4


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, evenly from the first to the last."""
    indices: list[int] = np.linspace(0, count - 1, min(most, count)).round().astype(int).tolist()
    return indices


def with_found_keys(study: Study) -> Study:
    """The study, once each of the user's statistics has been tried."""
    entries = [each for each in study.record.statistics if not each.is_built_in and not each.keys]
    keys: dict[str, dict[str, None]] = {entry.label: {} for entry in entries}
    causes = {}
    # Any seed will do, but runs that start together must find the same keys.
    seeded = study.replace(seed=study.seed or 0)
    for replicates in _ROUNDS:
        unknown = [entry for entry in entries if not keys[entry.label]]
        for point in spread(study.count, _MOST_POINTS):
            batch = Batch(seeded, point, np.array(replicates))
            for entry in unknown:
                found = evaluate_entry(entry, max(study.record.sizes), batch)
                keys[entry.label] |= dict.fromkeys(found.columns)
                causes[entry.label] = found.cause or "it gave an empty dictionary"
    for entry in entries:
        if not keys[entry.label]:
            raise InputError(
                f"The statistic {entry.label!r} failed on every path that it was tried on: "
                f"{causes[entry.label]}. Correct it. If it is meant to fail that often, state what "
                'it gives, as in keys = ["value", "p_value"], or keys = [""] for a plain number.'
            )
    return study.with_keys({label: list(found) for label, found in keys.items()})


def try_models(study: Study) -> None:
    """Draw two paths with a few of the user's models, so that a faulty one is refused first."""
    seeded = study.replace(seed=study.seed or 0)
    for point in spread(study.count, _MOST_POINTS):
        model = study.point(point).model
        if model is not None and model.code:
            Batch(seeded, point, np.arange(2)).draw()
