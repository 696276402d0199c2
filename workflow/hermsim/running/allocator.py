"""Keeping the C allocator from slowing the kernels down in Dask's workers."""

import contextlib
import ctypes
import functools
import os

# glibc's numbers for two options of `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@functools.cache
def keep_freed_tiles() -> None:
    """Let glibc hold on to 32 MB of freed memory, if Dask has told it to hold 64 kB.

    With Dask's setting every tile is handed back to the system, and the next is faulted in page
    by page. That costs about as much as the kernels' own work.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, 2**25)
            mallopt(_MMAP_THRESHOLD, 2**22)
