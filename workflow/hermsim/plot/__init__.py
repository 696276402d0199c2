"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from hermsim.plot.answers import coverage, distribution, power
from hermsim.plot.errors import convergence, estimators
from hermsim.plot.samples import law, paths

__all__ = ["convergence", "coverage", "distribution", "estimators", "law", "paths", "power"]
