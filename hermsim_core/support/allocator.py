"""Keeping glibc from handing each freed tile back to the system.

The next tile would be faulted in page by page, which can cost as much as the kernels' own work.
"""

import contextlib
import ctypes
import functools
import os

import numpy as np

_KEPT_BYTES = 2**25
# glibc's numbers for two options of `mallopt`.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


@functools.cache
def keep_freed_tiles() -> None:
    """Have glibc hold on to 32 MB of freed memory."""
    # By default it keeps twice the largest block that was ever freed.
    np.empty(_KEPT_BYTES // 2, np.uint8)
    # Dask starts its workers with this setting, which turns that default off.
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_MMAP_THRESHOLD, _KEPT_BYTES // 2)
