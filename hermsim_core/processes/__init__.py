"""What is drawn. Each module but `base` defines subclasses of `Process`.

Pickles of earlier releases look for the Hermite processes here.
"""

from hermsim_core.processes.base import Process, require_process
from hermsim_core.processes.hermite import GeneralizedHermite, Hermite, HermiteProcess, is_hermite

__all__ = [
    "GeneralizedHermite",
    "Hermite",
    "HermiteProcess",
    "Process",
    "is_hermite",
    "require_process",
]
