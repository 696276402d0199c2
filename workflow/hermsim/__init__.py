"""Hermite processes of any order. Only the names in `__all__` are public.

Names are imported on first use, so that the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hermsim._version import __version__

if TYPE_CHECKING:
    from hermsim import plot
    from hermsim.analysis.comparison import compare
    from hermsim.analysis.convergence import convergence
    from hermsim.analysis.description import describe, summarize
    from hermsim.analysis.estimates import estimate
    from hermsim.analysis.fitting import fit
    from hermsim.analysis.identification import identify
    from hermsim.analysis.rates import rate
    from hermsim.errors import RunError, StoreError
    from hermsim.reports.report import report
    from hermsim.running.runner import run
    from hermsim.simulation import simulate
    from hermsim.store.results import open
    from hermsim.study.study import Study
    from hermsim.tables.table import table
    from hermsim_core import (
        ARFIMA,
        SDE,
        Accuracy,
        AccuracyWarning,
        Banded,
        Chain,
        Circulant,
        Compensated,
        Contaminated,
        Demand,
        Estimator,
        Filtered,
        GeneralizedHermite,
        Grid,
        Hermite,
        HermsimWarning,
        Lattice,
        Method,
        Model,
        Noise,
        OrnsteinUhlenbeck,
        Process,
        Projection,
        Statistic,
        Subordinated,
        accuracy,
        farima,
    )

__all__ = [
    "ARFIMA",
    "SDE",
    "Accuracy",
    "AccuracyWarning",
    "Banded",
    "Chain",
    "Circulant",
    "Compensated",
    "Contaminated",
    "Demand",
    "Estimator",
    "Filtered",
    "GeneralizedHermite",
    "Grid",
    "Hermite",
    "HermsimWarning",
    "Lattice",
    "Method",
    "Model",
    "Noise",
    "OrnsteinUhlenbeck",
    "Process",
    "Projection",
    "RunError",
    "Statistic",
    "StoreError",
    "Study",
    "Subordinated",
    "__version__",
    "accuracy",
    "compare",
    "convergence",
    "describe",
    "estimate",
    "farima",
    "fit",
    "identify",
    "open",
    "plot",
    "rate",
    "report",
    "run",
    "simulate",
    "summarize",
    "table",
]

# The other names are the core's.
_HOMES = {
    "RunError": "hermsim.errors",
    "StoreError": "hermsim.errors",
    "Study": "hermsim.study.study",
    "compare": "hermsim.analysis.comparison",
    "convergence": "hermsim.analysis.convergence",
    "describe": "hermsim.analysis.description",
    "estimate": "hermsim.analysis.estimates",
    "fit": "hermsim.analysis.fitting",
    "identify": "hermsim.analysis.identification",
    "open": "hermsim.store.results",
    "rate": "hermsim.analysis.rates",
    "report": "hermsim.reports.report",
    "run": "hermsim.running.runner",
    "simulate": "hermsim.simulation",
    "summarize": "hermsim.analysis.description",
    "table": "hermsim.tables.table",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hermsim' has no attribute {name!r}")
    if name == "plot":
        return importlib.import_module("hermsim.plot")
    found = getattr(importlib.import_module(_HOMES.get(name, "hermsim_core")), name)
    globals()[name] = found  # so that the next use of the name does not come here
    return found


def __dir__() -> list[str]:
    return __all__
