"""Measuring a whole run, in a process of its own. Peak memory is read as Linux gives it."""

import re
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import hermsim as hs
from benchmarks.measuring import in_new_process, seconds
from hermsim.running import clusters
from hermsim.running.execution import Execution
from hermsim.running.preparation import Options, PreparedRun
from hermsim.store.progress import progress


class Measured(NamedTuple):
    total: float  # seconds, with the cluster's start and stop
    running: float  # seconds, once the workers are there
    sampling: float  # seconds, summed over the workers
    client_cpu: float  # seconds, with the scheduler's
    scanning: float  # seconds to find what is finished
    worker_peak: int
    client_peak: int
    tasks: int
    files: int
    size: int


def peak_memory() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _measure(study: dict[str, Any], workers: int, options: dict[str, Any]) -> Measured:
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with clusters.local(workers) as client:
            chosen = Options(client, progress=False, **options)
            run = Execution(PreparedRun(hs.Study(**study), folder, chosen))
            ready = time.perf_counter()
            cpu_when_ready = time.process_time()
            survey = run.run()
            running = time.perf_counter() - ready
            client_cpu = time.process_time() - cpu_when_ready
            peaks: Any = client.run(peak_memory)
        total = time.perf_counter() - start
        sizes = [file.stat().st_size for file in Path(folder).rglob("*") if file.is_file()]
        return Measured(
            total=total,
            running=running,
            sampling=run.total.kernel_seconds,
            client_cpu=client_cpu,
            scanning=seconds(lambda: progress(survey.store)),
            worker_peak=max(peaks.values()),
            client_peak=peak_memory(),
            tasks=survey.own_blocks.size,
            files=len(sizes),
            size=sum(sizes),
        )


def measure(study: dict[str, Any], workers: int = 2, **options: Any) -> Measured:
    return in_new_process(_measure, {"seed": 1, **study}, workers, options)
