"""The report on one series."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from hermsim import plot
from hermsim.analysis import conclusions
from hermsim.analysis.fitting import one_fit
from hermsim.report.page import page
from hermsim.report.parts import Section, picture


def render(fit: xr.Dataset, title: str, cautions: Sequence[str] = ()) -> str:
    """As HTML. `cautions` are the warnings that the data gave."""
    fit, increments = one_fit(fit)
    facts = {"steps": f"{len(increments):,}", "estimate": f"{float(fit['estimate'][0]):.4f}"}
    facts |= {key: value for key, value in fit.attrs.items() if key != "increments"}
    sections = [
        Section("Conclusions", " ".join(conclusions.conclusions(fit)), [], [conclusions.rows(fit)]),
        Section(
            "Evidence",
            "Each band holds 95% of the series that were simulated at that order's H, point by "
            "point, so a series that fits may leave it here and there. The p-value is kinder than "
            "the bands, as it allows for every H in the interval.",
            [picture(plot.fit(fit, Figure(figsize=(10.5, 9), layout="constrained")))],
        ),
        Section(
            "Provenance",
            "An interval holds each H at which the estimate is not extreme among simulated ones. "
            "The p-value sets the skewness, the kurtosis and the change of H with the scale "
            f"against simulations, and an order is rejected at {conclusions.LEVEL:.0%}.",
            [],
            [[{"key": key, "value": value} for key, value in facts.items()]],
        ),
    ]
    return page(title, "", cautions, sections)
