"""What the soak's child processes do. They are forked from a server that has imported this."""

import asyncio
import itertools
import logging
import os
import signal
import threading

from distributed import Worker

import hermsim as hs
from hermsim.store.location import Location

PROCESS = {"order": [1, 3], "hurst": 0.7}
OPTIONS = {"progress": False, "chunk_replicates": 3}


def study(kind, replicates):
    """Whole paths with a model and statistics, or long ones that are cut in time."""
    common = {"replicates": replicates, "seed": 5, "method": "lattice"}
    if kind == "cut":
        return hs.Study(PROCESS, grid={"steps": 64}, **common)
    record = {"estimators": ["whittle"], "statistics": ["first_passage", "numpy:median"]}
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


def run(kind, replicates, store, scheduler=None, death=None):
    if death:
        die_during(*death)
    place = {"scheduler": scheduler} if scheduler else {"shard": (0, 1)}
    chunks = {"chunk_replicates": 1, "chunk_times": 33} if kind == "cut" else {}
    hs.run(study(kind, replicates), store, **OPTIONS | chunks | place)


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
hs.run  # noqa: B018
