"""Whether a run fits into the memory and the disk that it has."""

import shutil
from pathlib import Path

from dask.system import CPU_COUNT
from distributed import Client

from hermsim.store.layout import store_size
from hermsim.store.location import Location
from hermsim.study.study import Study
from hermsim_core.checks import InputError, warn
from hermsim_core.support.memory import available_memory, require_memory
from hermsim_core.support.messages import size_text

# A worker's interpreter and libraries, with the compiler at work.
_WORKER_MEMORY = 4 * 10**8
# What compression leaves of paths.
_COMPRESSED_SHARE = 0.8


def check_local_memory(study: Study, task_memory: int, workers: int) -> None:
    sources = map(study.source, range(study.count))
    longest = max(sources, key=lambda source: source.noise_grid.steps)
    require_memory(
        workers * (task_memory + _WORKER_MEMORY),
        f"{longest.steps_text()} on {workers} workers",
        "Lower one of them. Paths stream only without estimators, statistics, models and the "
        "circulant method.",
    )


def default_workers(task_memory: int) -> int:
    """One for each core, as memory allows."""
    return max(1, min(CPU_COUNT, available_memory() // (task_memory + _WORKER_MEMORY)))


def check_workers_memory(client: Client, task_memory: int) -> None:
    for worker in client.scheduler_info(n_workers=-1)["workers"].values():
        if 0 < (worker["memory_limit"] or 0) < task_memory * worker["nthreads"]:
            raise InputError(
                f"A task needs {size_text(task_memory)}, but a worker has "
                f"{size_text(worker['memory_limit'])} for {worker['nthreads']} threads. Give the "
                "workers more memory or fewer threads."
            )


def check_disk(location: Location, study: Study) -> None:
    if not location.is_local:
        return
    folder = next(parent for parent in Path(location.address).parents if parent.exists())
    free = shutil.disk_usage(folder).free
    size = store_size(study)
    if free < _COMPRESSED_SHARE * size:
        warn(f"The store may take {size_text(size)}, but only {size_text(free)} is free.")
