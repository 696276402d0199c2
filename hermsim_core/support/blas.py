"""Linear algebra whose rounding does not depend on the number of threads."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Run BLAS on one thread, so that a notebook and a worker build the same plan bit for bit."""
    with _lock, _controller().limit(limits=1, user_api="blas"):
        yield
