"""A scheduler that someone else started."""

import contextlib
import logging
import os
from collections.abc import Iterator

from distributed import Client
from distributed.utils import silence_logging_cmgr

from hermsim.errors import RunError, cause
from hermsim.running.clusters import gateway
from hermsim.running.clusters.workers import Workers
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

CONNECT_SECONDS = 15.0


@contextlib.contextmanager
def connect(address: str) -> Iterator[Workers]:
    """Join it by its address, or by its scheduler file."""
    if address.startswith(gateway.SCHEME):
        with gateway.connect(address) as workers:
            yield workers
        return
    where = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(f"Cannot reach the scheduler at {address}. {cause(error)}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"scheduler = {show(address)} is not an address ({error}). Give one such as "
            "tcp://host:8786, or a scheduler file. For tls://, Dask's configuration must name "
            "the certificates."
        ) from None
    with silence_logging_cmgr(logging.CRITICAL), client:
        yield Workers(client)
