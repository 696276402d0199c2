"""The report on the order of one series."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hermsim import plot
from hermsim.analysis import verdicts
from hermsim.analysis.identification import one_identification
from hermsim.analysis.simulated_results import DATA_ATTRIBUTES
from hermsim.plot.identification import FIGURE_SIZE
from hermsim.reports.page import Report, Section, picture
from hermsim_core.checks import InputError
from hermsim_core.inference.robust import LEVEL


def identification_report(found: xr.Dataset, title: str, cautions: Sequence[str] = ()) -> Report:
    """The report on what `identify` found. `cautions` are the warnings that the data gave."""
    found, increments = one_identification(found)
    if sorted(found["order"].values.tolist()) != sorted(np.ravel(found.attrs["orders"]).tolist()):
        raise InputError(
            "Some orders were selected from this result, but its verdict rests on all of them. "
            "Give the whole result, or call hs.identify with these orders alone."
        )
    facts = {"steps": f"{len(increments):,}"}
    facts |= {key: value for key, value in found.attrs.items() if key not in DATA_ATTRIBUTES}
    del facts["orders"]  # the table has them
    sections = [
        Section("Conclusions", "\n".join(verdicts.paragraphs(found))),
        Section(
            "Orders",
            "A probability assumes that the series is a Hermite process of one of these orders, "
            "and that all were equally likely beforehand. The p-value tests that assumption for "
            f"each order, which is rejected at {LEVEL:.0%}. Probabilities and intervals are left "
            "out where the data contradicts what they assume.",
            [],
            [verdicts.rows(found)],
        ),
        Section(
            "Evidence",
            "The steps are cut into blocks, which are sorted by their mean, the local level. At "
            "order 1 the volatility within a block does not depend on that level. At order 2 it "
            "rises steadily with the level. At order 3 it may rise towards either end, and differs "
            "much more from series to series. The sign of the series is chosen to skew it "
            "upwards.\n"
            "Each band holds 95% of the series that were simulated at that order's H, point by "
            "point, so a series that fits may leave it here and there. The verdict also uses the "
            "distribution of the steps and their scaling, so a series inside a band can still be "
            "rejected.",
            [picture(plot.identify(found, Figure(figsize=FIGURE_SIZE, layout="constrained")))],
        ),
        Section(
            "Provenance",
            "The probabilities and the estimates of H were learned from simulated series of this "
            "length. The intervals and the p-values come from further simulations, which played no "
            "part in the learning. An interval holds each H at which the estimate is not extreme "
            "among those.",
            [],
            [[{"key": key, "value": value} for key, value in facts.items()]],
        ),
    ]
    return Report(title, "", cautions, sections)
