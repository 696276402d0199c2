"""What a store's folder does on macOS and Windows. Their calls are imitated, and not run."""

import errno
import fcntl
import os
import types
from pathlib import Path, PureWindowsPath

import pytest

from hermsim.running import preparation
from hermsim.store import folder
from hermsim.store.folder import Folder
from hermsim.store.location import Location

FULL_SYNC = 51


def pretend(platform, monkeypatch):
    monkeypatch.setattr(folder, "sys", types.SimpleNamespace(platform=platform))


@pytest.mark.parametrize("can_flush", [True, False])
def test_on_macos_the_drive_is_flushed_if_it_can_be(can_flush, tmp_path, monkeypatch):
    flushed, synced = [], []

    def control(descriptor, request):
        if not can_flush or request != FULL_SYNC:
            raise OSError(errno.ENOTSUP, "Operation not supported")
        flushed.append(os.fstat(descriptor).st_ino)

    pretend("darwin", monkeypatch)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", FULL_SYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    Folder(str(tmp_path)).put("chunk", b"values")
    both = [(tmp_path / "chunk").stat().st_ino, tmp_path.stat().st_ino]
    assert (flushed, synced) == ((both, []) if can_flush else ([], both))


def busy_at_first(method, times, monkeypatch):
    """Have a method of paths fail so many times, as it does while the file is open elsewhere."""
    real = getattr(Path, method)
    refusals = iter(range(times))

    def busy(*arguments):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return real(*arguments)

    monkeypatch.setattr(Path, method, busy)


def test_on_windows_an_open_file_is_waited_for(tmp_path, monkeypatch):
    pretend("win32", monkeypatch)
    busy_at_first("replace", 3, monkeypatch)
    busy_at_first("read_bytes", 3, monkeypatch)
    Folder(str(tmp_path)).put("chunk", b"values")
    assert Folder(str(tmp_path)).get("chunk") == b"values"


@pytest.mark.parametrize(("platform", "times"), [("win32", 1000), ("linux", 1)])
def test_a_lasting_refusal_is_reported(platform, times, tmp_path, monkeypatch):
    pretend(platform, monkeypatch)
    monkeypatch.setattr(folder, "BUSY_SECONDS", 0.05)
    busy_at_first("replace", times, monkeypatch)
    with pytest.raises(RuntimeError, match=r"Cannot write to the store .* another process"):
        Location(str(tmp_path)).put("chunk", b"values")
    assert os.listdir(tmp_path) == []


class OnAMissingDrive(PureWindowsPath):
    def exists(self):
        return False


def test_a_missing_drive_is_named(study, monkeypatch):
    monkeypatch.setattr(preparation, "Path", OnAMissingDrive)
    monkeypatch.setattr(Location, "is_local", True)
    with pytest.raises(ValueError, match=r"is on Q:\\, and there is no such drive"):
        preparation.check_disk(Location(r"Q:\runs\results.zarr"), study)
