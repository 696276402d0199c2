"""Pictures. All but `fit` draw on `ax`, or on a new figure, and return the axes."""

from hermsim.plot.answers import coverage, distribution, power
from hermsim.plot.errors import convergence, estimators
from hermsim.plot.fits import fit
from hermsim.plot.samples import law, paths

__all__ = ["convergence", "coverage", "distribution", "estimators", "fit", "law", "paths", "power"]
