"""Where a store is: a local folder, an object-store URL, or the memory of this process."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import SplitResult, urlsplit
from urllib.request import url2pathname

from hermsim.errors import StoreError, cause
from hermsim.store import memory
from hermsim.store.bucket import Bucket
from hermsim.store.folder import Folder, current_folder
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

_SCHEMES = ("s3", "gs", "az", "abfs", "abfss")


def _split(text: str) -> SplitResult:
    """A URL's parts, unless some of it would be dropped or is a secret."""
    has_login = re.search(r"://.*:.*@", text) or re.match(r"(?!abfs|file)\w+://[^/]*@", text)
    if has_login or "?" in text:
        # The text is not repeated, as it may hold a key.
        raise InputError(
            "The store's URL has credentials or a query in it. Remove them, and put the "
            "credentials in the environment."
        )
    if "#" in text:
        raise InputError(
            f"store = {text!r} has a '#', where a URL ends: it would be the store "
            f"{text.partition('#')[0]!r}. Choose a name without one."
        )
    if re.search(r"[\x00-\x1f]|\s$", text):
        raise InputError(f"store = {text!r} has a line break, a tab or a last space. Remove it.")
    try:
        return urlsplit(text)
    except ValueError as error:
        raise InputError(f"store = {text!r} is not a URL ({error}). Correct it.") from None


def _file_path(text: str, parts: SplitResult) -> str:
    if parts.netloc.lower() not in ("", "localhost"):
        raise InputError(
            f"store = {text!r} names the host {parts.netloc!r}, but a file URL only reaches this "
            "machine. Give the path at which that folder is mounted here."
        )
    return os.path.abspath(url2pathname(parts.path or "/"))


def _object_url(text: str, parts: SplitResult) -> str:
    if parts.scheme not in _SCHEMES:
        raise InputError(
            f"store = {text!r} is of an unknown kind. Give a path, or a URL that starts with "
            f"{', '.join(scheme + '://' for scheme in _SCHEMES)}."
        )
    if not parts.netloc or ":" in parts.netloc:
        raise InputError(
            f"store = {text!r} does not start with a bucket. Write {parts.scheme}://bucket/name, "
            "and put the service's address in AWS_ENDPOINT_URL."
        )
    path = parts.path.rstrip("/")
    if {"", ".", ".."} & set(path.lower().replace("%2e", ".").split("/")[1:]):
        raise InputError(f"store = {text!r} has an empty part, '.' or '..' in it. Remove it.")
    return f"{parts.scheme}://{parts.netloc}{path}"


@dataclass(frozen=True)
class Location:
    """A flat map from keys to bytes, whose errors name the store."""

    address: str
    # Whether the address is known to be right, so that silence is an outage and is waited out.
    was_reached: bool = field(default=False, compare=False)

    @classmethod
    def parse(cls, given: Any) -> Self:
        text = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(text, str) or not text.strip() or "\0" in text:
            raise InputError(f"store = {show(given)} is not a place. Give a path or a URL.")
        # `Path` turns s3://bucket into s3:/bucket, which must not become a local folder.
        text = re.sub(rf"^({'|'.join(_SCHEMES)}):/(?!/)", r"\1://", text, flags=re.IGNORECASE)
        if not re.match(r"\s*([A-Za-z][\w+.-]+://|file:/)", text):
            return cls(os.path.abspath(os.path.expanduser(text)))
        parts = _split(text.lstrip())
        return cls(_file_path(text, parts) if parts.scheme == "file" else _object_url(text, parts))

    @classmethod
    def in_memory(cls) -> Self:
        """A new place in the memory of this process."""
        return cls(memory.new_address())

    def __str__(self) -> str:
        return self.address

    @property
    def is_local(self) -> bool:
        return os.path.isabs(self.address)

    @property
    def is_in_memory(self) -> bool:
        return self.address.startswith(memory.SCHEME)

    def _backend(self) -> Folder | Bucket | memory.Memory:
        if self.is_local:
            return Folder(current_folder(self.address))
        if self.is_in_memory:
            return memory.Memory(self.address)
        return Bucket(self.address, self.was_reached)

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
            return self._backend().get(key)

    def put(self, key: str, value: bytes, durable: bool = True) -> None:
        """Write atomically. If `durable`, the value has reached the disk when this returns."""
        with self.reaching("write to"):
            self._backend().put(key, value, durable)

    def create(self, key: str, value: bytes) -> None:
        """Write unless the key exists."""
        with self.reaching("write to"):
            self._backend().create(key, value)

    def delete(self, key: str) -> None:
        with self.reaching("write to"):
            self._backend().delete(key)

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        """The name and the size of each file in a folder."""
        with self.reaching("list"):
            yield from self._backend().sizes(folder)

    def top_level(self) -> list[str]:
        """What is there, apart from a first write that was cut off."""
        with self.reaching("list"):
            names = self._backend().top_level()
        return [name for name in names if not re.fullmatch(r"zarr\..*\.partial", name)]
