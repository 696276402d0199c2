"""What a run needs of a cluster."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import Client
from distributed.utils import format_dashboard_link

from hermsim.errors import RunError, cause
from hermsim_core.checks import InputError

# Dashboards have no password, so they are not shown to the network. The port is any free one.
LOOPBACK = "127.0.0.1:0"


class Workers(NamedTuple):
    client: Client
    # Called every second or so, with the number of tasks that have been finished.
    tend: Callable[[int], None] = lambda finished: None
    dashboard: str | None = None  # its address, if the run started the scheduler
    backlog: int = 0  # so many tasks must wait at the scheduler for the cluster to grow


def dashboard_link(cluster: Any) -> str:
    """The address of a cluster's dashboard.

    Dask's own link names the scheduler's host, where a dashboard on loopback does not answer.
    """
    server = cluster.scheduler.http_server
    if server.address in ("0.0.0.0", "::"):  # it listens on every interface
        return str(cluster.dashboard_link)
    return str(format_dashboard_link(server.address, server.port))


def _answer() -> None:
    """A process that can be sent this function has hermsim."""


def check_scheduler(client: Client) -> None:
    """Refuse a scheduler that cannot read hermsim's tasks."""
    try:
        client.run_on_scheduler(_answer)
    except (ImportError, AttributeError) as error:
        raise RunError(
            f"The scheduler cannot take part ({cause(error)}). Install this version of hermsim on "
            "the scheduler and on every worker."
        ) from None


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        extra = (
            "`cloud` extra" if name == "dask_gateway" else "`hpc` extra, and for MPI an MPI library"
        )
        raise InputError(
            f"This cluster needs {name} ({cause(error)}). Install hermsim's {extra}."
        ) from None
