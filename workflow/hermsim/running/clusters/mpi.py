"""The ranks of an MPI launch as a cluster."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, Security

from hermsim.running.clusters.workers import LOOPBACK, Workers, optional_module
from hermsim_core.checks import InputError

# Rank 0 schedules and rank 1 is the client.
_OTHER_RANKS = 2


def _shared_certificate(world: Any) -> dict[str, Any]:
    """Dask's settings for a new certificate, which the ranks get through MPI and never a file."""
    made = Security.temporary().get_tls_config_for_role("client") if world.rank == 0 else None
    pair = world.bcast(made, root=0)
    settings = {"require-encryption": True, "tls.ca-file": pair["ca_file"]}
    for role in ("scheduler", "worker", "client"):
        settings[f"tls.{role}.cert"] = pair["cert"]
        settings[f"tls.{role}.key"] = pair["key"]
    return {f"distributed.comm.{key}": value for key, value in settings.items()}


@contextlib.contextmanager
def join(given: dict[str, Any]) -> Iterator[Workers]:
    """Rank 1 goes on as the client. The others do their part, and then exit."""
    world = optional_module("mpi4py.MPI").COMM_WORLD
    dask_mpi = optional_module("dask_mpi")
    if world.size <= _OTHER_RANKS:
        raise InputError(
            f"MPI has {world.size} ranks, and needs 3 or more. Start with mpiexec -n 4."
        )
    options = {"dashboard": False, "dashboard_address": LOOPBACK, **given}
    options["worker_options"] = {"dashboard_address": LOOPBACK, **given.get("worker_options", {})}
    settings = {}
    if options.pop("security", "protocol" not in options):
        settings = _shared_certificate(world)
        options["protocol"] = "tls"
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with dask.config.set(settings):
        if not dask_mpi.initialize(**options, exit=False):
            raise SystemExit(0)
        try:
            with Client(set_as_default=False) as client:
                # A worker that joined after the run had ended would never be told to stop.
                client.wait_for_workers(world.size - _OTHER_RANKS)
                yield Workers(client)
        finally:
            dask_mpi.send_close_signal()
