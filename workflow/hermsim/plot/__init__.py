"""Pictures. All but `fit` and `identify` draw on `ax`, or on a new figure, and return the axes."""

from hermsim.plot.curves import convergence, coverage, estimators, power, rate
from hermsim.plot.fits import fit
from hermsim.plot.identification import identify
from hermsim.plot.samples import distribution, law, paths, qq

__all__ = [
    "convergence",
    "coverage",
    "distribution",
    "estimators",
    "fit",
    "identify",
    "law",
    "paths",
    "power",
    "qq",
    "rate",
]
