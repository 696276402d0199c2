"""What a run needs of a cluster."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import Client

from hermsim.errors import cause
from hermsim_core.checks import InputError

# Dashboards have no password, so they are not shown to the network. The port is any free one.
LOOPBACK = "127.0.0.1:0"


class Workers(NamedTuple):
    client: Client
    # Called every second or so, with the number of tasks that have been finished.
    tend: Callable[[int], None] = lambda finished: None


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"This cluster needs {name} ({cause(error)}). Install hermsim's `hpc` extra, and for "
            "MPI an MPI library."
        ) from None
