"""Lazy compilation, with an on-disk cache that many processes can share.

numba's cache goes wrong when processes store *different* machine code for one function at once,
and it misses changes to a callee in another file. So each kernel has one signature, and the cache
folder is named after the processor, the compiler and the text of all kernels. Concurrent writers
then rename equivalent files into place, and the package's own folder is never written to.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from llvmlite import binding

from hermsim_core.checks import InputError

P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.Lock()
# What is called before a kernel is compiled, and how long each kernel took to compile or to load.
_listeners: list[Callable[[], None]] = []
_durations: list[float] = []


@contextlib.contextmanager
def announcing(listener: Callable[[], None]) -> Iterator[None]:
    """Have `listener` called before each kernel that the cache lacks is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def seconds_spent() -> float:
    """The time that this process has spent on compiling kernels, or on loading them."""
    return sum(_durations)


def cpu_features() -> str:
    """The instruction sets that numba compiles for, as LLVM spells them."""
    chosen = numba.config.CPU_FEATURES
    return str(binding.get_host_cpu_features().flatten() if chosen is None else chosen)


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if no folder can be written."""
    target = (sys.version, numba.__version__, binding.get_host_cpu_name(), numba.config.CPU_NAME)
    digest = hashlib.sha256(repr((target, cpu_features())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    chosen = os.environ.get("HERMSIM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    try:
        base = Path(chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = base / "hermsim" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _compile(function: Callable[..., Any], signature: str) -> Any:
    if numba.config.DISABLE_JIT:
        # The kernels use vector instructions and integers that wrap, which Python does not have.
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but hermsim's kernels run only when numba compiles them. "
            "Unset NUMBA_DISABLE_JIT, and start Python again."
        )
    options = {"nogil": True, "error_model": "numpy"}
    folder = cache_folder()
    module = function.__module__.rpartition(".")[2]
    if folder is None or not any(folder.glob(f"*/{module}.{function.__name__}-*.nbc")):
        for listener in list(_listeners):
            listener()
    if folder is not None:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except Exception:
            # A damaged or full cache must only cost time. A real fault is raised again below.
            for entry in folder.glob(f"*/*.{function.__name__}-*"):
                entry.unlink(missing_ok=True)
        finally:
            numba.config.CACHE_DIR = users_folder
    return numba.njit(signature, **options)(function)


def kernel(signature: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a function for `signature` when Python first calls it."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        compiled: list[Callable[P, R]] = []

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if not compiled:
                with _lock:
                    if not compiled:
                        started = time.perf_counter()
                        compiled.append(_compile(function, signature))
                        _durations.append(time.perf_counter() - started)
            return compiled[0](*args, **kwargs)

        return call

    return decorate


def _for_kernels(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[P, R], numba.njit(_nrt=False, error_model="numpy", **options)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that only kernels call. It is inlined and may not allocate arrays."""
    return _for_kernels(function, forceinline=True)


def compiled_once(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a long function that several kernels call. It is not inlined, and may not allocate."""
    return _for_kernels(function)


def inlined_sum(function: Callable[P, R]) -> Callable[P, R]:
    """Mark an inlined sum whose terms the compiler may reorder, to spread them over lanes."""
    return _for_kernels(function, forceinline=True, fastmath={"reassoc", "contract"})
