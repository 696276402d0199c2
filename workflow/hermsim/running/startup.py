"""A quick start and end for the processes that are hermsim's own: the command, and its workers."""

import functools
import gc
import importlib


@functools.cache
def import_libraries() -> None:
    """Import all that a run needs, and keep it out of the garbage collector's sight.

    The libraries make some 200,000 objects that last as long as the process. The collector would
    search them again and again: as they are imported, while numba compiles, and at the exit. Call
    this before the user's code is loaded, so that the user's objects are collected as usual.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        importlib.import_module("hermsim.running.execution")
        gc.freeze()
    finally:
        if was_collecting:
            gc.enable()
