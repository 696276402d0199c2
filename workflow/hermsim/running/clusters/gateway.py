"""Clusters of a Dask Gateway: one that is started for the run, or one that is already there."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

import dask
from distributed import Client, SchedulerPlugin
from distributed.utils import silence_logging_cmgr

from hermsim.errors import RunError, cause
from hermsim.running.clusters.workers import Workers, check_scheduler, optional_module
from hermsim.study.tables import table
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import one_line, show
from hermsim_core.support.values import whole

KEYS = ("type", "address", "proxy_address", "workers", "options")
SCHEME = "gateway://"
_MOST_WORKERS = 100_000
# Dask asks for as many workers as would do the waiting tasks in five seconds. A task takes about
# one second, so twice five of them must wait for each worker that the cluster may grow to.
_TASKS_PER_WANTED_WORKER = 10
_ASKING_SECONDS = 0.5


class _StopWithoutClient(SchedulerPlugin):
    """Ends the cluster when the run's client is gone, as a killed client cannot do that itself."""

    def __init__(self, client_id: str) -> None:
        self.client_id = client_id

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client_id:
            scheduler.loop.add_callback(scheduler.close)


@contextlib.contextmanager
def _asking(gateway: Any, action: str) -> Iterator[None]:
    """Turn whatever a request to the gateway raises into an error that names the gateway."""
    try:
        yield
    except (InputError, RunError):
        raise
    except ValueError as error:  # this is how it refuses an option, or a name that it does not know
        raise InputError(
            f"The gateway at {gateway.address} refused to {action}: {one_line(error)}"
        ) from None
    except Exception as error:
        raise RunError(
            f"Cannot {action} at the gateway {gateway.address}. {cause(error)}"
        ) from error


@contextlib.contextmanager
def _gateway(address: str | None, proxy_address: str | int | None) -> Iterator[Any]:
    """The gateway. What is not given, and always the login, comes from Dask's configuration."""
    dask_gateway = optional_module("dask_gateway")
    address = address or dask.config.get("gateway.address", None)
    if not address:
        raise InputError(
            'The gateway\'s address is not known. Put address = "https://…" in the cluster file, '
            "or set DASK_GATEWAY__ADDRESS."
        )
    if "@" in address:
        # The address is not repeated, as it may hold a password.
        raise InputError(
            "The gateway's address has a login in it. Put that in Dask's configuration."
        )
    if not address.startswith(("http://", "https://", "{")):  # Dask fills in a {VARIABLE}
        raise InputError(
            f"The gateway's address {show(address)} must start with https:// or http://."
        )

    class Gateway(dask_gateway.Gateway):  # type: ignore[name-defined, misc]
        def __del__(self) -> None:
            """The library would close it a second time, and print a traceback."""

    with silence_logging_cmgr(logging.CRITICAL), Gateway(address, proxy_address) as gateway:
        yield gateway


@contextlib.contextmanager
def _joined(gateway: Any, name: str) -> Iterator[Workers]:
    """A client of the cluster of this name, once it is running. Leaving does not stop it."""
    with contextlib.ExitStack() as stack:
        with _asking(gateway, f"join the cluster {name}"):
            # The gateway itself gives up a cluster that takes too long to start.
            while (cluster := gateway.get_cluster(name)).status.name == "PENDING":
                time.sleep(_ASKING_SECONDS)
            if cluster.status.name != "RUNNING":
                raise RunError(
                    f"The cluster {name} is not running: its state is {cluster.status.name}. The "
                    "gateway's log may say why."
                )
            client = Client(
                cluster.scheduler_address, security=cluster.security, set_as_default=False
            )
            stack.enter_context(client)
        try:
            yield Workers(client, dashboard=cluster.dashboard_link)
        except RunError as error:
            if client.status != "running":
                error.add_note(f"The gateway's log of the cluster {name} may say why.")
            raise


def _stop(gateway: Any, name: str) -> None:
    try:
        gateway.stop_cluster(name)
    except Exception as error:
        warn(
            f"The gateway at {gateway.address} could not be told to stop the cluster {name} "
            f"({cause(error)}). Check that it has stopped."
        )


def _text(key: str, given: Any) -> str | None:
    if given is not None and not isinstance(given, str):
        raise InputError(f"{key} = {show(given)} is not an address. Give it as text.")
    return given


@dataclass(frozen=True)
class GatewayFile:
    """A cluster to ask a gateway for. It adapts to the work if `fewest` is below `most`."""

    address: str | None
    proxy_address: str | int | None
    fewest: int
    most: int
    options: dict[str, Any]

    @classmethod
    def from_table(cls, content: Mapping[str, Any]) -> Self:
        workers = content.get("workers", 1)
        if isinstance(workers, Mapping):
            limits = table("workers", workers, ["minimum", "maximum"])
            if "maximum" not in limits:
                raise InputError("workers has no maximum. Write workers = { maximum = 20 }.")
            most = whole("maximum", limits["maximum"], 1, _MOST_WORKERS)
            fewest = whole("minimum", limits.get("minimum", 0), 0, most)
        else:
            fewest = most = whole("workers", workers, 1, _MOST_WORKERS)
        options = content.get("options", {})
        if not isinstance(options, Mapping):
            raise InputError(f"options = {show(options)} is not a table. Write [options].")
        proxy = content.get("proxy_address")
        if not isinstance(proxy, int):  # a number is a port on the gateway's host
            proxy = _text("proxy_address", proxy)
        return cls(_text("address", content.get("address")), proxy, fewest, most, dict(options))

    @contextlib.contextmanager
    def start(self) -> Iterator[Workers]:
        """Start the cluster, and stop it however the run ends."""
        with contextlib.ExitStack() as stack:
            gateway = stack.enter_context(_gateway(self.address, self.proxy_address))
            with _asking(gateway, "start a cluster"):
                # Each gateway offers options of its own.
                options = gateway.cluster_options()
                options.update(table("this gateway's [options]", self.options, list(options)))
                name = gateway.submit(options)
            stack.callback(_stop, gateway, name)
            workers = stack.enter_context(_joined(gateway, name))
            check_scheduler(workers.client)
            workers.client.register_plugin(_StopWithoutClient(workers.client.id))
            with _asking(gateway, "start workers"):
                if self.fewest == self.most:
                    gateway.scale_cluster(name, self.most)
                else:
                    gateway.adapt_cluster(name, minimum=self.fewest, maximum=self.most)
                    workers = workers._replace(backlog=_TASKS_PER_WANTED_WORKER * self.most)
            yield workers


@contextlib.contextmanager
def connect(scheduler_address: str) -> Iterator[Workers]:
    """Join a running cluster, given as gateway://host:port/name. It is left running."""
    optional_module("dask_gateway")  # it adds its defaults to Dask's configuration
    parts = urlsplit(scheduler_address)
    name = parts.path.strip("/")
    if not name or not parts.netloc or "@" in parts.netloc:
        raise InputError(
            "The scheduler's address is not of the form gateway://host:port/name. Give the "
            "cluster's scheduler_address."
        )
    # Only the gateway has the cluster's certificate. It usually answers on the scheduler's port,
    # but a password or a token is never sent to an address that we have guessed.
    address = dask.config.get("gateway.address", None)
    if not address and dask.config.get("gateway.auth") == {"type": "basic", "kwargs": {}}:
        address = f"{'https' if parts.port == 443 else 'http'}://{parts.netloc}"
    if not address:
        raise InputError("The gateway's address is not known. Set DASK_GATEWAY__ADDRESS.")
    with _gateway(address, parts.netloc) as gateway, _joined(gateway, name) as workers:
        yield workers
