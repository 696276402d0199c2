"""A store in the memory of this process, for a run that was given no place.

Workers cannot see it. So a task is lent the few files that it reads, and hands back those that it
writes. That works on any cluster, and nothing is ever written to a disk.
"""

import contextlib
import threading
import uuid
from collections.abc import Iterator

SCHEME = "memory://"

Files = dict[str, bytes]  # by key

_stores: dict[str, Files] = {}  # by address
# A worker may run several tasks of one store at once, each on a thread and with files of its own.
_this_thread = threading.local()


def new_address() -> str:
    return f"{SCHEME}{uuid.uuid4().hex}"


def forget(address: str) -> None:
    """Free the memory of a store."""
    _stores.pop(address, None)


@contextlib.contextmanager
def borrowing(address: str, lent: Files) -> Iterator[Files]:
    """Let this thread see the lent files as the store. In the end this gives what it wrote."""
    files = dict(lent)
    written: Files = {}
    _this_thread.stores = {address: files}
    try:
        yield written
    finally:
        del _this_thread.stores
    written.update({key: value for key, value in files.items() if value is not lent.get(key)})


class Memory:
    """The files of one store, as a flat map from keys to bytes."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.stores: dict[str, Files] = getattr(_this_thread, "stores", _stores)
        self.files = self.stores.get(address, {})

    def get(self, key: str) -> bytes | None:
        return self.files.get(key)

    def put(self, key: str, value: bytes, durable: bool = True) -> None:
        self.stores.setdefault(self.address, self.files)[key] = value

    def create(self, key: str, value: bytes) -> None:
        """Write unless the key exists."""
        if key not in self.files:
            self.put(key, value)

    def delete(self, key: str) -> None:
        self.files.pop(key, None)

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        """The name and the size of each file in a folder."""
        for key, value in self.files.items():
            parent, _, name = key.rpartition("/")
            if parent == folder:
                yield name, len(value)

    def top_level(self) -> list[str]:
        return sorted({key.partition("/")[0] for key in self.files})
