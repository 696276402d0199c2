"""What the soak's child processes do. They are forked from a server that has imported this."""

import asyncio
import importlib
import itertools
import logging
import os
import signal
import sys
import threading

from distributed import Worker

import hermsim as hs
from hermsim.store import replacement
from hermsim.store.location import Location

PROCESS = {"order": [1, 3], "hurst": 0.7}
OPTIONS = {"progress": False, "chunk_replicates": 3}
OPTIONS_BY_KIND = {
    "whole": {},
    "cut": {"chunk_replicates": 1, "chunk_times": 33},
    "overwrite": {"overwrite": True},
    "until": {"until": {"quantiles": 0.5}, "chunk_replicates": 150},
}


def study(kind, replicates):
    """Whole paths with a model and statistics, or long ones that are cut in time.

    The study that overwrites has one statistic other than that of whole paths. The one with `until`
    needs a second round, as 200 replicates give no error of the quantile at 0.99.
    """
    common = {"replicates": replicates, "seed": 5, "method": "lattice"}
    if kind == "cut":
        return hs.Study(PROCESS, grid={"steps": 64}, **common)
    if kind == "until":
        return hs.Study(PROCESS, grid={"steps": 64}, record={"estimators": ["whittle"]}, **common)
    own = "numpy:ptp" if kind == "overwrite" else "numpy:median"
    record = {"estimators": ["whittle"], "statistics": ["first_passage", own]}
    model = {"name": "ornstein_uhlenbeck", "rate": 4.0}
    return hs.Study(PROCESS, grid={"steps": 64}, record=record, model=model, **common)


def die_during(write, delay, notes):
    """Kill this process `delay` seconds into its write of that number, and say which that was."""
    writes = itertools.count()

    def watched(method):
        def call(location, key, *arguments, **options):
            if next(writes) == write:
                notes.send(key)
                threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()
            return method(location, key, *arguments, **options)

        return call

    Location.put = watched(Location.put)
    Location.create = watched(Location.create)


def die_while_replacing(step):
    """Kill this process before that step of putting a finished store in an old one's place."""
    steps = itertools.count()
    replace = replacement.replace

    def watch(event, _):
        if event in ("os.rename", "os.link", "os.remove") and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def watched_replace(*arguments):
        sys.addaudithook(watch)
        replace(*arguments)

    replacement.replace = watched_replace


def run(kind, replicates, store, scheduler=None, death=None, last_step=None):
    if last_step is not None:
        die_while_replacing(last_step)
    if death:
        die_during(*death)
    place = {"scheduler": scheduler} if scheduler else {"shard": (0, 1)}
    hs.run(study(kind, replicates), store, **OPTIONS | OPTIONS_BY_KIND[kind] | place)


def work(scheduler):
    """A worker with no nanny, as the soak itself replaces it. It ends with its scheduler."""

    async def serve():
        addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler, nthreads=1, death_timeout=60, **addresses) as worker:
            await worker.finished()

    logging.disable()
    asyncio.run(serve())


# So that no child has to import the runner or load the kernels.
hs.estimate(hs.simulate(hs.Hermite(3, 0.7), 256, method="lattice", rng=1).values)
hs.simulate(hs.Hermite(3, 0.7), 4, method="lattice", model="ornstein_uhlenbeck")
importlib.import_module("hermsim.running.execution")
