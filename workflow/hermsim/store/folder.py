"""A local folder as a flat map from keys to bytes, safe against kills and power cuts."""

import contextlib
import errno
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

R = TypeVar("R")

# What file systems answer if they have no hard links, or cannot sync.
_UNSUPPORTED = {errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EMLINK, errno.EXDEV}
# On Windows, another process is given this long to close a file that is in the way.
BUSY_SECONDS = 10.0

# The folder inside a store in which its replacement is made, and that replacement once complete.
WORK = "hermsim-overwrite"
FINISHED = "finished"


def current_folder(store: str) -> str:
    """The folder that holds a store's files: its own, or a replacement that is being moved in."""
    finished = os.path.join(store, WORK, FINISHED)
    return finished if os.path.isdir(finished) else store


def once_closed(action: Callable[[], R]) -> R:
    """Rename or read a file, which Windows refuses while another process has it open."""
    end = time.monotonic() + BUSY_SECONDS
    while sys.platform == "win32" and time.monotonic() < end:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There `fsync` leaves the data in the drive's cache. Not every file system can do better.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_file(file: Path) -> None:
    """Flush a file that was written without `durable` to the disk."""
    with file.open("ab") as handle:
        _sync(handle.fileno())


def sync_folder(folder: Path) -> None:
    """Flush a folder's list of names to the disk, so that a new file survives a power cut."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        if folder.parent != folder:  # a drive that does not exist is its own parent
            _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def _write_new(file: Path, value: bytes, durable: bool) -> None:
    with file.open("xb") as handle:
        handle.write(value)
        if durable:
            handle.flush()
            _sync(handle.fileno())


class Folder:
    def __init__(self, path: str) -> None:
        self.path = Path(path)

    def get(self, key: str) -> bytes | None:
        try:
            return once_closed((self.path / key).read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    @contextlib.contextmanager
    def _scratch(self, target: Path, value: bytes, durable: bool) -> Iterator[Path]:
        """A whole copy of the value beside the target, under a name that is never read."""
        _make_folder(target.parent)
        scratch = target.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            _write_new(scratch, value, durable)
            yield scratch
        finally:
            scratch.unlink(missing_ok=True)
        if durable:
            sync_folder(target.parent)

    def put(self, key: str, value: bytes, durable: bool = True) -> None:
        """Write atomically. If `durable`, the value is on the disk when this returns."""
        with self._scratch(self.path / key, value, durable) as scratch:
            once_closed(lambda: scratch.replace(self.path / key))

    def create(self, key: str, value: bytes) -> None:
        """Write unless the key exists. The first of several writers wins."""
        target = self.path / key
        with self._scratch(target, value, True) as scratch, contextlib.suppress(FileExistsError):
            try:
                os.link(scratch, target)
            except OSError as error:
                if error.errno not in _UNSUPPORTED:
                    raise
                # Without hard links the file is empty for a moment, and readers wait for it.
                _write_new(target, value, durable=True)

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        """The name and the size of each file in a folder."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path / folder) as entries:
            for entry in entries:
                try:
                    yield entry.name, entry.stat().st_size
                except FileNotFoundError:  # a scratch file has just taken its name
                    continue

    def top_level(self) -> list[str]:
        if self.path.is_dir():
            return os.listdir(self.path)
        return [str(self.path)] if os.path.lexists(self.path) else []
