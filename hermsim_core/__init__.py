"""The mathematics of hermsim: NumPy in, NumPy out. Only the names listed here are public."""

from hermsim_core.accuracy import Accuracy, accuracy
from hermsim_core.checks import AccuracyWarning, HermsimWarning
from hermsim_core.estimators.base import Estimator
from hermsim_core.farima import farima
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.methods.banded import Banded
from hermsim_core.methods.base import Demand, Method
from hermsim_core.methods.circulant import Circulant
from hermsim_core.methods.compensated import Compensated
from hermsim_core.methods.lattice import Lattice
from hermsim_core.methods.projection import Projection
from hermsim_core.models.base import Model
from hermsim_core.models.chain import Chain
from hermsim_core.models.contaminated import Contaminated
from hermsim_core.models.filtered import Filtered
from hermsim_core.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from hermsim_core.models.sde import SDE
from hermsim_core.processes import GeneralizedHermite, Hermite, Process
from hermsim_core.processes.arfima import ARFIMA
from hermsim_core.processes.subordinated import Subordinated
from hermsim_core.sampling import sample
from hermsim_core.statistics.base import Statistic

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
    "Statistic",
    "Subordinated",
    "accuracy",
    "farima",
    "sample",
]
