"""A prefix in an object store as a flat map from keys to bytes, patient with passing faults."""

import os
import random
import re
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, TypeVar

from hermsim.store.endpoints import store_options
from hermsim_core.checks import InputError

R = TypeVar("R")
Environment = tuple[tuple[str, str], ...]

# How long a request is tried again, in seconds: after a fault that is likely to pass, and after
# one that is likely to be a wrong address or key.
PATIENCE = 150.0
SHORT_PATIENCE = 1.5
_LONGEST_PAUSE = 8.0
# Without conditional writes, racing runs are given this long to write over each other.
SETTLING_SECONDS = 3.0
# A request may take this long, and a write at least a second for each 100 kB, as on a slow uplink
# that workers share. A read does not know its size, so it gets twice as long after each timeout.
TIMEOUT = 30.0
_SLOWEST_BYTES_PER_SECOND = 100_000

# obstore fixes the timeout when it makes a client, so there is one for each timeout.
_clients: dict[tuple[str, Environment, float], Any] = {}
_reached: set[tuple[str, Environment]] = set()


def _environment() -> Environment:
    prefixes = ("AWS_", "GOOGLE_", "AZURE_")
    return tuple(item for item in os.environ.items() if item[0].startswith(prefixes))


def _timeout(size: int) -> float:
    """The seconds for a request of so many bytes, rounded up so that few clients are made."""
    seconds = TIMEOUT
    while seconds < size / _SLOWEST_BYTES_PER_SECOND:
        seconds *= 2
    return seconds


def _new_client(url: str, variables: dict[str, str], timeout: float) -> Any:
    try:
        from obstore.store import from_url
    except ImportError:
        raise InputError(
            f"store = {url!r} needs obstore. Install hermsim's `cloud` extra."
        ) from None
    options = store_options(url, variables)
    options["client_options"].setdefault("timeout", timedelta(seconds=timeout))
    # obstore's own retries cannot tell a wrong address from an outage, nor renew a key.
    return from_url(url, retry_config={"max_retries": 0}, **options)


def _status(error: Exception) -> int | None:
    """The HTTP status, which obstore gives only in its message."""
    found = re.search(r"status code: (\d{3})", str(error))
    return int(found[1]) if found else None


def _patience(error: Exception, was_reached: bool) -> float:
    """For how many seconds a request that failed with this error is tried again."""
    status = _status(error)
    text = str(error)
    if status is None:
        # A "builder error" is a request that could not even be made.
        is_network = re.search("HTTP error|error sending request|HttpError", text)
        if not is_network or "builder error" in text:
            return 0.0
        never_connected = re.search(r"\bConnect\b|dns error|refused", text)
        return SHORT_PATIENCE if never_connected and not was_reached else PATIENCE
    # These are a timeout, throttling, and any fault of the server but "not implemented".
    if status in (408, 429) or (status >= 500 and status != 501) or "RequestConflict" in text:
        return PATIENCE
    if re.search("Expired|TokenRefreshRequired|RequestTimeout", text) and was_reached:
        return PATIENCE  # whatever renews the credential may take a while
    # A refused credential gets a brief second chance, in which it is read afresh.
    return SHORT_PATIENCE if status in (400, 401, 403) else 0.0


class Bucket:
    """The files under a URL. A request that fails for a passing reason is tried again."""

    def __init__(self, url: str, was_reached: bool = False) -> None:
        self.url = url
        self.was_reached = was_reached  # by the run's client, so the address is right

    def _request(self, send: Callable[[Any], R], size: int = 0) -> R:
        """Send a request of `size` bytes until it is answered, or patience runs out."""
        timeout = _timeout(size)
        # The sending itself must not use up the patience for a large request.
        started = time.monotonic()
        extra_seconds = timeout - TIMEOUT
        pause = 0.1
        while True:
            place = (self.url, _environment())
            key = (*place, timeout)
            client = _clients.get(key)
            if client is None:
                client = _clients[key] = _new_client(self.url, dict(place[1]), timeout)
            sent = time.monotonic()
            try:
                answer = send(client)
            except Exception as error:
                allowed = _patience(error, self.was_reached or place in _reached)
                now = time.monotonic()
                if not allowed or now - started >= allowed + min(extra_seconds, now - sent):
                    raise
                if now - sent >= timeout:
                    timeout *= 2
                if _status(error) in (400, 401, 403):
                    _clients.pop(key, None)  # so that the credentials are read afresh
                # A thousand workers must not all come back at the same moment.
                time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                _reached.add(place)
                return answer

    def get(self, key: str) -> bytes | None:
        try:
            return self._request(lambda client: bytes(client.get(key).bytes()))
        except FileNotFoundError:
            return None

    def put(self, key: str, value: bytes, durable: bool = True) -> None:
        """Write a value. It is always durable once the service has answered."""
        # Parts of an upload would outlive a kill, hidden and billed. On Azure, two writers of one
        # key would also spoil each other's parts.
        self._request(lambda client: client.put(key, value, use_multipart=False), len(value))

    def _put_if_absent(self, key: str, value: bytes) -> bool:
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        try:
            self._request(lambda client: client.put(key, value, mode="create"), len(value))
        except (AlreadyExistsError, PreconditionError):
            return False
        return True

    def _has_conditional_writes(self) -> bool:
        """Whether the service can write only if a key is absent. Some refuse or ignore that."""
        from obstore.exceptions import BaseError

        probe = f"zarr.{uuid.uuid4().hex}.partial"
        self.put(probe, b"probe")
        try:
            return not self._put_if_absent(probe, b"probe")
        except (BaseError, NotImplementedError):
            return False
        finally:
            self._forget(probe)

    def _forget(self, key: str) -> None:
        """Delete a key if the credentials allow it."""
        from obstore.exceptions import BaseError

        try:
            self.delete(key)
        except BaseError:  # a key that may write need not be allowed to delete
            return

    def create(self, key: str, value: bytes) -> None:
        """Write unless the key exists. Of several writers, all then read the same value."""
        if self._has_conditional_writes():
            self._put_if_absent(key, value)
            return
        if self.get(key) is None:
            self.put(key, value)
        time.sleep(SETTLING_SECONDS)

    def delete(self, key: str) -> None:
        try:
            self._request(lambda client: client.delete(key))
        except FileNotFoundError:
            return

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        """The name and the size of each object in a folder."""

        def listing(client: Any) -> list[tuple[str, int]]:
            pages = client.list(folder, chunk_size=1000)
            return [(each["path"], each["size"]) for page in pages for each in page]

        for key, size in self._request(listing):
            yield key.removeprefix(f"{folder}/"), size

    def top_level(self) -> list[str]:
        found = self._request(lambda client: client.list_with_delimiter())
        return [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
