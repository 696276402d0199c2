"""A local folder or an object-store URL, as a flat map from keys to bytes."""

import contextlib
import functools
import os
import re
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit
from urllib.request import url2pathname

from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, ObjectStore

from hermsim.errors import StoreError, cause
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

_SCHEMES = ("s3", "gs", "az", "abfs", "abfss")


@functools.lru_cache(maxsize=8)
def _object_store(url: str, environment: tuple[tuple[str, str], ...]) -> Any:
    """Credentials come from each process's own environment, so none enter a graph or a store."""
    try:
        from obstore.store import from_url
    except ImportError:
        raise InputError(
            f"store = {url!r} needs obstore. Install hermsim's `cloud` extra."
        ) from None
    settings = dict(environment)
    options: dict[str, Any] = {
        "retry_config": {"max_retries": 6, "retry_timeout": timedelta(seconds=60)}
    }
    if url.startswith("s3:"):
        if settings.get("AWS_ENDPOINT_URL", settings.get("AWS_ENDPOINT", "")).startswith("http:"):
            options["client_options"] = {"allow_http": True}
        has_profile = settings.keys() & {"AWS_PROFILE", "AWS_SHARED_CREDENTIALS_FILE"}
        if "AWS_ACCESS_KEY_ID" not in settings and (
            has_profile or Path("~/.aws").expanduser().exists()
        ):
            from obstore.auth.boto3 import Boto3CredentialProvider

            options["credential_provider"] = Boto3CredentialProvider()
    return from_url(url, **options)


@dataclass(frozen=True)
class Location:
    address: str

    @classmethod
    def parse(cls, given: Any) -> Self:
        text = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"store = {show(given)} is not a place. Give a path or a URL.")
        # `Path` turns s3://bucket into s3:/bucket, which must not become a local folder.
        text = re.sub(rf"^({'|'.join(_SCHEMES)}):/(?!/)", r"\1://", text)
        if not re.match(r"\w\w+://", text):
            return cls(os.path.abspath(os.path.expanduser(text)))
        parts = urlsplit(text)
        if parts.scheme == "file":
            return cls(url2pathname(parts.path))
        if (
            parts.query
            or re.search(r"://.*:.*@", text)
            or ("@" in parts.netloc and parts.scheme[:4] != "abfs")
        ):
            raise InputError(
                "The store's URL has credentials or a query in it. Remove them, and put the "
                "credentials in the environment."
            )
        if parts.scheme not in _SCHEMES:
            raise InputError(
                f"store = {text!r} is of an unknown kind. Give a path, or a URL that starts with "
                f"{', '.join(scheme + '://' for scheme in _SCHEMES)}."
            )
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.address

    @property
    def is_local(self) -> bool:
        return os.path.isabs(self.address)

    def zarr(self, writable: bool = False) -> ZarrStore:
        if self.is_local:
            return LocalStore(self.address, read_only=not writable)
        prefixes = ("AWS_", "GOOGLE_", "AZURE_")
        environment = tuple(item for item in os.environ.items() if item[0].startswith(prefixes))
        return ObjectStore(_object_store(self.address, environment), read_only=not writable)

    @contextlib.contextmanager
    def reaching(self, action: str) -> Iterator[None]:
        """Turn whatever the storage library raises into an error that names the store."""
        try:
            yield
        except (InputError, StoreError):
            raise
        except Exception as error:
            raise StoreError(f"Cannot {action} the store {self}. {cause(error)}") from error

    def get(self, key: str) -> bytes | None:
        with self.reaching("read"):
            if self.is_local and not os.path.isdir(self.address):
                return None
            found = sync(self.zarr().get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def put(self, key: str, value: bytes, replace: bool = True) -> None:
        """Write atomically. Without `replace`, the first of several writers wins."""
        with self.reaching("write to"):
            store = self.zarr(writable=True)
            sync(
                (store.set if replace else store.set_if_not_exists)(
                    key, cpu.Buffer.from_bytes(value)
                )
            )

    def delete(self, key: str) -> None:
        with self.reaching("write to"):
            sync(self.zarr(writable=True).delete(key))

    def each_key(self, prefix: str, visit: Callable[[str], None]) -> None:
        async def walk(keys: AsyncIterator[str]) -> None:
            async for key in keys:
                visit(key)

        with self.reaching("list"):
            sync(walk(self.zarr().list_prefix(prefix)))

    def top_level(self) -> list[str]:
        """What is there, apart from a first write that was cut off."""

        async def collect() -> list[str]:
            return [name async for name in self.zarr().list_dir("")]

        if self.is_local and not os.path.isdir(self.address):
            return [self.address] if os.path.lexists(self.address) else []
        with self.reaching("list"):
            return [
                name for name in sync(collect()) if not re.fullmatch(r"zarr\..*\.partial", name)
            ]
