import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from click.testing import CliRunner

import hermsim as hs
from hermsim.cli import main

ROOT = Path(__file__).parents[2]
CLUSTERS = ROOT / "workflow" / "clusters"
HERMSIM = [sys.executable, "-m", "hermsim"]
SMALL = """
seed = 7
replicates = 10

[process]
order = [1, 3]
hurst = 0.7

[grid]
steps = 64

[record]
estimators = ["whittle", "quadratic_variation"]
sizes = [32, 64]
"""
# A hundred tasks or more, with `--chunk-replicates 2`.
MANY = SMALL.replace("replicates = 10", "replicates = 120")


def run_here(study, store, **options):
    """Run in this process, with no scheduler."""
    return hs.run(study, store, **{"shard": (0, 1), "progress": False, **options})


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def assert_same_results(first, second):
    for name in {*first.variables, *second.variables} - {"done", "finished"}:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def in_parts(results, count):
    """The results as `count` independent studies, along the dimension `part`."""
    parts = results.coarsen(replicate=count).construct(replicate=("within", "part"))
    return parts.drop_vars("replicate").rename(within="replicate")


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def plain(store):
    return xr.open_zarr(store).load()


def finished_tasks(store):
    return len([p for p in Path(store, "done").glob("c.*") if p.suffix != ".partial"])


def write_toml(path, content):
    def value(x):
        if isinstance(x, dict):
            return f"{{{', '.join(f'{key} = {value(entry)}' for key, entry in x.items())}}}"
        if isinstance(x, list):
            return f"[{', '.join(map(value, x))}]"
        return json.dumps(x)

    path.write_text("".join(f"{key} = {value(entry)}\n" for key, entry in content.items()))
    return path


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)


def with_scripts(**more):
    """The environment, with this Python's commands on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PATH": path} | more


@contextlib.contextmanager
def started(*arguments, **options):
    """A process in a group of its own. What is left of that group is ended afterwards."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, arguments)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def watch_listeners(process, *others):
    """The hosts that a process, these others and their children listen on, until it ends."""
    hosts, roots = set(), [psutil.Process(each.pid) for each in (process, *others)]
    while True:
        for root in roots:
            with contextlib.suppress(psutil.Error):
                for member in [root, *root.children(recursive=True)]:
                    sockets = member.net_connections("tcp")
                    hosts |= {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN}
        with contextlib.suppress(subprocess.TimeoutExpired):
            return hosts, process.communicate(timeout=0.2)


def run_at_once(store, *jobs):
    with contextlib.ExitStack() as stack:
        options = ["--store", store, "--chunk-replicates", 7, "--no-progress", "--shard"]
        runs = [
            stack.enter_context(started(*HERMSIM, "run", file, *options, shard))
            for file, shard in jobs
        ]
        assert [(run.communicate()[1], run.returncode) for run in runs] == [("", 0)] * len(runs)
