"""The memory of this process: how much it may use, and how much it keeps once that is freed."""

import contextlib
import ctypes
import functools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from hermsim_core.checks import InputError
from hermsim_core.support.messages import size_text

# Less than this is taken to be there, as looking would cost more than a short path does.
ALWAYS_AVAILABLE = 2**26

_KEPT_BYTES = 2**25
# glibc's numbers for two options of `mallopt`.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def _limit_files(root: Path) -> Iterator[Path]:
    """The files that may hold a limit on this process, in cgroups of either version."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # not Linux
        return
    for line in memberships:
        _, controllers, group = line.split(":", maxsplit=2)
        if not controllers:  # version 2 has one hierarchy for everything
            mount = root / "sys/fs/cgroup"
            name = "memory.max"
        elif "memory" in controllers.split(","):
            mount = root / "sys/fs/cgroup/memory"
            name = "memory.limit_in_bytes"
        else:
            continue
        # A job's limit is set above the group of its step, and a container's at the mount itself.
        own = Path(group.strip("/"))
        for folder in (own, *own.parents):
            yield mount / folder / name


def memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """Each limit in bytes that a job or a container puts on this process."""
    for file in _limit_files(root):
        try:
            text = file.read_text().strip()
        except OSError:
            continue
        if text.isdigit():  # "max" stands for no limit
            yield int(text)
    if hasattr(psutil, "RLIMIT_RSS"):
        # Queues without cgroups limit a job in this way. No limit reads as -1.
        _, hard = psutil.Process().rlimit(psutil.RLIMIT_RSS)
        if hard > 0:
            yield hard


def available_memory() -> int:
    """Free memory in bytes, within the limit of this job or container if it has one."""
    return min([int(psutil.virtual_memory().available), *memory_limits()])


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes if they are not there."""
    if size <= ALWAYS_AVAILABLE:
        return
    free = available_memory()
    if size > free:
        raise InputError(
            f"{what} needs {size_text(size)} of memory, but {size_text(free)} is available. "
            f"{remedy}"
        )


@functools.cache
def keep_freed_tiles() -> None:
    """Have glibc hold on to 32 MB of freed memory, and not hand each tile back to the system.

    The next tile would be faulted in page by page, which can cost as much as the kernels' own work.
    """
    # By default it keeps twice the largest block that was ever freed.
    np.empty(_KEPT_BYTES // 2, np.uint8)
    # Dask starts its workers with this setting, which turns that default off.
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_MMAP_THRESHOLD, _KEPT_BYTES // 2)
