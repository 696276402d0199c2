"""A prefix in an object store as a flat map from keys to bytes, patient with passing faults."""

import os
import random
import re
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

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

_clients: dict[tuple[str, Environment], Any] = {}
_reached: set[tuple[str, Environment]] = set()


def _environment() -> Environment:
    prefixes = ("AWS_", "GOOGLE_", "AZURE_")
    return tuple(item for item in os.environ.items() if item[0].startswith(prefixes))


def _new_client(url: str, settings: dict[str, str]) -> Any:
    """Credentials come from each process's own environment, so none enter a graph or a store."""
    try:
        from obstore.store import from_url
    except ImportError:
        raise InputError(
            f"store = {url!r} needs obstore. Install hermsim's `cloud` extra."
        ) from None
    # obstore's own retries cannot tell a wrong address from an outage, nor renew a key.
    options: dict[str, Any] = {"retry_config": {"max_retries": 0}}
    if not url.startswith("s3:"):
        return from_url(url, **options)
    if settings.get("AWS_ENDPOINT_URL", settings.get("AWS_ENDPOINT", "")).startswith("http:"):
        options["client_options"] = {"allow_http": True}
    named = settings.keys() & {"AWS_PROFILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"}
    has_profile = named or Path("~/.aws").expanduser().exists()
    if has_profile and "AWS_ACCESS_KEY_ID" not in settings:
        from obstore.auth.boto3 import Boto3CredentialProvider

        # boto3 renews a token ten minutes before its end, so it must be asked more often.
        options["credential_provider"] = Boto3CredentialProvider(ttl=timedelta(minutes=5))
    return from_url(url, **options)


def _status(error: Exception) -> int | None:
    """The HTTP status, which obstore gives only in its message."""
    found = re.search(r"status code: (\d{3})", str(error))
    return int(found[1]) if found else None


def _patience(error: Exception, was_reached: bool) -> float:
    """For how many seconds a request that failed with this error is tried again."""
    status = _status(error)
    text = str(error)
    if status is None:
        if not re.search("HTTP error|error sending request|HttpError", text):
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

    def _request(self, send: Callable[[Any], R]) -> R:
        started = time.monotonic()
        pause = 0.1
        while True:
            place = (self.url, _environment())
            client = _clients.get(place)
            if client is None:
                client = _clients[place] = _new_client(self.url, dict(place[1]))
            try:
                answer = send(client)
            except Exception as error:
                allowed = _patience(error, self.was_reached or place in _reached)
                if time.monotonic() - started >= allowed:
                    raise
                if _status(error) in (400, 401, 403):
                    _clients.pop(place, None)  # so that the credentials are read afresh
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
        self._request(lambda client: client.put(key, value))

    def _put_if_absent(self, key: str, value: bytes) -> bool:
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        try:
            self._request(lambda client: client.put(key, value, mode="create"))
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
