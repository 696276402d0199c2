"""The report on one series."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from hermsim import plot
from hermsim.analysis import conclusions
from hermsim.analysis.fitting import one_fit
from hermsim.analysis.simulated_results import DATA_ATTRIBUTES
from hermsim.plot.fits import FIGURE_SIZE
from hermsim.reports.page import Report, Section, picture
from hermsim_core.checks import InputError
from hermsim_core.inference.robust import LEVEL

_TESTS = ("short_memory_p_value", "gaussian_p_value")


def fit_report(fit: xr.Dataset, title: str, cautions: Sequence[str] = ()) -> Report:
    """The report on a fit. `cautions` are the warnings that the data gave."""
    if "overall_low" not in fit.data_vars:
        raise InputError(
            "This fit lacks the intervals that allow for short memory, as hermsim 0.1.0 made it "
            "or variables were dropped. Fit the series again."
        )
    if "order" not in fit.dims:
        cautions = [
            *cautions,
            "One order was selected from this fit. The overall interval still allows for all the "
            "orders that were fitted, but the rest of the report knows only this one.",
        ]
    fit, increments = one_fit(fit)
    facts = {"steps": f"{len(increments):,}", "estimate": f"{float(fit['estimate'][0]):.4f}"}
    facts |= {name: f"{float(fit[name]):.3f}" for name in _TESTS}
    facts |= {key: value for key, value in fit.attrs.items() if key not in DATA_ATTRIBUTES}
    *answer, narrow = conclusions.conclusions(fit)
    sections = [
        Section("Conclusions", "\n".join(answer)),
        Section("Models", narrow, [], [conclusions.rows(fit)]),
        Section(
            "Evidence",
            "Each band holds 95% of the series that were simulated at that order's H, point by "
            "point, so a series that fits may leave it here and there. The p-value is kinder than "
            "the bands, as it allows for every H in the interval. In the last panel the estimate "
            "should settle as terms are added. If it keeps rising, suspect noise in the "
            "measurements, shifts or a trend. If it keeps falling, suspect strong short memory.",
            [picture(plot.fit(fit, Figure(figsize=FIGURE_SIZE, layout="constrained")))],
        ),
        Section(
            "Provenance",
            "An interval holds each H at which the estimate is not extreme among simulated ones. "
            "The overall interval fits the spectrum with cosines for its short memory, and also "
            "with a strong autoregression unless that fits badly. An order's p-value sets the "
            "skewness, the kurtosis and the change of H with the scale against simulations, "
            f"and an order is rejected at {LEVEL:.0%}.",
            [],
            [[{"key": key, "value": value} for key, value in facts.items()]],
        ),
    ]
    return Report(title, "", cautions, sections)
